"""The methods that the paper compares SR-CG with."""
