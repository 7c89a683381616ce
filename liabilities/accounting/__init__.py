"""Market risk benefits under US GAAP, and reinsurance."""
