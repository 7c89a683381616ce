"""What a fund's formula can see when it decides: the market so far, and the fund itself."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from assets.funds.schedule import whole_steps
from esg.arrays import Floats
from esg.core.errors import InputError, suggest
from esg.paths import Paths


@dataclass(frozen=True)
class FundStep:
    """The start of a time step, as `FormulaFund.allocate` sees it. Random values are arrays by scenario.

    An asset's `name` may be left out if the fund has only one asset.
    """

    step: int
    """The number of steps since the valuation date."""
    time: float
    """The years since the valuation date."""
    step_years: float
    """The length of the step that starts now, in years."""
    price: Floats
    """The fund's unit price, which starts at 1."""
    _held: Mapping[str, Floats]
    _paths: Paths
    _quoted: Paths  # the source of today's variances and yields, which at time 0 precede any shock

    def held(self, name: str | None = None) -> Floats:
        """The asset's share of the fund before trading. It is 0 at time 0."""
        return self._held.get(self._name(name), np.zeros(len(self.price))).copy()

    def index(self, name: str | None = None, years_ago: float = 0) -> Floats:
        """The asset's total-return index now or earlier, to the nearest step. It is 1 up to time 0."""
        levels = self._paths.equity[self._paths.assets.index(self._name(name))]
        return np.asarray(levels[max(self.step - self._steps_in(years_ago), 0)] / levels[0])

    def returns(self, name: str | None = None, years: float | None = None) -> Floats:
        """The asset's log returns by step and scenario, oldest first, over the past `years` or one step.

        There are none before time 0, so the array is shorter at first.
        """
        count = 1 if years is None else self._steps_in(years)
        levels = self._paths.equity[self._paths.assets.index(self._name(name))]
        return np.diff(np.log(levels[max(self.step - count, 0) : self.step + 1].clip(1e-300)), axis=0)

    def variance(self, name: str | None = None) -> Floats:
        """The model's instantaneous yearly variance of the asset, without jumps."""
        asset = self._name(name)
        market = self._quoted if asset in self._quoted.assets else self._paths
        if market.variance is None:
            raise InputError("the scenarios have no variance; estimate it from m.returns")
        return np.full(len(self.price), market.variance[market.assets.index(asset), self.step])

    def zero_rate(self, years: float) -> Floats:
        """The continuously compounded zero-coupon rate for a term of `years`."""
        if not years > 0:
            raise InputError(f"a zero rate needs a term above 0, not {years:g}")
        if not self._quoted.has_curves:
            raise InputError("the scenarios have no yield curves")
        return np.full(len(self.price), -self._quoted.curves.log_prices(self.step, years) / years)

    def _name(self, name: str | None) -> str:
        if name is None and len(self._held) == 1:
            return next(iter(self._held))
        if name is None:
            raise InputError(f"name the asset, since the fund may hold several: {', '.join(self._held)}")
        if name not in self._paths.assets:
            raise InputError(
                f"the scenarios have no asset {name!r}; {suggest(str(name), self._paths.assets)}"
            )
        return name

    def _steps_in(self, years: float) -> int:
        if years < 0:
            raise InputError(f"a fund cannot look ahead, so years cannot be negative, as {years:g} is")
        return whole_steps(years, self._paths.times)
