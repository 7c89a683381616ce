"""Control variates for claims and fees: gains of trading strategies, whose risk-neutral mean is exactly zero.

A control is the sum over years of a position, known at the start of the year, times a martingale increment. A
position is a segment's discounted account plus benefit base, times one polynomial in the account's share of
that sum and another in time. The best combination of the controls is close to the gain of a hedge of the
guarantee, so it removes most of the variance.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar

import numpy as np
import xarray as xr

from assets.funds.formula import FormulaFund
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
_BOND_YEARS = (10, 2)  # a bond for each factor of the short rate
_TIME_SCALE = 20.0  # years: the polynomials in time are finer early on, where most of the value lies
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


class Increments(NamedTuple):
    """The martingale increments, by year and scenario."""

    discount: Floats  # at the year's start
    own: Floats  # (segment, 2, …): the fund's excess return, and the martingale part of its square
    shared: Floats  # (increment, …): the variance's innovation and a bond's excess return, where random


@dataclass(frozen=True)
class Controls:
    """The data about a book from which its control variates are built."""

    funds: tuple[Fund, ...]
    mix: Floats  # (segment, fund): how the opening accounts are invested
    opening: Floats  # (segment, 2): the account and the benefit base
    years: Ints  # (segment,)

    @classmethod
    def of(cls, book: Book) -> Self:
        segment = book.segment
        count = len(book.segments)
        fund = book.cohorts["fund"][book.starts[:-1]]
        account = book.account_value
        multi_fund = fund < 0
        mix = np.zeros((count, len(book.funds)))
        mix[segment[~multi_fund], fund[~multi_fund]] = 1
        if multi_fund.any():
            np.add.at(mix, segment[multi_fund], book.shares[multi_fund] * (account[multi_fund, None] + 1e-9))
        months = np.ones(count, int)
        np.maximum.at(months, book.cohorts["segment"], book.cohorts["months"])
        opening = np.column_stack(
            [np.bincount(segment, each, count) for each in (account, book.benefit_base)]
        )
        return cls(
            tuple(map(martingale_proxy, book.funds.values())), mix, opening.astype(float), -(-months // 12)
        )

    def increments(self, book: Book, paths: Paths) -> Increments:
        ends = month_ends(book, paths.times)
        year_ends = np.append(np.arange(0, book.months, 12), book.months) * ends.step
        values = [unit_prices(fund, paths)[ends] for fund in self.funds]
        for prices in values:
            prices *= paths.discount[ends]
        own = [_returns(_mixed(shares, values)) for shares in self.mix]
        return Increments(paths.discount[year_ends[:-1]], np.array(own), _shared_increments(paths, year_ends))

    def gains(self, increments: Increments, totals: Totals) -> Floats:
        """Return the controls as (segment, control, scenario), given the whole book's yearly totals."""
        gains = []
        for segment, years in enumerate(self.years):
            account, base = (
                np.insert(totals[name][segment, : years - 1], 0, opening, axis=0)
                for name, opening in zip(
                    ("account_value", "benefit_base"), self.opening[segment], strict=True
                )
            )
            ratio = account / np.maximum(account + base, 1e-300)
            positions = _bernstein(ratio, _RATIO_DEGREE, (account + base) * increments.discount[:years])
            scaled_time = np.expm1(-(np.arange(years) + 0.5) / _TIME_SCALE) / math.expm1(-years / _TIME_SCALE)
            timing = _bernstein(scaled_time, _TIME_DEGREE, np.ones(years))
            # An empty account has no position in its fund.
            pieces = [
                position * step[:years] for step in increments.own[segment] for position in positions[1:]
            ]
            pieces += [position * step[:years] for step in increments.shared for position in positions]
            gains.append(np.concatenate([timing @ piece for piece in pieces]))
        return np.array(gains)


def can_control(source: Source, place: str) -> bool:
    """Tell whether the controls are known to have zero mean and can be fitted. A warning names `place`."""
    if source.measure != "risk_neutral":
        return False
    if source.model is None:
        warn(f"{place}: has no control variates, since external scenarios need not be martingales")
    elif source.count < LEAST_SCENARIOS:
        warn(f"{place}: has no control variates, since they need {LEAST_SCENARIOS} scenarios or more")
    return source.model is not None and source.count >= LEAST_SCENARIOS


def controlled_flows(totals: Totals) -> Floats:
    """Return the present values of claims and of fees, as (segment, 2, scenario)."""
    return np.stack([totals[name].sum(axis=1) for name in ("pv_claims", "pv_fees")], axis=1)


def control_variables(book: Book, explained: Floats) -> dict[str, xr.Variable]:
    """Label the part of `controlled_flows` that the controls explain, summed by product."""
    by_product = np.zeros((len(book.products), *explained.shape[1:]))
    np.add.at(by_product, book.segment_product, explained)
    return _VARIABLES[0].of(by_product[:, 0]) | _VARIABLES[1].of(by_product[:, 1])


def martingale_proxy(fund: _Fund) -> _Fund:
    """Return the nearest fund whose discounted price is a martingale.

    It has no costs, and is neither short nor leveraged, since such a price is floored at zero.
    """
    changes: dict[str, object] = {"fee": 0.0, "transaction_cost": 0.0}
    if isinstance(fund, FormulaFund):
        exposure = 1.0 if fund.max_exposure is None else min(fund.max_exposure, 1.0)
        return fund.replace(**changes, long_only=True, max_exposure=exposure)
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
                "underlying": fund.underlying and martingale_proxy(fund.underlying),
            }
    return fund.replace(**changes)  # type: ignore[return-value]


def _mixed(shares: Floats, values: list[Floats]) -> Floats:
    held = np.flatnonzero(shares)
    return values[held[0]] if len(held) == 1 else np.tensordot(shares, values, 1)


def _returns(values: Floats) -> tuple[Floats, Floats]:
    """From a martingale's monthly values, return each year's return and its square less those by month."""
    if short := -(len(values) - 1) % 12:
        values = np.pad(values, ((0, short), (0, 0)), mode="edge")
    scale = 1 / np.maximum(values[:-1:12], 1e-100)
    yearly = np.diff(values[::12], axis=0) * scale
    steps = np.diff(values, axis=0).reshape(len(yearly), 12, -1)
    return yearly, yearly**2 - np.einsum("yms,yms->ys", steps, steps) * scale**2


def _shared_increments(paths: Paths, ends: Ints) -> Floats:
    assert paths.model is not None and paths.variance is not None and paths.short_rate is not None
    times = paths.times[ends, None]
    elapsed = np.diff(times, axis=0)
    rates = paths.model.rates
    increments, innovations = [], []
    for asset, variance in zip(paths.model.equity.values(), paths.variance, strict=True):
        if isinstance(asset, StochasticVariance):
            excess = variance[ends] - asset.theta
            innovations.append(excess[1:] - excess[:-1] * np.exp(-asset.kappa * elapsed))
    if innovations:
        increments.append(np.mean(innovations, axis=0))
    if rates.is_stochastic:
        discount = paths.discount[ends]
        for years in _BOND_YEARS[: len(rates.factors)]:
            bought = discount[:-1] * paths.curves.prices(ends[:-1], years)
            increments.append(discount[1:] * paths.curves.prices(ends[1:], years - elapsed) / bought - 1)
    return np.reshape(increments, (len(increments), len(elapsed), len(paths.scenarios)))


def _bernstein(x: Floats, degree: int, scale: Floats) -> Floats:
    """Return `scale` times each Bernstein polynomial of `x`, which lies in [0, 1]."""
    basis = np.empty((degree + 1, *x.shape))
    rest = 1 - x
    basis[0] = scale
    for power in range(degree):
        np.multiply(basis[power], x, out=basis[power + 1])
    falling = rest.copy()
    for power in reversed(range(degree)):
        basis[power] *= math.comb(degree, power) * falling
        falling *= rest
    return basis
