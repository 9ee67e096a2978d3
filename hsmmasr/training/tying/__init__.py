"""Decision trees over contexts."""
