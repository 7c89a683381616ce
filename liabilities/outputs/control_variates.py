"""Control variates for claims and fees: gains of trading strategies, whose risk-neutral mean is exactly zero.

A control is Σ over years of (a stake, known at the year's start) × (a move whose conditional mean is zero). A
stake is a segment's discounted account and benefit base, times a polynomial in their ratio and one in time.
The best mix of such gains is close to the guarantee's hedge, so it takes out most of the noise.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar

import numpy as np
import xarray as xr

from assets.funds.prices import unit_prices
from assets.funds.rules import Cppi, FixedMix, Fund, MultiTargetVol, TargetVol
from esg.arrays import Floats, Ints
from esg.core.errors import warn
from esg.core.variables import Variable
from esg.models.equity import StochasticVariance
from esg.paths import Paths, Source
from esg.simulation.cross_fit import LEAST_SCENARIOS
from liabilities.engine.projection import month_ends
from liabilities.inforce.book import Book
from liabilities.outputs.totals import Totals

_Fund = TypeVar("_Fund", bound=Fund)
_BOND_YEARS = 10
_TIME_SCALE = 20.0  # years: the polynomials in time are finer early on, where most of the value is at stake
_TIME_DEGREE = 3
_RATIO_DEGREE = 5
_VARIABLES = [
    Variable(
        f"control_{flow}",
        ("product", "scenario"),
        "money",
        f"Control variate of {flow}",
        f"Noise with a mean of zero: pv_{flow} less this has the same mean and a smaller standard error",
    )
    for flow in ("claims", "fees")
]


class Moves(NamedTuple):
    """Each is by year and scenario."""

    discount: Floats  # at the year's start
    own: Floats  # (segment, 2, …): the fund's return above cash, and the tradable part of its square
    shared: Floats  # (move, …): the surprise in variance and a bond's return above cash, if they are random


@dataclass(frozen=True)
class Controls:
    """What the controls need to know of a book."""

    funds: tuple[Fund, ...]
    mix: Floats  # (segment, fund): how the opening accounts are invested
    opening: Floats  # (segment, 2): the account and the benefit base
    years: Ints  # (segment,)

    @classmethod
    def of(cls, book: Book) -> Self:
        segment, fund, count = book.segment, book.cohorts["fund"][book.starts[:-1]], len(book.segments)
        mix, spread, account = np.zeros((count, len(book.funds))), fund < 0, book.account_value
        mix[segment[~spread], fund[~spread]] = 1
        if spread.any():
            np.add.at(mix, segment[spread], book.shares[spread] * (account[spread, None] + 1e-9))
        months = np.ones(count, int)
        np.maximum.at(months, book.cohorts["segment"], book.cohorts["months"])
        opening = np.column_stack(
            [np.bincount(segment, each, count) for each in (account, book.benefit_base)]
        )
        return cls(tuple(map(fair_twin, book.funds.values())), mix, opening.astype(float), -(-months // 12))

    def moves(self, book: Book, paths: Paths) -> Moves:
        ends = month_ends(book, paths.times)
        year_ends = np.append(np.arange(0, book.months, 12), book.months) * ends.step
        worth = [unit_prices(fund, paths)[ends] for fund in self.funds]
        for prices in worth:
            prices *= paths.discount[ends]
        own = [_returns(_mixed(shares, worth)) for shares in self.mix]
        return Moves(paths.discount[year_ends[:-1]], np.array(own), _shared_moves(paths, year_ends))

    def gains(self, moves: Moves, totals: Totals) -> Floats:
        """(segment, control, scenario), from the yearly totals of the whole book."""
        gains = []
        for segment, years in enumerate(self.years):
            account, base = (
                np.insert(totals[name][segment, : years - 1], 0, opening, axis=0)
                for name, opening in zip(
                    ("account_value", "benefit_base"), self.opening[segment], strict=True
                )
            )
            ratio = account / np.maximum(account + base, 1e-300)
            stakes = _bernstein(ratio, _RATIO_DEGREE, (account + base) * moves.discount[:years])
            clock = np.expm1(-(np.arange(years) + 0.5) / _TIME_SCALE) / math.expm1(-years / _TIME_SCALE)
            timing = _bernstein(clock, _TIME_DEGREE, np.ones(years))
            # An empty account has no stake in its fund.
            pieces = [stake * move[:years] for move in moves.own[segment] for stake in stakes[1:]]
            pieces += [stake * move[:years] for move in moves.shared for stake in stakes]
            gains.append(np.concatenate([timing @ piece for piece in pieces]))
        return np.array(gains)


def can_control(source: Source, place: str) -> bool:
    """Whether the controls are known to have a mean of zero, and can be fitted. A warning names `place`."""
    if source.measure != "risk_neutral":
        return False
    if source.model is None:
        warn(f"{place}: has no control variates, since scenarios made elsewhere need not be martingales")
    elif source.count < LEAST_SCENARIOS:
        warn(f"{place}: has no control variates, since they need {LEAST_SCENARIOS} scenarios or more")
    return source.model is not None and source.count >= LEAST_SCENARIOS


def controlled_flows(totals: Totals) -> Floats:
    """The present values of claims and of fees, (segment, 2, scenario)."""
    return np.stack([totals[name].sum(axis=1) for name in ("pv_claims", "pv_fees")], axis=1)


def control_variables(book: Book, explained: Floats) -> dict[str, xr.Variable]:
    """The stored variables, from the part of `controlled_flows` that the controls explain."""
    by_product = np.zeros((len(book.products), *explained.shape[1:]))
    np.add.at(by_product, book.segment_product, explained)
    return _VARIABLES[0].of(by_product[:, 0]) | _VARIABLES[1].of(by_product[:, 1])


def fair_twin(fund: _Fund) -> _Fund:
    """The nearest fund whose discounted price is a martingale.

    It has no costs, and is neither short nor leveraged, since such a price is floored at zero.
    """
    changes: dict[str, object] = {"fee": 0.0, "transaction_cost": 0.0}
    weights = {name: max(weight, 0.0) for name, weight in (getattr(fund, "weights", None) or {}).items()}
    total = max(1.0, sum(weights.values()))
    if weights:
        changes["weights"] = {name: weight / total for name, weight in weights.items()}
    match fund:
        case FixedMix(weight=float() as weight):
            changes["weight"] = min(weight, 1.0)
        case TargetVol() | MultiTargetVol():
            leverage = max(1.0, fund.cap)
            changes |= {"cap": fund.cap / leverage, "target": fund.target / leverage}
            changes |= {"initial_vol": math.sqrt(fund.initial_variance) / total} if fund.is_realised else {}
            changes |= {"carry": {}} if isinstance(fund, MultiTargetVol) else {}
        case Cppi():
            changes |= {
                "cap": min(fund.cap, 1.0),
                "underlying": fund.underlying and fair_twin(fund.underlying),
            }
    return fund.replace(**changes)  # type: ignore[return-value]


def _mixed(shares: Floats, worth: list[Floats]) -> Floats:
    held = np.flatnonzero(shares)
    return worth[held[0]] if len(held) == 1 else np.tensordot(shares, worth, 1)


def _returns(worth: Floats) -> tuple[Floats, Floats]:
    """For a martingale's monthly values: each year's return, and its square less those of the months."""
    if short := -(len(worth) - 1) % 12:
        worth = np.pad(worth, ((0, short), (0, 0)), mode="edge")
    scale = 1 / np.maximum(worth[:-1:12], 1e-100)
    yearly = np.diff(worth[::12], axis=0) * scale
    steps = np.diff(worth, axis=0).reshape(len(yearly), 12, -1)
    return yearly, yearly**2 - np.einsum("yms,yms->ys", steps, steps) * scale**2


def _shared_moves(paths: Paths, ends: Ints) -> Floats:
    assert paths.model is not None and paths.variance is not None and paths.short_rate is not None
    times, rates, moves = paths.times[ends, None], paths.model.rates, []
    elapsed, surprises = np.diff(times, axis=0), []
    for asset, variance in zip(paths.model.equity.values(), paths.variance, strict=True):
        if isinstance(asset, StochasticVariance):
            excess = variance[ends] - asset.theta
            surprises.append(excess[1:] - excess[:-1] * np.exp(-asset.kappa * elapsed))
    if surprises:
        moves.append(np.mean(surprises, axis=0))
    if rates.vol > 0:
        rate, discount = paths.short_rate[ends], paths.discount[ends]
        bought = discount[:-1] * rates.bond_price(times[:-1], _BOND_YEARS, rate[:-1])
        moves.append(discount[1:] * rates.bond_price(times[1:], _BOND_YEARS - elapsed, rate[1:]) / bought - 1)
    return np.reshape(moves, (len(moves), len(elapsed), len(paths.scenarios)))


def _bernstein(x: Floats, degree: int, scale: Floats) -> Floats:
    """`scale` times each Bernstein polynomial of `x`, which lies in [0, 1]."""
    basis, rest = np.empty((degree + 1, *x.shape)), 1 - x
    basis[0] = scale
    for power in range(degree):
        np.multiply(basis[power], x, out=basis[power + 1])
    falling = rest.copy()
    for power in reversed(range(degree)):
        basis[power] *= math.comb(degree, power) * falling
        falling *= rest
    return basis
