"""One segment of an indexed annuity: its credit, the options that replicate it, and its interim value."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from liabilities.products.state import Value

NO_CAP = 1e6
_TINY = 1e-9  # keeps logarithms and ratios finite for a strike, an index or a value of 0


class Segment(NamedTuple):
    """Amounts are for each unit of the crediting base. `index` is the price index over its opening level.

    Rates are continuously compounded. The interim value has the form of Actuarial Guideline 54.
    """

    years: Value
    buffer: Value
    floor: Value | None
    cap: Value
    participation: Value
    dividend_yield: Value
    implied_vol: Value
    trading_cost: Value

    def credit(self, index: Value) -> Value:
        gain = np.minimum(self.participation * np.maximum(index - 1, 0), self.cap)
        loss = np.maximum(1 - self.buffer - index, 0)
        return gain - (loss if self.floor is None else np.minimum(loss, self.floor))

    def options(self, index: Value, years_left: Value, rate: Value) -> tuple[Value, Value]:
        """Return the Black-Scholes value of the credit, and the sum of its legs' absolute values."""
        deviation, discount = self.implied_vol * np.sqrt(years_left), np.exp(-rate * years_left)
        log_forward = np.log(np.maximum(index, _TINY)) + (rate - self.dividend_yield) * years_left
        prepaid = index * np.exp(-self.dividend_yield * years_left)

        def option(sign: int, strike: Value) -> Value:
            strike = np.maximum(strike, _TINY)
            d1 = (log_forward - np.log(strike)) / deviation + deviation / 2
            return sign * (prepaid * ndtr(sign * d1) - strike * discount * ndtr(sign * (d1 - deviation)))

        bought = self.participation * option(1, 1.0)
        sold = self.participation * option(1, 1 + self.cap / self.participation)
        if self.floor is None:
            sold += option(-1, 1 - self.buffer)
        else:  # With a floor of 0 the two puts cancel, so neither is traded.
            bought += np.where(self.floor > 0, option(-1, 1 - self.buffer - self.floor), 0)
            sold += np.where(self.floor > 0, option(-1, 1 - self.buffer), 0)
        return bought - sold, bought + sold

    def option_cost(self, rate: Value) -> Value:
        """The value of the credit at the segment's start."""
        return self.options(1.0, self.years, rate)[0]

    def interim_value(
        self, index: Value, years_left: Value, rate: Value, opening_rate: Value, option_cost: Value
    ) -> Value:
        """A bond that accretes to the base, marked to market, plus the options less their trading cost."""
        bond = (1 - option_cost * years_left / self.years) * np.exp((opening_rate - rate) * years_left)
        options, traded = self.options(index, years_left, rate)
        return np.maximum(bond + options - self.trading_cost * traded, _TINY)
