"""The best estimate, the time value of options and guarantees, and Solvency II capital charges."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr

from esg.arrays import Floats
from esg.core.parallel import Executor
from esg.core.variables import Variable
from esg.paths import Source
from esg.scenarios.certainty_equivalent import CertaintyEquivalent
from liabilities.capital.market_shocks import MarketShock, extrapolation_of, holdings, market_shocks
from liabilities.capital.own_funds import Exposure, own_funds_variables
from liabilities.capital.provisions import ProvisionValuer, life_shocks
from liabilities.capital.run_off import Groups, RunOff
from liabilities.capital.settings import Solvency
from liabilities.capital.solvency_checks import check_solvency as check_solvency
from liabilities.capital.standard_formula import charges
from liabilities.inforce.book import Book
from liabilities.products.kinds import GuaranteedFund, Product
from liabilities.risk.revaluation import (
    by_line,
    equity_indices,
    estimated,
    lines,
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
    curve = deterministic.spot_rates()
    each_rules = [settings, settings.under_other_rules()] if settings.compare_rules else [settings]
    markets = [market_shocks(one, source, *curve) for one in each_rules]
    distinct = dict.fromkeys(shock for market in markets for shock in market.values())
    indices = equity_indices(book, source, settings.bonds, place)
    stage = f"Solvency on {place}"
    advance = executor.progress(stage, 2 + len(distinct) + len(life))
    valuer, groups = ProvisionValuer(book, source, executor.map, stage), Groups.of(source)
    base = valuer.value([(1, book)])
    held = holdings(settings.assets, source, MarketShock(), settings, executor.map)
    advance(1)

    results: dict[MarketShock | str, tuple[Floats, int]] = {}  # the loss, and the number of rows shocked
    asset_losses = {}
    for shock in distinct:
        shocked = shock.applied(source, indices, settings)
        loss = (valuer.value([(1, book)], shocked) if shocked else base)[0] - base[0]
        results[shock] = loss, len(book) if shocked else 0
        after = holdings(settings.assets, source, shock, settings, executor.map)
        asset_losses[shock] = groups.reduce(held - after)
        advance(1)
    for name, life_shock in life.items():
        results[name] = valuer.life_loss(life_shock, base)
        advance(1)
    prices, basic_prices = _yearly_prices(source, *curve, math.ceil(book.months / 12))
    run_off = RunOff.project(book, source, prices[:-1], groups, executor.map)
    advance(1)

    unit, non_unit = valuer.by_product(book.account_value), base[0]
    by_rules = []
    for one, market in zip(each_rules, markets, strict=True):
        shocks = {name: results[market.get(name, name)] for name in (*market, *life)}
        losses = {name: loss for name, (loss, _) in shocks.items()}
        by_risk = charges(losses, one.correlations)
        exposure = Exposure(
            products=book.products,
            unit=unit,
            non_unit=groups.reduce(non_unit),
            losses={name: groups.reduce(loss) for name, loss in losses.items()},
            holdings=groups.reduce(held),
            asset_losses={name: asset_losses[shock] for name, shock in market.items()},
            run_off=run_off,
            basic_prices=basic_prices[1:],
        )
        variables = _AFFECTED.of([rows for _, rows in shocks.values()])
        for variable, parts in ((_LOSS, losses), (_CHARGE, by_risk)):
            variables |= estimated(variable, [by_line(values, source) for values in parts.values()])
        by_rules.append(variables | own_funds_variables(exposure, one))
        if samples is not None and one is settings:
            samples["best_estimate"] = unit + non_unit
            samples |= {f"charge_{risk}": values for risk, values in by_risk.items()}

    variables = lines(book) | _SHOCK.of(list(losses)) | _RISK.of(list(by_risk)) | by_rules[0]
    variables |= _provisions(unit, non_unit, valuer.value([(1, book)], deterministic)[0], source)
    variables |= {f"compared_{name}": values for other in by_rules[1:] for name, values in other.items()}
    attrs = {"rules": settings.rules, "has_own_assets": int(held.any())}
    if settings.compare_rules:
        attrs["compared_rules"] = each_rules[1].rules
    return xr.Dataset(variables, attrs=attrs)


def _provisions(unit: Floats, non_unit: Floats, intrinsic: Floats, source: Source) -> dict[str, xr.Variable]:
    variables: dict[str, xr.Variable] = {}
    for variable, exact in ((_UNIT, unit), (_CERTAINTY_EQUIVALENT, unit + intrinsic)):
        variables |= variable.of(np.append(exact, exact.sum()))
    variables |= estimated(_NON_UNIT, by_line(non_unit, source))
    variables |= estimated(_BEST_ESTIMATE, by_line(unit + non_unit, source))
    return variables | estimated(_TIME_VALUE, by_line(non_unit - intrinsic, source))


def _yearly_prices(source: Source, maturities: Floats, rates: Floats, years: int) -> tuple[Floats, Floats]:
    """P(0, t) for t = 0 to `years`: on the set's curve, and without any volatility adjustment made here."""
    times = np.arange(1.0, years + 1)
    own, method = np.interp(times, maturities, rates), extrapolation_of(source)
    basic = method.basic_rates(times) if method else own
    return np.append(1, np.exp(-own * times)), np.append(1, np.exp(-basic * times))
