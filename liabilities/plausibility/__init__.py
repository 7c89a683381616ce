"""Warnings about values that are allowed, but that an insurer is unlikely to mean."""
