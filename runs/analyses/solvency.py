"""A best estimate, the time value of guarantees, and charges in the manner of Solvency II."""

import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from esg.arrays import Floats
from esg.core.errors import InputError, noting, warn
from esg.core.parallel import Executor, Mapper
from esg.core.variables import Variable
from esg.paths import Source
from esg.scenarios.certainty_equivalent import CertaintyEquivalent
from esg.scenarios.stressed import RateShift, Shocked
from liabilities.capital.provisions import LifeShock, Mix, life_shocks, provisions
from liabilities.capital.settings import Solvency
from liabilities.capital.standard_formula import RULES_CHANGE, charges
from liabilities.engine.tasks import Task, plan
from liabilities.inforce.book import Book
from liabilities.products.kinds import GuaranteedFund
from liabilities.risk.revaluation import (
    by_line,
    check_assets,
    equity_indices,
    estimated,
    finite,
    lines,
    warn_of_annuities,
)
from runs.analyses.jobs import Job
from runs.config.study import Study
from runs.readers.formats.documents import located
from runs.storage.results import store_analysis

_VALUES = (
    Variable("unit_provision", ("line",), "money", "Unit provision", "Today's accounts"),
    Variable(
        "non_unit_provision",
        ("line",),
        "money",
        "Non-unit provision",
        "The mean present value of claims and expenses, less guarantee fees and charges",
    ),
    Variable("best_estimate", ("line",), "money", "Best estimate", "The unit and the non-unit provision"),
    Variable(
        "certainty_equivalent",
        ("line",),
        "money",
        "Certainty equivalent",
        "The best estimate on the one scenario in which every asset earns today's forward rates",
    ),
    Variable("time_value", ("line",), "money", "Time value", "Best estimate less certainty equivalent"),
)
_SHOCK = Variable("shock", ("shock",), "text", "Shock", "A shock of the standard formula")
_LOSS = Variable("loss", ("shock", "line"), "money", "Loss", "The rise in the non-unit provision")
_TOUCHED = Variable("touched", ("shock",), "count", "Rows", "The policy rows that the shock is applied to")
_RISK = Variable("risk", ("risk",), "text", "Risk", "A module or sub-module of the standard formula")
_CHARGE = Variable(
    "charge", ("risk", "line"), "money", "Charge", "The book's charge, and products' parts of it"
)


def prepare(study: Study, sources: dict[str, Source]) -> Job:
    settings = study.run.tables.solvency
    chosen = study.risk_neutral(sources, "[solvency]")
    for key in ("bonds", "type_2"):
        with located(study.run.path):
            check_assets(chosen.values(), getattr(settings, key), f"solvency.{key}")
    for name in sorted(settings.bonds.keys() & settings.type_2):
        raise InputError(f"{study.run.path}: solvency.type_2: '{name}' is in bonds too")
    warnings: list[str] = []
    with noting(warnings):
        study.warn_of_horizon("the best estimate and its charges")
        warn_of_annuities(study.book, "solvency")
        today = study.run.tables.projection.valuation_date
        if (
            today
            and today >= RULES_CHANGE
            and None in (settings.interest_up_shift, settings.interest_down_shift)
        ):
            warn(
                f"the valuation date is {today}, and the default Solvency II shocks apply only before "
                f"{RULES_CHANGE}. Give interest_up_shift and interest_down_shift, and check the other sizes"
            )
    return partial(_assess, study, chosen, settings, warnings)


def _assess(
    study: Study,
    sources: dict[str, Source],
    settings: Solvency,
    warnings: list[str],
    out: Path,
    executor: Executor,
) -> None:
    for name, source in sources.items():
        found = _assessed(study, name, source, settings, executor)
        found.attrs["warnings"] = json.dumps(warnings)
        store_analysis("solvency", found, settings.model_dump(), study, name, source, out)


def _assessed(study: Study, name: str, source: Source, settings: Solvency, executor: Executor) -> xr.Dataset:
    book, certain = study.book, CertaintyEquivalent(source)
    lapses = [not isinstance(study.run.tables.products[one], GuaranteedFund) for one in book.products]
    life = life_shocks(book, settings, np.array(lapses)[book.segment_product[book.segment]])
    market = _market_shocks(study, name, source, certain, settings)
    advance = executor.progress(f"Solvency on {name}", 1 + len(market) + len(life))
    valuer = _Valuer(book, source, executor.map, f"{study.run.path}: solvency, on scenarios.{name}")
    base, losses, touched = valuer.value([(1, book)]), {}, {}
    advance(1)
    for shock, shocked in market.items():
        losses[shock] = (valuer.value([(1, book)], shocked) if shocked else base)[0] - base[0]
        touched[shock] = len(book) if shocked else 0
        advance(1)
    for shock, one in life.items():
        losses[shock], touched[shock] = valuer.life_loss(one, base)
        advance(1)

    units, intrinsic = valuer.by_product(book.account_value), valuer.value([(1, book)], certain)[0]
    found = charges(losses, settings.correlations)
    variables = (
        lines(book) | _SHOCK.of(list(losses)) | _TOUCHED.of(list(touched.values())) | _RISK.of(list(found))
    )
    values = (units, base[0], units + base[0], units + intrinsic, base[0] - intrinsic)
    for variable, samples in zip(_VALUES, values, strict=True):
        is_exact = samples is units or variable.name == "certainty_equivalent"
        exact = np.append(samples[:, 0], samples[:, 0].sum())
        variables |= variable.of(exact) if is_exact else estimated(variable, by_line(samples, source))
    for variable, parts in ((_LOSS, losses), (_CHARGE, found)):
        variables |= estimated(variable, [by_line(samples, source) for samples in parts.values()])
    return xr.Dataset(variables)


def _market_shocks(
    study: Study, name: str, source: Source, certain: CertaintyEquivalent, settings: Solvency
) -> dict[str, Source | None]:
    """None stands for a type of equity that the book does not hold."""
    indices, shocks = equity_indices(study.book, source, settings.bonds, f"scenarios.{name}", "solvency"), {}
    for shock, is_second in (("equity_type_1", False), ("equity_type_2", True)):
        fall = getattr(settings, shock) + settings.symmetric_adjustment
        jumps = {index: -fall for index in indices if (index in settings.type_2) == is_second}
        shocks[shock] = Shocked(source, jumps) if jumps else None
    maturities, rates = certain.spot_rates()
    for shock, changes in settings.rate_changes(maturities, rates).items():
        shift = RateShift(maturities=tuple(maturities), changes=tuple(changes))
        shocks[shock] = Shocked(source, shift=shift, bonds=settings.bonds)
    return dict(shocks)


@dataclass(frozen=True)
class _Valuer:
    book: Book
    source: Source
    mapper: Mapper
    place: str

    def value(self, mix: Mix, source: Source | None = None) -> tuple[Floats, Floats]:
        """The non-unit provision by product and scenario, and each policy's mean."""
        source, book = source or self.source, mix[0][1] if mix else self.book
        by_scenario, by_policy = np.zeros((len(book.products), source.count)), np.zeros(len(book))
        tasks = plan(book, source) if mix else []
        for task, sums in zip(tasks, self.mapper(partial(_provisions, mix, source), tasks), strict=True):
            np.add.at(
                by_scenario[:, task.scenarios.start : task.scenarios.stop], book.segment_product, sums[0]
            )
            by_policy[task.policies.start : task.policies.stop] += sums[1]
        return finite(by_scenario, self.place), by_policy / source.count

    def life_loss(self, shock: LifeShock, base: tuple[Floats, Floats]) -> tuple[Floats, int]:
        """The loss by product and scenario on the policies whose provisions rise, and how many those are.

        If others move too, the touched ones are projected again on their own, to give the loss its error.
        """
        by_scenario, by_policy = self.value(shock.mix)
        change = by_policy - shock.share * base[1] + shock.at_once
        moves = abs(change) > 1e-12 * abs(base[1])
        touched = shock.exposed & moves & (change > 0)
        if not touched.any():
            return np.zeros_like(by_scenario), 0
        if np.array_equal(touched, moves):
            loss = by_scenario - shock.share * base[0]
        else:
            loss = self.value(shock.on(self.book, np.flatnonzero(touched)))[0]
        return loss + self.by_product(shock.at_once * touched), int(touched.sum())

    def by_product(self, by_policy: Floats) -> Floats:
        """(product, 1)."""
        product = self.book.segment_product[self.book.segment]
        return np.bincount(product, by_policy, len(self.book.products)).astype(float)[:, None]


def _provisions(mix: Mix, source: Source, task: Task) -> tuple[Floats, Floats]:
    some = slice(task.policies.start, task.policies.stop)
    return provisions([(weight, book.select(some)) for weight, book in mix], source.paths(task.scenarios))
