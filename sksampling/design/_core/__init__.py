"""What all design methods share: the problem, its algebra and the result."""
