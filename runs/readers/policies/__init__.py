"""Policy tables and fund maps."""
