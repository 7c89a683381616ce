"""Value and delta at a future date by nested simulation, as a check on the fitted values.

The history of one outer scenario is joined to many new risk-neutral inner scenarios, and the book is
projected over them from time 0. Every policy and fund therefore has its exact state, with no regression.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from esg.arrays import Floats
from esg.core.parallel import spans
from esg.estimate import mean_and_error
from esg.models.derived_rates import RestartedRates
from esg.models.equity import Asset, StochasticVariance
from esg.models.scenario_set import ScenarioSet
from esg.models.short_rate import ShortRate
from esg.models.volatility import VolSchedule, VolSurface
from esg.paths import Paths, chunk_size
from esg.simulation.simulate import Simulated
from liabilities.engine.projection import project_paths
from liabilities.hedging.state import COSTS
from liabilities.inforce.book import Book

_BUMP = 0.01


class NestedValues(NamedTuple):
    """Arrays over the products and then the whole book. Delta is by each index, and then their sum."""

    value: Floats
    value_error: Floats
    delta: Floats
    delta_error: Floats


def nested_values(
    book: Book,
    model: ScenarioSet,
    outer: Paths,
    month: int,
    inner: range,
    indices: Sequence[str] | None = None,
    basis: str = "net_cost",
) -> NestedValues:
    """Value the book at the end of `month` on the scenario `outer`. `inner` holds whole antithetic pairs.

    The deltas come from bumps to each of `indices`, by default the model's risky assets.
    """
    step = month * model.steps_per_year // 12
    source = Simulated(_restarted_model(model, outer, step))
    rows = [outer.assets.index(name) for name in (model.risky_assets if indices is None else indices)]
    bumps = [(0, 0.0), *((row, bump) for row in rows for bump in (_BUMP, -_BUMP))]
    costs = np.zeros((len(bumps), len(book.products) + 1, len(inner)))
    for part in spans(len(inner), chunk_size(source)):
        paths = _splice(model, outer, step, source.paths(inner[part.start : part.stop]))
        for cost, (row, bump) in zip(costs[..., part.start : part.stop], bumps, strict=True):
            equity = paths.equity.copy()
            equity[row, step + 1 :] *= 1 + bump
            totals = project_paths(
                book, replace(paths, equity=equity), period=month, sums=tuple(COSTS[basis])
            )
            for name, sign in COSTS[basis].items():
                np.add.at(cost, book.segment_product, sign * totals[name][:, 1:].sum(axis=1))
    costs[:, -1] = costs.sum(axis=1)
    costs /= outer.discount[step, 0]
    deltas = (costs[1::2] - costs[2::2]).swapaxes(0, 1) / (2 * _BUMP)
    deltas = np.concatenate([deltas, deltas.sum(axis=1, keepdims=True)], axis=1)
    pairs = np.arange(len(inner)) // 2
    return NestedValues(*mean_and_error(costs[0], pairs), *mean_and_error(deltas, pairs))


def _restarted_model(model: ScenarioSet, outer: Paths, step: int) -> ScenarioSet:
    """The model from this step on, in the outer scenario's state."""
    assert outer.variance is not None
    now = float(outer.times[step])
    values = model.rates.factor_values(now, *outer.curves.state[:, step, 0])
    rates = RestartedRates(base=model.rates, time=now, values=tuple(map(float, values)))
    equity = {
        name: _restarted_asset(
            asset, now, float(outer.equity[row, step, 0]), float(outer.variance[row, step, 0])
        )
        for row, (name, asset) in enumerate(model.equity.items())
    }
    years = (len(outer.times) - 1 - step) / model.steps_per_year
    return model.model_copy(update={"equity": equity, "rates": rates, "years": years, "antithetic": True})


def _restarted_asset(asset: Asset, now: float, level: float, variance: float) -> Asset:
    changes: dict[str, object] = {"spot": level}
    if isinstance(asset, StochasticVariance):
        changes["v0"] = variance
    elif isinstance(vol := getattr(asset, "vol", None), VolSchedule | VolSurface):
        times = np.subtract(vol.times, now)
        times = times.clip(min=0) if isinstance(vol, VolSchedule) else times
        changes["vol"] = vol.model_copy(update={"times": tuple(times)})
    return asset.model_copy(update=changes)


def _splice(model: ScenarioSet, outer: Paths, step: int, inner: Paths) -> Paths:
    """The outer scenario up to `step`, followed by each of the inner scenarios."""
    assert inner.model is not None and inner.short_rate is not None and outer.short_rate is not None
    assert inner.variance is not None and outer.variance is not None
    rates: ShortRate = inner.model.rates
    assert isinstance(rates, RestartedRates)

    def joined(past: Floats, future: Floats) -> Floats:
        history = past[..., :step, :].repeat(len(inner.scenarios), axis=-1)
        return np.concatenate([history, future], axis=-2)

    rate_factor = None
    if outer.rate_factor is not None and inner.rate_factor is not None:
        rate_factor = joined(outer.rate_factor, inner.rate_factor + rates.remaining(inner.times)[1:, :, None])
    return Paths(
        inner.scenarios,
        outer.times,
        outer.assets,
        joined(outer.equity, inner.equity),
        joined(outer.discount, inner.discount * outer.discount[step, 0]),
        joined(outer.variance, inner.variance),
        joined(outer.short_rate, inner.short_rate),
        model,
        rate_factor,
    )
