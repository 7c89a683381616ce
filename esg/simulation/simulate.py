"""Simulation of a scenario set's paths on demand, from its seed."""

import numpy as np

from esg.arrays import Floats, Ints
from esg.core.errors import InputError
from esg.models.equity import BondFund, EquityModel, StochasticVariance
from esg.models.jumps import Jumps
from esg.models.scenario_set import Measure, ScenarioSet
from esg.models.volatility import VolSurface, total_variance, vol_at
from esg.paths import Paths
from esg.simulation.heston_step import heston_constants, step_heston
from esg.simulation.jump_step import add_jumps
from esg.simulation.lognormal_step import step_local_vol, step_lognormal
from esg.simulation.rate_step import RatePaths, RateSteps
from esg.simulation.shocks import Shocks, Stream, asset_loadings

_MAX_STEPS = 250_000


class Simulated:
    """A `Source` that simulates each chunk on request. `times`, from 0, overrides the set's time grid.

    With `rate_views`, deterministic rates are read-only views of one path. That saves a tenth of the time,
    but kernels need contiguous arrays.
    """

    def __init__(self, model: ScenarioSet, times: Floats | None = None, *, rate_views: bool = False) -> None:
        self._rate_views = rate_views and model.precision == "float64"
        self.model = self.definition = model
        self.measure: Measure = model.measure
        self.count = model.count
        self.assets = tuple(model.equity)
        self.bonds = model.bonds or {}
        self.times = model.times if times is None else np.ascontiguousarray(times, dtype=float)
        if len(self.times) * len(self.assets) > _MAX_STEPS:
            raise InputError(
                f"{len(self.times) - 1:,} steps of {len(self.assets)} asset(s) are over the limit of "
                f"{_MAX_STEPS:,} in a scenario: lower steps_per_year"
            )
        self._knot_stride = model.steps_per_year if times is None else -(-(len(times) - 1) // 16)
        self._rate_steps = RateSteps(model.rates, self.times, model.measure)
        self._loadings = asset_loadings(model)
        self._constants = [self._step_constants(asset) for asset in model.risky_assets.values()]

    @property
    def batch(self) -> Ints | None:
        return self.model.batch

    def paths(self, scenarios: range) -> Paths:
        shape = len(self.times), len(scenarios)
        shocks = Shocks(self.model, scenarios, len(self.times) - 1, self._knot_stride)
        rates = self._rate_steps.simulate(shocks, len(scenarios), self._rate_views)
        equity, variance = np.empty((len(self.assets), *shape)), np.empty((len(self.assets), *shape))
        position = 0
        for asset, level, asset_variance in zip(self.model.equity.values(), equity, variance, strict=True):
            level[0] = asset.spot
            if isinstance(asset, BondFund):
                self._fill_bond_fund(asset, rates, level, asset_variance)
                continue
            self._fill_drift_and_jumps(asset, position, scenarios, rates.integrals, level[1:])
            self._diffuse(asset, position, shocks, level, asset_variance)
            position += 1
        series = equity, rates.discount, variance, rates.short_rate
        if self.model.precision == "float32":
            for values in (*series, rates.rate_factor):
                if values is not None:
                    values[...] = values.astype(np.float32)
        return Paths(scenarios, self.times, self.assets, *series, self.model, rates.rate_factor)

    def _step_constants(self, asset: EquityModel) -> Floats:
        if isinstance(asset, StochasticVariance):
            return heston_constants(asset, self.times)
        if isinstance(asset.vol, VolSurface):
            return asset.vol.at_levels(self.times)
        step_variance = np.maximum(np.diff(total_variance(asset.vol, self.times), append=0), 0)
        return np.stack([step_variance, [vol_at(asset.vol, time, 1.0) ** 2 for time in self.times]])

    def _fill_drift_and_jumps(
        self, asset: EquityModel, position: int, scenarios: range, rate_integrals: Floats, out: Floats
    ) -> None:
        dt = np.diff(self.times)[:, None]
        base, excess_drift = rate_integrals, 0.0
        if self.measure == "real_world":
            base = rate_integrals if asset.drift is None else asset.drift * dt
            excess_drift = asset.risk_premium or 0.0
        if isinstance(asset, Jumps):
            excess_drift -= asset.jump_intensity * (asset.jump_moment(1.0) - 1)
        if base.shape[1] == 1:
            out[:] = base + excess_drift * dt
        else:
            np.add(base, excess_drift * dt, out=out)
        if isinstance(asset, Jumps):
            add_jumps(asset, self.model.seed, Stream.JUMPS.of(position), scenarios.start, self.times, out)

    def _diffuse(
        self, asset: EquityModel, position: int, shocks: Shocks, level: Floats, variance: Floats
    ) -> None:
        (on_asset, on_variance), constants = self._loadings[position], self._constants[position]
        z = shocks.combine(on_asset)
        if isinstance(asset, StochasticVariance):
            variance[0] = asset.v0
            step_heston(constants, shocks.combine(on_variance), z, level, variance)
        elif isinstance(asset.vol, VolSurface):
            step_local_vol(self.times, np.log(asset.vol.levels), constants, z, level, variance)
        else:
            step_lognormal(constants[0, :-1], z, level)
            variance[:] = constants[1][:, None]

    def _fill_bond_fund(self, fund: BondFund, paths: RatePaths, level: Floats, variance: Floats) -> None:
        """Roll over a zero-coupon bond whose maturity is at least one time step."""
        rates, times = self.model.rates, self.times[:, None]
        dt = np.diff(times, axis=0)
        tenor = np.maximum(fund.maturity, dt)
        state = [paths.short_rate, *(() if paths.rate_factor is None else paths.rate_factor)]
        bought = rates.bond_price(times[:-1], tenor, *(values[:-1] for values in state))
        sold = rates.bond_price(times[1:], tenor - dt, *(values[1:] for values in state))
        level[1:] = fund.spot * np.cumprod(sold / bought, axis=0)
        variance[:] = np.maximum(rates.factors.bond_variance(times, fund.maturity), 0)
