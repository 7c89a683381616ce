"""What a fund loses to trading and to carry beside its manager's fee, and what its lenders lose to it."""

import math
from typing import Any

import numpy as np

from assets.funds.formula import FormulaFund
from assets.funds.prices import month_ends, monthly_growth, unit_prices
from assets.funds.rules import Cppi, FixedMix, Fund, MultiTargetVol
from esg.arrays import Floats
from esg.paths import Paths


def has_costs(fund: Fund) -> bool:
    return _without_costs(fund) != fund or _can_default(fund)


def monthly_costs(fund: Fund, paths: Paths, months: int) -> Floats | None:
    """The costs at each month's end per unit invested at its start, by month and scenario, if it has any.

    They are the growth that the same rule would have without transaction costs, carry and the fee of an
    underlying fund, less the fund's own growth, both before its fee. Where the rule reacts to its own price,
    as CPPI does, this is exact on average but not on each path.

    A loss beyond the fund's whole value falls on its lenders, and is a negative cost. Money that is later
    paid into the empty fund is lost, and is a cost.
    """
    if not has_costs(fund):
        return None
    growth, costless = monthly_growth(fund, paths, months), _without_costs(fund)
    if costless == fund and growth.all():
        return None
    ends = month_ends(paths, months)
    prices, discount = unit_prices(costless, paths, floored=False)[ends], paths.discount[ends]
    before_fee = math.exp(fund.fee / 12)
    as_cash = np.broadcast_to(discount[:-1] / discount[1:], growth.shape).astype(float)
    solvent = np.minimum.accumulate(prices[:-1]) > 0
    free_growth = np.divide(prices[1:] * before_fee, prices[:-1], out=as_cash, where=solvent)
    return np.asarray(free_growth - growth * before_fee)


def _can_default(fund: Fund) -> bool:
    """Whether the fund may borrow or sell short, and so lose more than all of its value."""
    match fund:
        case FormulaFund():
            return not fund.long_only or fund.max_exposure is None or fund.max_exposure > 1
        case Cppi():
            return fund.cap > 1 or (fund.underlying is not None and _can_default(fund.underlying))
        case FixedMix():
            cap, weights = 1.0, list(fund.weights.values()) if fund.weights else [fund.weight or 0.0]
        case MultiTargetVol():
            cap, weights = fund.cap, list(fund.weights.values())
        case _:
            cap, weights = fund.cap, [1.0]
    return min(weights) < 0 or cap * sum(weights) > 1 + 1e-9


def _without_costs(fund: Fund) -> Fund:
    changes: dict[str, Any] = {}
    if fund.transaction_cost:
        changes["transaction_cost"] = 0.0
    if isinstance(fund, MultiTargetVol) and any(fund.carry.values()):
        changes["carry"] = {}
    underlying = fund.underlying if isinstance(fund, Cppi) else None
    if underlying and (underlying.fee or _without_costs(underlying) != underlying):
        changes["underlying"] = _without_costs(underlying).replace(fee=0.0)
    return fund.replace(**changes) if changes else fund
