"""Greeks and stresses."""
