"""From the losses under each shock to the risk margin, own funds, the capital requirement and their ratio."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from esg.arrays import Floats
from esg.core.variables import Variable
from esg.estimate import mean_and_error
from liabilities.capital.run_off import RunOff
from liabilities.capital.settings import Solvency
from liabilities.capital.standard_formula import charges, mean_loss
from liabilities.risk.revaluation import estimated

_RISK_MARGIN = Variable("risk_margin", ("line",), "money", "Risk margin", "The cost of the run-off's capital")
_PROVISIONS = Variable(
    "technical_provisions", ("line",), "money", "Technical provisions", "Best estimate plus risk margin"
)
_RUN_OFF = Variable(
    "run_off_capital", ("year",), "money", "Capital", "The risk margin's capital at the start of each year"
)
_ASSET_LOSS = Variable("asset_loss", ("shock",), "money", "Loss", "The fall in the insurer's own assets")
_NET_LOSS = Variable("own_funds_loss", ("shock",), "money", "Loss", "The fall in own funds")
_NET_CHARGE = Variable("scr_charge", ("risk",), "money", "Charge", "The charge with the insurer's own assets")
_FIGURES = (
    Variable("own_cash", (), "money", "Cash", "The insurer's own cash"),
    Variable("own_bonds", (), "money", "Bonds", "The market value of the insurer's own bonds"),
    Variable("own_equity", (), "money", "Equity", "The market value of the insurer's own equity"),
    Variable("own_hedges", (), "money", "Hedges", "The value of the derivatives held"),
    Variable("other_liabilities", (), "money", "Other liabilities", "Liabilities outside the book"),
    Variable("own_funds", (), "money", "Own funds", "Assets less technical provisions and other liabilities"),
    Variable("basic_scr", (), "money", "Basic capital requirement", "Market and life risk, aggregated"),
    Variable("operational_risk", (), "money", "Operational risk", "The charge for operational risk"),
    Variable("scr", (), "money", "Capital requirement", "The basic requirement plus operational risk"),
    Variable("solvency_ratio", (), "share", "Solvency ratio", "Own funds over the capital requirement"),
)


class Exposure(NamedTuple):
    """What the projections found. Each array is by (row, group of scenarios), and is linear in its errors."""

    products: tuple[str, ...]
    unit: Floats  # by product
    non_unit: Floats  # by product, gross
    recoverables: Floats  # by product
    losses: dict[str, Floats]  # by product, net of the recoverables' gain
    holdings: Floats  # cash, bonds, equity and hedges
    asset_losses: dict[str, Floats]  # by holding, for the market shocks
    run_off: RunOff
    gross_run_off: RunOff  # Operational risk's volumes take no credit for reinsurance.
    basic_prices: Floats  # P(0, t + 1) for each year t, without the volatility adjustment


def position_samples(exposure: Exposure, settings: Solvency) -> dict[str, Floats]:
    """The figures that follow from the losses, by (row, group), with errors by the delta method."""
    on_expenses, on_other_life = settings.operational.volumes(exposure.products, exposure.gross_run_off)
    capital = _run_off_capital(exposure, settings, on_expenses, on_other_life)
    costs = settings.cost_of_capital_by_year(len(capital)) * exposure.basic_prices
    risk_margin = np.tensordot(costs, capital, axes=1)

    nothing = np.zeros_like(exposure.holdings)
    asset_losses = {name: _total(exposure.asset_losses.get(name, nothing)) for name in exposure.losses}
    losses = {name: _total(loss) + asset_losses[name] for name, loss in exposure.losses.items()}
    by_risk = charges(losses, settings.correlations)
    basic = by_risk["total"]
    operational = settings.operational.charge(_total(on_expenses[0]), _total(on_other_life[0]), basic)
    requirement = basic + operational
    other = np.full_like(basic, settings.assets.other_liabilities)
    own_assets = _total(exposure.holdings) + _total(exposure.recoverables)
    own_funds = own_assets - other - _total(exposure.non_unit + risk_margin)
    required = mean_loss(requirement) or np.nan
    ratio = (own_funds - mean_loss(own_funds) * (requirement / required - 1)) / required

    figures = np.vstack([exposure.holdings, other, own_funds, basic, operational, requirement, ratio])
    return {variable.name: values[None] for variable, values in zip(_FIGURES, figures, strict=True)} | {
        _RISK_MARGIN.name: risk_margin,
        _PROVISIONS.name: exposure.unit + exposure.non_unit + risk_margin,
        _RUN_OFF.name: capital.sum(axis=1),
        _ASSET_LOSS.name: np.vstack(list(asset_losses.values())),
        _NET_LOSS.name: np.vstack(list(losses.values())),
        _NET_CHARGE.name: np.vstack(list(by_risk.values())),
    }


def position_variables(samples: dict[str, Floats]) -> dict[str, xr.Variable]:
    """Label the means and standard errors of any of `position_samples`."""
    variables: dict[str, xr.Variable] = {}
    for variable in (*_FIGURES, _RISK_MARGIN, _PROVISIONS, _RUN_OFF, _ASSET_LOSS, _NET_LOSS, _NET_CHARGE):
        if (rows := samples.get(variable.name)) is None:
            continue
        if variable.dims == ("line",):
            rows = np.vstack([rows, _total(rows)])
        estimates = estimated(variable._replace(dims=variable.dims or ("one",)), _estimates(rows))
        variables |= {name: one if variable.dims else one[0] for name, one in estimates.items()}
    return variables


def _run_off_capital(
    exposure: Exposure, settings: Solvency, on_expenses: Floats, on_other_life: Floats
) -> Floats:
    """The capital of an undertaking that takes the book over and hedges it, by (year, product, group)."""
    drivers = settings.drivers.model_dump()
    losses = {}
    for name, loss in exposure.losses.items():
        if name in drivers:
            losses[name] = exposure.run_off.of(loss, drivers[name])
        else:
            share = settings.unavoidable_equity if name.startswith("equity") else 0
            losses[name] = exposure.run_off.of(share * loss, drivers["equity"])
    capital = []
    for year, volumes in enumerate(zip(on_expenses, on_other_life, strict=True)):
        basic = charges({name: loss[year] for name, loss in losses.items()}, settings.correlations)["total"]
        capital.append(basic + settings.operational.charge(*volumes, basic))
    return np.array(capital)


def _total(rows: Floats) -> Floats:
    return rows.sum(axis=0, keepdims=True)


def _estimates(rows: Floats) -> Floats:
    """The means and standard errors. An amount that is the same in every group has no error."""
    means, errors = mean_and_error(rows)
    return np.array([means, np.where(errors <= 1e-13 * abs(means), 0, errors)])
