"""The characteristic function of X = ln(S(T)/F), assembled from the cumulants that the pricer uses."""

import numpy as np

from esg.pricing.characteristic import gaussian_variance, heston_cumulant, jump_cumulant


def characteristic_function(u, maturity, rates, equity):
    """E[exp(i·u·X)], for real or complex u with −1 ≤ Im u ≤ 0."""
    z = 1j * np.asarray(u)
    exponent = gaussian_variance(maturity, rates, equity) * z * (z - 1) / 2
    return np.exp(exponent + heston_cumulant(z, maturity, equity) + jump_cumulant(z, maturity, equity))
