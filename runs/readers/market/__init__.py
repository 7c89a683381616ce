"""Yield curves, histories and option quotes."""
