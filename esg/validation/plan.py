"""What is tested in a scenario set: the dates, the windows of time and the pairs of assets."""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from esg.arrays import Floats, Ints
from esg.models.equity import BondFund
from esg.paths import Source

BOND_TENOR = 10.0
_KEY_YEARS = (1, 2, 3, 5, 10, 15, 20, 30, 40, 50, 60, 80, 100, 150)
_MAX_YEARLY_VALUES = 2e7  # A larger set has its growth tested only in the key years, to bound the memory.
_WINDOW_YEARS = 5
_PERIOD_ENDS = (5, 10, 20)
_NEIGHBOURS = 12


class Plan:
    """The dates and pairs of assets to test. They are the same for every chunk of a set.

    Dates are positions on the set's time axis. Growth is tested at `dates`, and bonds at `key_dates`.
    Volatilities are tested between consecutive `windows`, and correlations between consecutive `periods`.
    """

    def __init__(self, source: Source) -> None:
        times, self.assets, self.measure = source.times, source.assets, source.measure
        self._source, self.model = source, source.model
        self.models = [self.model.equity[name] if self.model else None for name in source.assets]
        self.all_times = times
        self.horizon, self.step = float(times[-1]), float(times[1])
        self.month = max(1, round(1 / (12 * self.step)))  # in steps
        self.years = self._from_zero(np.arange(1, self.horizon))
        self.whole_years = abs(np.diff(times[self.years]) - 1) < 0.01
        self.key_dates = self._from_zero(_KEY_YEARS)[1:]
        is_small = source.count * len(self.assets) * self.horizon <= _MAX_YEARLY_VALUES
        self.dates = self.years[1:] if is_small else self.key_dates
        self.times = times[self.dates]
        self.windows = self._from_zero(np.arange(_WINDOW_YEARS, self.horizon - 1, _WINDOW_YEARS))
        self.periods = self._from_zero([year for year in _PERIOD_ENDS if year < self.horizon - 1])
        self.risky = [i for i, model in enumerate(self.models) if not isinstance(model, BondFund)]
        # An asset with a model is tested against that, and not against a stated duration.
        stated = {} if self.model else source.bonds
        self.durations = {self.assets.index(name): years for name, years in stated.items()}
        self.pairs = [
            (self.risky[i], self.risky[j])
            for i, j in combinations(range(len(self.risky)), 2)
            if j - i <= _NEIGHBOURS
        ]
        self.return_pairs = self.pairs.copy() if self.model and self.model.return_correlation else []
        if self.model and self.model.rates.is_stochastic:
            self.pairs += [(i, len(self.assets)) for i in self.risky]  # The short rate is the last series.

    def _from_zero(self, years: ArrayLike) -> Ints:
        """The positions of time 0, of the times nearest to these years, and of the horizon."""
        wanted = np.concatenate([[0], np.asarray(years), [self.horizon]])
        positions = np.interp(wanted, self.all_times, np.arange(len(self.all_times)))
        return np.unique(np.rint(positions).astype(np.int64))

    def equities(self) -> list[int]:
        """The assets that are not known to be cash, bonds or mixes of other assets."""
        first = self._source.paths(range(1))
        others = {*self._source.bonds, *(first.mixes or ())}
        over_cash = first.equity * first.discount
        is_cash = np.ptp(over_cash, axis=(1, 2)) < 1e-4 * over_cash.max(axis=(1, 2))
        return [i for i in self.risky if self.assets[i] not in others and (self.model or not is_cash[i])]

    def rate_offsets(self, times: Floats) -> tuple[Floats, Floats]:
        """The rate factors' means under the set's measure, and the integral of their sum."""
        assert self.model is not None
        offsets, integral = self.model.rates.real_world_offsets(times)
        return (offsets, integral) if self.measure == "real_world" else (0 * offsets, 0 * integral)

    def bond_premium(self, times: Floats, tenor: float) -> Floats:
        """What a real-world premium in the rates adds to ln D(t)·P(t, t + tenor) on every path."""
        assert self.model is not None
        offsets, integral = self.rate_offsets(times)
        return np.asarray(-integral - self.model.rates.factors.durations(tenor) @ offsets)

    def fund_premium(self, asset: int) -> Floats:
        """At each of the set's times, the factor by which that premium raises a bond fund over cash."""
        fund, times = self.models[asset], self.all_times
        if not isinstance(fund, BondFund):
            return np.ones(len(times))
        tenor = max(fund.maturity, self.step)
        gains = self.bond_premium(times[1:], tenor - self.step) - self.bond_premium(times[:-1], tenor)
        return np.exp(np.cumsum([0, *gains]))

    def trend(self, asset: int) -> tuple[bool, float]:
        """Whether the asset's growth is stated over cash, and its rate; NaN if none is stated."""
        model = self.models[asset]
        if self.measure == "risk_neutral" or isinstance(model, BondFund):
            return True, 0.0
        if model is None:
            return True, np.nan
        return (True, model.risk_premium or 0.0) if model.drift is None else (False, model.drift)
