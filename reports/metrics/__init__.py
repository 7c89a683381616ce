"""Figures computed from stored results: means, tail metrics, checks and changes."""
