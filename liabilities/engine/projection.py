"""Projecting a book over scenarios: arrays in, one kernel call, totals out."""

import math

import numpy as np

from assets.funds.prices import check_fund, monthly_growth
from esg.arrays import Floats
from esg.core.errors import InputError
from esg.models.rates import decay_integral
from esg.models.scenario_set import SOBOL_SCRAMBLINGS
from esg.paths import Paths, Source, chunk_size
from liabilities.engine.kernel import Output, Work, project_cohorts
from liabilities.engine.layout import (
    DIARY,
    FLOWS,
    INCOME,
    LANES,
    MONTH,
    PERIOD,
    ROW,
    STATE,
    SUMS,
    Market,
    Records,
    aligned_zeros,
)
from liabilities.inforce.book import Book
from liabilities.inforce.terms import guarantees
from liabilities.outputs.totals import PolicySums, Totals

_CHUNK_BYTES = 16e6


def project_paths(book: Book, paths: Paths, *, period: int = 12) -> Totals:
    """Project the book, and sum its cash flows over periods of `period` months."""
    return run_kernel(book, paths, period, np.zeros(1, DIARY))


def check_source(book: Book, source: Source) -> None:
    """Refuse scenarios that the book cannot be projected over."""
    month_ends(book, source.times)
    for name, fund in book.funds.items():
        try:
            check_fund(fund, source)
        except InputError as error:
            raise InputError(f"funds.{name}: {error}") from error


def scenarios_per_chunk(book: Book, source: Source, period: int = 12) -> int:
    """Return the source's own chunk size, or fewer scenarios if a chunk's arrays would be large."""
    block = len(book.segments) * math.ceil(book.months / period) * PERIOD.itemsize
    block += len(book.funds) * book.months * ROW.itemsize
    return min(chunk_size(source), LANES * max(1, int(_CHUNK_BYTES // block)))


def run_kernel(book: Book, paths: Paths, period: int, diary: Records) -> Totals:
    count, market = len(paths.scenarios), _market(book, paths)
    policies = _empty_sums(book, paths)
    shape = (len(market.discount), len(book.segments), math.ceil(book.months / period))
    output = Output(
        period,
        aligned_zeros(shape, PERIOD),
        np.ones(count),
        paths.scenarios.start,
        policies.pair,
        policies.present_values,
        policies.squared_deviations,
        policies.scramblings,
    )
    longest = max(book.months, book.cohorts["lifetime"].max(initial=0))
    work = Work(
        aligned_zeros((1,), STATE), np.zeros(longest, MONTH), aligned_zeros((len(book.funds) + 2,), ROW)
    )
    order = np.argsort(book.cohorts["segment"], kind="stable")
    project_cohorts(book.cohorts, order, book.terms, book.shares, book.tables, market, work, output, diary)
    sums = output.periods["sums"].transpose(3, 1, 2, 0, 4).reshape(len(SUMS), *shape[1:], -1)
    return Totals(period, paths.scenarios, sums[..., :count], policies)


def _empty_sums(book: Book, paths: Paths) -> PolicySums:
    pair = 2 if paths.model and paths.model.antithetic else 1
    splits_pairs = paths.scenarios.start % pair or paths.scenarios.stop % pair
    return PolicySums(
        positions=book.positions,
        scenarios=np.full(len(book), len(paths.scenarios)),
        present_values=np.zeros((len(book), len(FLOWS))),
        squared_deviations=np.full(len(book), np.nan if splits_pairs else 0.0),
        scramblings=np.zeros((len(book), SOBOL_SCRAMBLINGS if paths.model and paths.model.sobol else 0)),
        pair=pair,
    )


def month_ends(book: Book, times: Floats) -> slice:
    """Select, on the time axis, time 0 and the end of each month that the book needs."""
    steps = 1 / (12 * times[1])
    if round(steps) < 1 or abs(steps / round(steps) - 1) > 1e-4:
        raise InputError(f"the scenarios have {12 * steps:.4g} steps a year, not a multiple of 12")
    if len(times) <= book.months * round(steps):
        raise InputError(
            f"the scenarios end after {times[-1]:.4g} years, while lives are still in force: the policies "
            f"need {math.ceil(book.months / 12)} years. Lengthen the scenarios, or set [projection] "
            f"horizon_years to at most {times[-1]:.4g}"
        )
    return slice(0, book.months * round(steps) + 1, round(steps))


def _market(book: Book, paths: Paths) -> Market:
    ends, blocks = month_ends(book, paths.times), math.ceil(len(paths.scenarios) / LANES)
    growth = aligned_zeros((blocks, len(book.funds), book.months), ROW)
    in_use = np.array(book.shares.any(axis=0) if book.shares.size else [False] * len(book.funds))
    in_use[book.cohorts["fund"][book.cohorts["fund"] >= 0]] = True
    for place, fund in enumerate(book.funds.values()):
        if in_use[place]:
            _deal(monthly_growth(fund, paths, book.months), growth[:, place])
    rate, bonds, durations = _yield_curves(book, paths, ends)
    return Market(
        growth,
        _deal(paths.discount[ends], aligned_zeros((blocks, book.months + 1), ROW)),
        np.expm1(np.array([fund.fee for fund in book.funds.values()]) / 12),
        _deal(rate, aligned_zeros((blocks, len(rate)), ROW)),
        bonds,
        durations,
    )


def _deal(values: Floats, blocks: Records) -> Records:
    """Copy (month, scenario) into (block, month) rows. Spare lanes repeat the last scenario."""
    whole, rest = divmod(values.shape[1], LANES)
    blocks["at"][:whole] = values[:, : whole * LANES].reshape(len(values), whole, LANES).swapaxes(0, 1)
    if rest:
        blocks["at"][whole, :, :rest], blocks["at"][whole, :, rest:] = values[:, -rest:], values[:, -1:]
    return blocks


def _yield_curves(book: Book, paths: Paths, ends: slice) -> tuple[Floats, Floats, Floats]:
    """The last three fields of `Market`. Without a model of rates, a curve is flat at the month's rate."""
    if not guarantees(book.terms)[:, INCOME].any():
        return np.empty((0, len(paths.scenarios))), np.empty((0, 0)), np.empty(0)
    tenors = np.arange(book.cohorts["lifetime"].max() // 12 + 1.0)
    if paths.model is None or paths.short_rate is None:
        return (
            -12 * np.diff(np.log(paths.discount[ends]), axis=0),
            np.ones((book.months, len(tenors))),
            tenors,
        )
    rates = paths.model.rates
    bonds = rates.bond_price(paths.times[ends][1:, None], tenors, 0.0)
    return paths.short_rate[ends][1:], np.ascontiguousarray(bonds), decay_integral(rates.speed, tenors)
