"""Dynamic hedging, with liabilities valued by least-squares Monte Carlo."""
