"""The `speculative` protocol."""
