"""Fast prices of a fixed list of European options, for a calibration that prices them many times."""

from typing import Any

import numpy as np

from esg.arrays import Floats
from esg.models.equity import Heston, Svjd
from esg.models.rates import Rates
from esg.pricing.black import implied_vol
from esg.pricing.characteristic import heston_cumulant, jump_cumulant
from esg.pricing.fourier import fixed_rule

MIN_PRICE = 1e-11  # As a share of the forward. A smaller price is below the integration error.


class QuotePricer:
    """Prices a fixed list of options under any model. `moneyness` is strike over forward.

    A Gaussian short rate that is independent of the index adds the variance of its integral, which is that of
    the bond maturing with the option, to the variance of the log forward.
    """

    def __init__(self, maturities: Floats, moneyness: Floats, rates: Rates | None = None) -> None:
        self.maturities, self.moneyness = maturities, moneyness
        self._low, self._high = np.minimum(moneyness, 1), np.maximum(moneyness, 1)
        expiries = np.unique(maturities)
        self._expiries: Any = expiries[:, None]
        self._z, weights = fixed_rule(np.log(moneyness), 4000 / min(expiries[0], 1))
        rate_variance = rates.integral_variance(expiries)[:, None] if rates else 0.0
        self._rate_cumulant = rate_variance * self._z * (self._z - 1) / 2
        self._rows = [np.flatnonzero(maturities == expiry) for expiry in expiries]
        # Viewed as pairs of reals, the dot product of conj(w) and φ is Re(w·φ).
        self._weights = [weights[rows].conj().view(float) for rows in self._rows]

    def prices(self, model: Heston | Svjd) -> Floats:
        """Each out-of-the-money option's price, as a share of the forward."""
        z, expiries = self._z, self._expiries
        cumulants = heston_cumulant(z, expiries, model) + jump_cumulant(z, expiries, model)
        transforms = np.exp(cumulants + self._rate_cumulant)
        prices = self._low.copy()
        for rows, weights, transform in zip(self._rows, self._weights, transforms, strict=True):
            prices[rows] -= weights @ transform.view(float)
        return np.clip(prices, MIN_PRICE, self._low * (1 - 1e-9))

    def vols(self, prices: Floats) -> Floats:
        return implied_vol("call", prices, self._low, self._high, self.maturities)
