"""Projecting a book over a chunk of scenarios, into its totals."""

import math

import numpy as np

from assets.funds.prices import check_fund
from esg.arrays import Floats
from esg.core.errors import InputError, suggest
from esg.models.scenario_set import SOBOL_SCRAMBLINGS
from esg.paths import Paths, Source, chunk_size
from liabilities.compiler.graph import Node
from liabilities.engine.batches import GroupRun, groups
from liabilities.engine.checks import audit, looks_sound
from liabilities.engine.market import Market
from liabilities.inforce.book import Book
from liabilities.inforce.records import Records
from liabilities.outputs.totals import SPLITS, SUMS, PolicySums, Totals
from liabilities.products.month import FLOWS, PARTS

LANES = 128  # Chunks of scenarios are multiples of this, so that they fill whole vectors.
_CHUNK_BYTES = 16e6
_PILOT_SCENARIOS = 32
_PILOT_COHORTS = 1000


def project_paths(book: Book, paths: Paths, *, period: int = 12, sums: tuple[str, ...] = SUMS) -> Totals:
    """Project the book, and sum its cash flows over periods of `period` months.

    Only the named `sums` are computed, so fewer are faster. Flows are split into their parts only with all.
    """
    market = Market(book, paths, month_ends(book, paths.times))
    shape = (len(book.segments), math.ceil(book.months / period), len(paths.scenarios))
    splits = SPLITS if sums == SUMS else ()
    totals = Totals(
        period,
        paths.scenarios,
        np.zeros((len(sums), *shape)),
        _empty_sums(book, paths),
        sums,
        np.zeros((len(splits), shape[0], shape[2])),
        np.zeros((len(splits), *shape[:2])),
    )

    def in_parts(name: str) -> list[str]:
        parts = PARTS.get(name.removeprefix("pv_"), ())
        return [f"{name}.{part}" for part in parts] if splits and len(parts) > 1 else [name]

    by_period = tuple(part for name in sums for part in (in_parts(name) if name in FLOWS else [name]))
    by_row = tuple(part for flow in FLOWS if f"pv_{flow}" in sums for part in in_parts(f"pv_{flow}"))
    for group in groups(book):
        run = GroupRun(market, group, period, by_period, by_row)
        segment = run.cohorts["segment"][0]
        for cohorts, present_values in run.batches():
            _add_policies(totals, cohorts, present_values)
        by_name = dict(run.by_period())
        if not run.variant.program.is_built_in and not looks_sound(run, by_name, has_all_sums=sums == SUMS):
            audit(market, group)
        for name, values in by_name.items():
            totals[name.partition(".")[0]][segment, : len(values)] += values
            if name in splits:
                totals.split_flows[splits.index(name), segment, : len(values)] += values.sum(axis=1)
    return totals


def _add_policies(totals: Totals, cohorts: Records, present_values: dict[str, Floats]) -> None:
    """Add the present values of some whole policies of one segment, given by cohort and scenario."""
    sums, count = totals.policies, len(totals.scenarios)
    policies, firsts = np.unique(cohorts["policy"], return_index=True)
    net_cost = np.zeros((len(policies), count))
    for name, by_cohort in present_values.items():
        values = np.add.reduceat(by_cohort, firsts) if len(policies) < len(cohorts) else by_cohort
        split = name.removeprefix("pv_")
        flow = split.partition(".")[0]
        sums.present_values[policies, FLOWS.index(flow)] += values.sum(axis=1)
        if flow == "claims":
            net_cost += values
        elif flow == "fees":
            net_cost -= values
        if split in SPLITS:
            totals.split_values[SPLITS.index(split), cohorts["segment"][0]] += values.sum(axis=0)
    deviations = net_cost - net_cost.mean(axis=1, keepdims=True)
    if sums.pair == 2:
        deviations = deviations[:, : count - 1 : 2] + deviations[:, 1::2]
    sums.squared_deviations[policies] += np.einsum("ps,ps->p", deviations, deviations)
    for scrambling in range(scramblings := sums.scramblings.shape[1]):
        first = (scrambling - totals.scenarios.start) % scramblings
        sums.scramblings[policies, scrambling] = net_cost[:, first::scramblings].sum(axis=1)


def check_source(book: Book, source: Source) -> None:
    """Refuse scenarios that the book cannot be projected over, and try users' formulas on a few of them.

    An analysis that needs only some sums cannot check the money itself.
    """
    check_inputs(book, source)
    if all(variant.program.is_built_in for variant in book.variants):
        return
    market = Market(
        book, source.paths(range(min(source.count, _PILOT_SCENARIOS))), month_ends(book, source.times)
    )
    for group in groups(book):
        if not book.variants[book.cohorts["variant"][group[0]]].program.is_built_in:
            audit(market, group[:: math.ceil(len(group) / _PILOT_COHORTS)])


def check_inputs(book: Book, source: Source) -> None:
    """Refuse scenarios that are too short, or lack what a fund or a formula reads."""
    for node in (node for variant in book.variants for node in variant.program.loop.nodes):
        match node:
            case Node("path", _, ("index_growth", asset)) if asset not in source.assets:
                raise InputError(
                    f"{node.origin}: the scenarios have no asset '{asset}'; {suggest(asset, source.assets)}"
                )
    month_ends(book, source.times)
    for name, fund in book.funds.items():
        try:
            check_fund(fund, source)
        except InputError as error:
            raise InputError(f"funds.{name}: {error}") from error


def scenarios_per_chunk(book: Book, source: Source, period: int = 12) -> int:
    """Return the source's own chunk size, or fewer scenarios if a chunk's arrays would be large."""
    values = len(book.segments) * math.ceil(book.months / period) * len(SUMS) + len(book.funds) * book.months
    return min(chunk_size(source), LANES * max(1, int(_CHUNK_BYTES // (8 * LANES * values))))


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
            f"need {math.ceil(book.months / 12)} years. Lengthen the scenarios, or give the scenario set a "
            f"horizon_years of at most {times[-1]:.4g}"
        )
    return slice(0, book.months * round(steps) + 1, round(steps))
