"""From users' containers to plain arrays, and back."""
