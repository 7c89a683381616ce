"""The risk-neutral paths on which a cell is fitted, with their states, costs and pathwise deltas.

Real-world paths earn a risk premium, and so reach states that risk-neutral ones seldom do. Most fitting paths
therefore earn one too, of 2% to 10% a year, up to a month of their own. Each is used only from that month on,
where it is risk-neutral. The opening accounts vary as well. Nothing is taken from the paths to be hedged.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from assets.funds.prices import unit_prices
from assets.hedging.holdings import through_rule
from assets.hedging.valuation_dates import HedgeMarket
from esg.arrays import Floats, Ints, ratio
from esg.core.parallel import spans
from esg.models.scenario_set import ScenarioSet
from esg.models.volatility import VolSurface
from esg.paths import Paths, chunk_size
from esg.simulation.simulate import Simulated
from liabilities.engine.adjoint import pathwise_derivatives
from liabilities.engine.program import Program
from liabilities.engine.projection import LANES
from liabilities.hedging.cells import Cell
from liabilities.hedging.features import Features
from liabilities.hedging.state import State, StateReader

_DISPERSION = 0.5  # the largest change in the logarithm of the opening accounts
_PREMIUMS = (0.02, 0.10)
_WITHOUT_PREMIUM = 0.4  # the share of the paths that are risk-neutral throughout
_LONGEST_PREMIUM = 0.7  # as a share of the cell's term
_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples spread evenly over the unit interval, in no order.


class Sample(NamedTuple):
    """The regression data. Arrays are (month, row, scenario), and amounts are discounted to time 0."""

    features: Features
    usable: Ints  # by month: how many of the first scenarios are risk-neutral from then on
    doubts: tuple[str, ...]  # where the pathwise deltas may be biased
    policies: np.ndarray  # `Features.of_policies`
    factors: np.ndarray  # as in `State`
    increments: np.ndarray  # 1, and the martingale increments of the account, variance and each rate factor
    scales: np.ndarray  # the amount in force, and its share in each exposure
    outcomes: np.ndarray  # the cost of this month and all later ones, and its derivative by each exposure


def draw_sample(reader: StateReader, model: ScenarioSet, count: int) -> Sample:
    """Simulate a cell. There are no rows for the exposures if a fund's rule cannot be differentiated."""
    cell, months = reader.cell, reader.cell.book.months
    source = Simulated(model.replace(count=count, years=months / 12))
    position = np.maximum(np.linspace(0, 1, count) - _WITHOUT_PREMIUM, 0) / (1 - _WITHOUT_PREMIUM)
    if any(isinstance(getattr(asset, "vol", None), VolSurface) for asset in model.equity.values()):
        position[:] = 0  # A local volatility would not follow the raised level.
    first_month = np.floor(_LONGEST_PREMIUM * months * position**1.5).astype(int)
    pilot = source.paths(range(LANES))
    dispersion = _dispersion(cell, pilot)
    features = Features.of(
        reader.read(HedgeMarket.of(pilot, months)), counts_account=_has_fixed_amounts(reader)
    )
    arrays: list[np.ndarray] = []
    doubts: dict[str, None] = {}
    size = min(chunk_size(source), LANES * max(1, count // (16 * LANES)))
    for number, chunk in enumerate(spans(count, size)):
        paths = _with_premium(source.paths(chunk), first_month[chunk.start : chunk.stop])
        market = HedgeMarket.of(paths, months)
        scale = math.exp(dispersion * (2 * ((0.5 + number * _GOLDEN) % 1) - 1) ** 3)
        state = reader.read(market, scale)
        deltas = _pathwise_deltas(reader, market, scale, doubts)
        parts = _rows(reader, features, market, state, deltas)
        arrays = arrays or [np.empty((months, len(rows), count), np.float32) for rows in parts]
        for array, rows in zip(arrays, parts, strict=True):
            for place, values in enumerate(rows):
                array[:, place, chunk.start : chunk.stop] = values
    return Sample(features, np.searchsorted(first_month, np.arange(months), "right"), tuple(doubts), *arrays)


def _rows(
    reader: StateReader, features: Features, market: HedgeMarket, state: State, deltas: list[Floats]
) -> list[list[Floats]]:
    size, moves = features.size(state), market.increments
    equity = np.einsum("eds,eids,ids->ds", state.shares, state.weights, moves["delta"])
    variance = np.einsum("i,ids->ds", reader.index_shares(market), moves["vega"])
    increments = [1.0, ratio(state.account, size) * equity, variance, *moves["rho"]]
    discounted = size * market.discount[:-1]
    return [
        list(features.of_policies(state)),
        list(state.factors),
        [values * (size > 0) for values in increments],
        [discounted, *(discounted * state.shares[: len(deltas)])],
        [state.cost[::-1].cumsum(axis=0)[::-1], *deltas],
    ]


def _pathwise_deltas(
    reader: StateReader, market: HedgeMarket, scale: float, doubts: dict[str, None]
) -> list[Floats]:
    """The derivative of each path's cost by the logarithm of each exposure's growth in each month."""
    cell, paths = reader.cell.scaled(scale), market.paths
    by_fund = {fund: np.zeros(market.discount[1:].shape) for fund in cell.funds}
    by_index = {name: np.zeros(market.discount[1:].shape) for name in reader.indices}
    for part in pathwise_derivatives(cell.book, paths, reader.basis):
        doubts.update(dict.fromkeys(part.doubts))
        for place, values in by_fund.items():
            values += part.by_growth.get(place, 0)
        for name, values in by_index.items():
            level = paths.equity[paths.assets.index(name), market.steps]
            values += part.by_input.get(("index_growth", name), 0) * ratio(level[1:], level[:-1])
    funds, deltas = list(cell.book.funds.values()), []
    for place, values in by_fund.items():
        if (total := through_rule(funds[place], market.holdings(funds[place]), paths, values)) is None:
            return []
        deltas.append(total)
    return [*deltas, *by_index.values()]


def _with_premium(paths: Paths, first_month: Ints) -> Paths:
    assert paths.model is not None
    premium = np.interp(np.array(paths.scenarios) * _GOLDEN % 1, (0, 1), _PREMIUMS)
    growth = np.exp(premium * np.minimum(paths.times[:, None], first_month / 12))
    is_equity = [
        name in paths.model.risky_assets and name not in (paths.model.bonds or ()) for name in paths.assets
    ]
    return replace(paths, equity=paths.equity * np.where(np.reshape(is_equity, (-1, 1, 1)), growth, 1))


def _has_fixed_amounts(reader: StateReader) -> bool:
    """Whether the cost may not be in proportion to the accounts and bases."""
    book = reader.cell.book
    programs: list[Program] = [book.variants[place].program for place in np.unique(book.cohorts["variant"])]
    is_built_in = all(program.is_built_in for program in programs)
    return reader.basis == "total" or bool(book.cohorts["annual_premium"].any()) or not is_built_in


def _dispersion(cell: Cell, pilot: Paths) -> float:
    """The range of log opening accounts. It is narrower for a low-volatility fund, to keep knots dense."""
    funds = list(cell.book.funds.values())
    ends = np.mean([unit_prices(funds[place], pilot)[-1] for place in cell.funds], axis=0)
    return min(_DISPERSION, 2 * float(np.log(np.maximum(ends, 0.01)).std()))
