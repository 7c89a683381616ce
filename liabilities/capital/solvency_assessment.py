"""The best estimate, the time value of options and guarantees, and Solvency II capital charges."""

from collections.abc import Collection, Mapping
from datetime import date

import numpy as np
import xarray as xr

from esg.arrays import Floats
from esg.core.errors import InputError, noting, warn
from esg.core.parallel import Executor
from esg.core.variables import Variable
from esg.models.derived_rates import RateShift
from esg.paths import Source
from esg.scenarios.certainty_equivalent import CertaintyEquivalent
from esg.scenarios.stressed import Shocked
from liabilities.capital.provisions import ProvisionValuer, life_shocks
from liabilities.capital.settings import Solvency
from liabilities.capital.standard_formula import RULES_CHANGE, charges
from liabilities.inforce.book import Book
from liabilities.products.kinds import GuaranteedFund, Product
from liabilities.risk.revaluation import (
    by_line,
    check_assets,
    equity_indices,
    estimated,
    lines,
    warn_of_annuities,
    warn_of_horizon,
)

_LINE = ("line",)
_UNIT = Variable("unit_provision", _LINE, "money", "Unit provision", "Today's account values")
_NON_UNIT = Variable(
    "non_unit_provision",
    _LINE,
    "money",
    "Non-unit provision",
    "Mean PV of claims and expenses, less fees and charges",
)
_BEST_ESTIMATE = Variable("best_estimate", _LINE, "money", "Best estimate", "Unit plus non-unit provision")
_CERTAINTY_EQUIVALENT = Variable(
    "certainty_equivalent",
    _LINE,
    "money",
    "Certainty equivalent",
    "Best estimate at today's forward rates",
)
_TIME_VALUE = Variable("time_value", _LINE, "money", "Time value", "Best estimate less certainty equivalent")
_SHOCK = Variable("shock", ("shock",), "text", "Shock", "A shock of the standard formula")
_LOSS = Variable("loss", ("shock", "line"), "money", "Loss", "The increase in the non-unit provision")
_AFFECTED = Variable("touched", ("shock",), "count", "Rows", "The number of policy rows that are shocked")
_RISK = Variable("risk", ("risk",), "text", "Risk", "A module or sub-module of the standard formula")
_CHARGE = Variable("charge", ("risk", "line"), "money", "Charge", "The capital charge, allocated to products")


def check_solvency(
    book: Book, sources: Collection[Source], settings: Solvency, today: date | None
) -> list[str]:
    """Refuse settings that do not fit the scenarios. Issue warnings, and return them for storing."""
    for key in ("bonds", "type_2"):
        check_assets(sources, getattr(settings, key), f"solvency.{key}")
    if both := set(settings.bonds).union(*(source.bonds for source in sources)) & set(settings.type_2):
        raise InputError(f"solvency.type_2: '{min(both)}' is also listed in bonds")
    warnings: list[str] = []
    with noting(warnings):
        warn_of_horizon(book, "the best estimate and the capital charges")
        warn_of_annuities(book, "solvency")
        has_default_shock = None in (settings.interest_up_shift, settings.interest_down_shift)
        if today and today >= RULES_CHANGE and has_default_shock:
            warn(
                f"the valuation date is {today}, and the default Solvency II shocks apply only before "
                f"{RULES_CHANGE}. Give interest_up_shift and interest_down_shift, and review the other shocks"
            )
    return warnings


def assess_solvency(
    book: Book,
    source: Source,
    products: Mapping[str, Product],
    settings: Solvency,
    executor: Executor,
    place: str,
    samples: dict[str, Floats] | None = None,
) -> xr.Dataset:
    """Revalue the book under each shock, and aggregate the losses. Messages call the scenarios `place`.

    `samples` receives the best estimate and each charge as (product, scenario), for paired standard errors.
    """
    can_lapse = np.array([not isinstance(products[name], GuaranteedFund) for name in book.products])
    life = life_shocks(book, settings, can_lapse[book.segment_product[book.segment]])
    deterministic = CertaintyEquivalent(source)
    market = _market_shocks(book, source, deterministic, settings, place)
    stage = f"Solvency on {place}"
    advance = executor.progress(stage, 1 + len(market) + len(life))
    valuer = ProvisionValuer(book, source, executor.map, stage)
    base = valuer.value([(1, book)])
    advance(1)
    losses, affected = {}, {}
    for name, shocked in market.items():
        losses[name] = (valuer.value([(1, book)], shocked) if shocked else base)[0] - base[0]
        affected[name] = len(book) if shocked else 0
        advance(1)
    for name, shock in life.items():
        losses[name], affected[name] = valuer.life_loss(shock, base)
        advance(1)

    unit = valuer.by_product(book.account_value)
    non_unit = base[0]
    intrinsic = valuer.value([(1, book)], deterministic)[0]
    by_risk = charges(losses, settings.correlations)
    if samples is not None:
        samples["best_estimate"] = unit + non_unit
        samples |= {f"charge_{risk}": values for risk, values in by_risk.items()}
    variables = lines(book) | _SHOCK.of(list(losses)) | _AFFECTED.of(list(affected.values()))
    variables |= _RISK.of(list(by_risk))
    for variable, exact in ((_UNIT, unit), (_CERTAINTY_EQUIVALENT, unit + intrinsic)):
        variables |= variable.of(np.append(exact, exact.sum()))
    variables |= estimated(_NON_UNIT, by_line(non_unit, source))
    variables |= estimated(_BEST_ESTIMATE, by_line(unit + non_unit, source))
    variables |= estimated(_TIME_VALUE, by_line(non_unit - intrinsic, source))
    for variable, parts in ((_LOSS, losses), (_CHARGE, by_risk)):
        variables |= estimated(variable, [by_line(samples, source) for samples in parts.values()])
    return xr.Dataset(variables)


def _market_shocks(
    book: Book, source: Source, deterministic: CertaintyEquivalent, settings: Solvency, place: str
) -> dict[str, Source | None]:
    """The scenarios after each market shock, or None for a type of equity that the book does not hold."""
    indices = equity_indices(book, source, settings.bonds, place)
    shocks: dict[str, Source | None] = {}
    for name, is_type_2 in (("equity_type_1", False), ("equity_type_2", True)):
        fall = getattr(settings, name) + settings.symmetric_adjustment
        jumps = {index: -fall for index in indices if (index in settings.type_2) == is_type_2}
        shocks[name] = Shocked(source, jumps) if jumps else None
    maturities, rates = deterministic.spot_rates()
    for name, changes in settings.rate_changes(maturities, rates).items():
        shift = RateShift(maturities=tuple(maturities), changes=tuple(changes))
        shocks[name] = Shocked(source, shift=shift, bonds=settings.bonds)
    return shocks
