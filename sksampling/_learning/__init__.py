"""From training tensors to moments, and from moments to factors."""
