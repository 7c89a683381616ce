"""Fair guarantee fees."""
