"""Reserves in the manner of VM-21, and capital in the manner of Solvency II."""
