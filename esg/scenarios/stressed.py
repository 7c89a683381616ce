"""A scenario set after an instantaneous market shock, on common random numbers.

The shock occurs just after time 0, when funds have already set their initial weights, so that fund rules
such as CPPI react to it.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from esg.academy.funds import EQUITY_FUNDS
from esg.academy.source import AcademyScenarios
from esg.arrays import Floats
from esg.core.spec import Spec
from esg.models.derived_rates import RateShift, ShiftedRates
from esg.models.equity import BondFund, EquityModel, KnownVolatility, StochasticVariance
from esg.models.volatility import VolSurface
from esg.paths import Paths, Source
from esg.scenarios.generators import Generator
from esg.simulation.simulate import Simulated


class Shocked:
    """A `Source` in which assets jump by `jumps` (−0.2 is a fall of 20%) and rates move by `shift`.

    Assets keep their excess return over cash, except those with their own real-world `drift`. A bond fund
    is revalued for the shift at once, and so are the assets in `bonds` or in the source's own. An asset
    with local volatility is simulated again from its shocked level, unless the source is stored. A mix of
    other assets follows its shocked parts, unless `jumps` or `bonds` names it.

    If `source` is itself a changed set, such as one with other volatilities, `before` is the set that it was
    changed from. Funds choose their opening weights in that market.
    """

    def __init__(
        self,
        source: Source,
        jumps: Mapping[str, float] | None = None,
        shift: RateShift | None = None,
        bonds: Mapping[str, float] | None = None,
        before: Source | None = None,
    ) -> None:
        self._unshocked = None if before is None or before is source else before.paths(range(1))
        self.measure, self.count, self.batch = source.measure, source.count, source.batch
        self.times, self.assets = source.times, source.assets
        self.bonds = {**source.bonds, **(bonds or {})}
        self._source, self._shift = source, shift or RateShift()
        self.model = model = source.model
        if model and shift:
            self.model = model.model_copy(update={"rates": ShiftedRates(base=model.rates, shift=shift)})
        equity = model.equity if model else {}
        first = None if model else source.paths(range(1))
        named = {*(jumps or ()), *(bonds or ())}
        mixes = (first.mixes if first else None) or {}
        self._mixes = {name: weights for name, weights in mixes.items() if name not in named}
        durations = {name: asset.maturity for name, asset in equity.items() if isinstance(asset, BondFund)}
        durations = {name: max(years, self.times[1]) for name, years in durations.items()} | self.bonds
        initial_factors = {
            name: (1 + (jumps or {}).get(name, 0)) * np.exp(-self._shift.integral(durations.get(name, 0)))
            for name in self.assets
        }
        self._factors = np.ones((len(self.assets), len(self.times), 1))
        for name, factor in zip(self.assets, self._factors, strict=True):
            has_drift = self.measure == "real_world" and getattr(equity.get(name), "drift", None) is not None
            has_drift |= first is not None and name in first.own_drift
            growth = 1 if has_drift else np.exp(self._shift.integral(self.times[1:]))
            factor[1:, 0] = initial_factors[name] * growth
        self._has_local_vol = [
            isinstance(getattr(equity.get(name), "vol", 0), VolSurface) for name in self.assets
        ]
        self._resimulated = None
        if any(self._has_local_vol) and (jumps or shift) and self.model and isinstance(source, Simulated):
            shocked = {
                key: asset.model_copy(update={"spot": asset.spot * initial_factors[key]})
                for key, asset in equity.items()
            }
            self._resimulated = Simulated(self.model.model_copy(update={"equity": shocked}))

    def paths(self, scenarios: range) -> Paths:
        return self.applied_to(self._source.paths(scenarios))

    def applied_to(self, paths: Paths) -> Paths:
        """Shock some of the source's paths, which stay as they are."""
        equity, variance = paths.equity * self._factors, paths.variance
        if self._resimulated:
            resimulated = self._resimulated.paths(paths.scenarios)
            assert variance is not None and resimulated.variance is not None
            variance = variance.copy()
            equity[self._has_local_vol, 1:] = resimulated.equity[self._has_local_vol, 1:]
            variance[self._has_local_vol, 1:] = resimulated.variance[self._has_local_vol, 1:]
        for name, weights in self._mixes.items():
            row, parts = self.assets.index(name), [self.assets.index(part) for part in weights]
            change = _mix_factors(equity[parts], weights) / _mix_factors(paths.equity[parts], weights)
            equity[row, 1:] = paths.equity[row, 1:] * change.cumprod(axis=0)
        return replace(paths, equity=equity, unshocked=self._unshocked).with_rate_shift(
            self._shift, self.model
        )


def _mix_factors(levels: Floats, weights: Mapping[str, float]) -> Floats:
    """The growth over each step of a mix that is rebalanced at every step."""
    factors = levels[:, 1:] / levels[:, :-1].clip(1e-300)
    return np.sum([weight * factor for weight, factor in zip(weights.values(), factors, strict=True)], axis=0)


def with_vol_shift(source: Generator, assets: Collection[str], shift: float) -> Generator:
    """The set with `shift` added to these assets' `vol`, or to √v0 and √theta. Jumps stay as they are."""
    if isinstance(source, AcademyScenarios):
        given = source.definition.vol_shifts
        shifts = given | {name: given.get(name, 0) + shift for name in assets}
        return AcademyScenarios(source.definition.replace(vol_shifts=shifts))
    shifted = {name: _with_vols(source.model.risky_assets[name], shift) for name in assets}
    return Simulated(source.model.model_copy(update={"equity": source.model.equity | shifted}))


def lowest_vol(source: Generator, assets: Collection[str]) -> float:
    """The lowest of the volatilities that `with_vol_shift` changes."""
    if isinstance(source, AcademyScenarios):
        given = source.definition.vol_shifts
        return min((EQUITY_FUNDS[name].tau + given.get(name, 0) for name in assets), default=np.inf)
    return min((float(_vols(source.model.risky_assets[name]).min()) for name in assets), default=np.inf)


def _vols(model: EquityModel) -> Floats:
    if isinstance(model, KnownVolatility):
        return np.array(getattr(model.vol, "vols", model.vol))
    return np.sqrt([model.v0, model.theta])


def _with_vols(model: EquityModel, shift: float) -> EquityModel:
    vols: Any = (_vols(model) + shift).tolist()
    if isinstance(model, StochasticVariance):
        return model.model_copy(update={"v0": vols[0] ** 2, "theta": vols[1] ** 2})
    vol = model.vol.model_copy(update={"vols": vols}) if isinstance(model.vol, Spec) else vols
    return model.model_copy(update={"vol": vol})
