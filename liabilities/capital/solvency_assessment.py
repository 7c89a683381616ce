"""The best estimate, the time value of options and guarantees, and Solvency II capital charges."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from esg.arrays import Floats
from esg.core.parallel import Executor
from esg.core.variables import Variable
from esg.paths import Source
from esg.scenarios.certainty_equivalent import CertaintyEquivalent
from liabilities.accounting.treaties import Treaties, net_of, on_basis
from liabilities.capital.market_shocks import MarketShock, extrapolation_of, holdings, market_shocks
from liabilities.capital.own_funds import Exposure, position_samples, position_variables
from liabilities.capital.provisions import ProvisionValuer, life_shocks
from liabilities.capital.run_off import Groups, RunOff
from liabilities.capital.settings import Solvency
from liabilities.capital.solvency_checks import check_solvency as check_solvency
from liabilities.capital.standard_formula import charges
from liabilities.inforce.book import Book
from liabilities.inforce.rows import Mask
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
_RECOVERABLES = Variable(
    "recoverables", _LINE, "money", "Reinsurance recoverables", "Mean PV of recoveries less their premiums"
)
_NET_ESTIMATE = _BEST_ESTIMATE._replace(heading="Best estimate less recoverables")
_ALSO_GROSS = (
    "risk_margin",
    "scr_charge",
    "basic_scr",
    "operational_risk",
    "scr",
    "own_funds",
    "solvency_ratio",
)


class _Revalued(NamedTuple):
    """One book's non-unit provision and its losses, by (product, scenario), and its run-off."""

    non_unit: Floats
    losses: dict[MarketShock | str, Floats]
    run_off: RunOff


class _Assessed(NamedTuple):
    """Under one set of rules: the losses and charges by (product, scenario), and `position_samples`."""

    losses: dict[str, Floats]
    charges: dict[str, Floats]
    position: dict[str, Floats]

    def variables(self, source: Source) -> dict[str, xr.Variable]:
        variables: dict[str, xr.Variable] = {}
        for variable, parts in ((_LOSS, self.losses), (_CHARGE, self.charges)):
            variables |= estimated(variable, [by_line(values, source) for values in parts.values()])
        return variables | position_variables(self.position)


def assess_solvency(
    book: Book,
    source: Source,
    products: Mapping[str, Product],
    settings: Solvency,
    executor: Executor,
    place: str,
    samples: dict[str, Floats] | None = None,
    *,
    treaties: Treaties | None = None,
    position: dict[str, Floats] | None = None,
) -> xr.Dataset:
    """Revalue the book under each shock, and aggregate the losses. Messages call the scenarios `place`.

    For paired standard errors, `samples` receives the best estimate and each charge as (product, scenario),
    and `position` receives `position_samples`. All but the provisions are net of the `treaties`.
    """
    deterministic, groups = CertaintyEquivalent(source), Groups.of(source)
    curve = deterministic.spot_rates()
    each_rules = [settings, settings.under_other_rules()] if settings.compare_rules else [settings]
    markets = [market_shocks(one, source, *curve) for one in each_rules]
    indices = equity_indices(book, source, settings.bonds, place)
    shocked = {shock: shock.applied(source, indices, settings) for one in markets for shock in one.values()}
    prices, basic_prices = _yearly_prices(source, *curve, math.ceil(book.months / 12))
    can_lapse = np.array([not isinstance(products[name], GuaranteedFund) for name in book.products])
    affected: dict[str, Mask] = {}  # by life shock. The gross provision decides, for the net losses too.

    def revalue(book: Book, stage: str) -> _Revalued:
        life = life_shocks(book, settings, can_lapse[book.segment_product[book.segment]])
        advance = executor.progress(stage, 1 + len(shocked) + len(life))
        valuer = ProvisionValuer(book, source, executor.map, stage)
        base = valuer.value([(1, book)])
        run_off = RunOff.project(book, source, prices[:-1], groups, executor.map)
        advance(1)
        losses: dict[MarketShock | str, Floats] = {}
        for shock, scenarios in shocked.items():
            losses[shock] = (valuer.value([(1, book)], scenarios) if scenarios else base)[0] - base[0]
            advance(1)
        for name, life_shock in life.items():
            if name in affected:
                losses[name] = valuer.loss_on(life_shock, affected[name])
            else:
                losses[name], affected[name] = valuer.life_loss(life_shock, base)
            advance(1)
        return _Revalued(base[0], losses, run_off)

    stage = f"Solvency on {place}"
    gross = revalue(book, stage)
    net = revalue(net_of(book, treaties), f"{stage}, net of reinsurance") if treaties else gross
    valuer = ProvisionValuer(book, source, executor.map, stage)
    unit = valuer.by_product(book.account_value)
    held, *after = (
        groups.reduce(holdings(settings.assets, source, shock, settings, executor.map))
        for shock in (MarketShock(), *shocked)
    )
    asset_losses = {shock: held - values for shock, values in zip(shocked, after, strict=True)}

    def assess(revalued: _Revalued, rules: Solvency, market: dict[str, MarketShock]) -> _Assessed:
        losses = {name: revalued.losses[market.get(name, name)] for name in (*market, *affected)}
        exposure = Exposure(
            products=book.products,
            unit=unit,
            non_unit=groups.reduce(gross.non_unit),
            recoverables=groups.reduce(gross.non_unit - revalued.non_unit),
            losses={name: groups.reduce(loss) for name, loss in losses.items()},
            holdings=held,
            asset_losses={name: asset_losses[shock] for name, shock in market.items()},
            run_off=revalued.run_off,
            gross_run_off=gross.run_off,
            basic_prices=basic_prices[1:],
        )
        return _Assessed(losses, charges(losses, rules.correlations), position_samples(exposure, rules))

    main, *others = (assess(net, *pair) for pair in zip(each_rules, markets, strict=True))
    rows = [len(book) if shocked[shock] else 0 for shock in markets[0].values()]
    variables = lines(book) | _SHOCK.of(list(main.losses)) | _RISK.of(list(main.charges))
    variables |= _AFFECTED.of([*rows, *(mask.sum() for mask in affected.values())]) | main.variables(source)
    variables |= _provisions(unit, gross.non_unit, valuer.value([(1, book)], deterministic)[0], source)
    for other in others:
        variables |= {f"compared_{name}": values for name, values in other.variables(source).items()}
    if treaties:
        variables |= estimated(_RECOVERABLES, by_line(gross.non_unit - net.non_unit, source))
        variables |= on_basis("retained", estimated(_NET_ESTIMATE, by_line(unit + net.non_unit, source)))
        variables |= _gross_and_ceded(assess(gross, settings, markets[0]).position, main.position)
    if samples is not None:
        samples["best_estimate"] = unit + gross.non_unit
        samples |= {f"charge_{risk}": values for risk, values in main.charges.items()}
    if position is not None:
        by_risk = zip(main.charges, main.position["scr_charge"], strict=True)
        position |= main.position | {f"scr_charge_{risk}": row[None] for risk, row in by_risk}
    attrs = {"rules": settings.rules, "has_own_assets": int(held.any())}
    if settings.compare_rules:
        attrs["compared_rules"] = each_rules[1].rules
    return xr.Dataset(variables, attrs=attrs)


def _gross_and_ceded(gross: dict[str, Floats], net: dict[str, Floats]) -> dict[str, xr.Variable]:
    before = position_variables({name: gross[name] for name in _ALSO_GROSS})
    ceded = position_variables({name: gross[name] - net[name] for name in _ALSO_GROSS})
    return on_basis("gross", before) | on_basis("ceded", ceded)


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
