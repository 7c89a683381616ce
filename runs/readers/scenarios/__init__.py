"""External scenario sets."""
