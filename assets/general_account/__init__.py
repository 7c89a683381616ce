"""The insurer's own cash and bonds."""
