"""A guarantee on a constant proportion portfolio insurance (CPPI) portfolio, after Morley (2011)."""
