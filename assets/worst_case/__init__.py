"""The allocation of a target-volatility basket that maximises an option's value, after Daluiso et al."""
