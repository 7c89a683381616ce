"""The insurer's own assets as they are expected to stand at the closing date."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from assets.general_account.own_assets import OwnAssets
from assets.general_account.portfolio import GeneralAccount
from liabilities.change.expected import Expected
from liabilities.change.valuation import Valuation

_Holder = TypeVar("_Holder", GeneralAccount, OwnAssets)


def has_own_assets(valuation: Valuation) -> bool:
    """Whether Solvency II has any of the insurer's assets to count in own funds."""
    if valuation.solvency is None:
        return False
    held = valuation.solvency.assets
    return any((held.cash, held.bonds, held.equity_type_1, held.equity_type_2, held.hedges))


def with_assets_of(valuation: Valuation, other: Valuation) -> Valuation:
    solvency = valuation.solvency
    if solvency and other.solvency:
        solvency = solvency.model_copy(update={"assets": other.solvency.assets})
    return replace(valuation, solvency=solvency, general_account=other.general_account)


def with_assets_rolled(valuation: Valuation, period: Expected) -> Valuation:
    """Everything earns the forward rates, and cash takes the book's income. Hedges stay as written."""
    account, solvency = valuation.general_account, valuation.solvency
    if account and (account.cash or account.bonds):
        account = _rolled(account, period)
    if solvency and has_own_assets(valuation):
        held = _rolled(solvency.assets, period)
        equity = {key: getattr(held, key) * period.accumulation for key in ("equity_type_1", "equity_type_2")}
        solvency = solvency.model_copy(update={"assets": held.model_copy(update=equity)})
    return replace(valuation, general_account=account, solvency=solvency)


def _rolled(held: _Holder, period: Expected) -> _Holder:
    months = len(period.discount) - 1
    if months == 0:
        return held
    cash, bonds = (held.cash or 0) + period.pv_net_income, []
    for bond in held.bonds or ():
        last = max(1, round(12 * bond.maturity))
        coupon_dates = np.arange(last, 0, -12)
        cash += bond.face * bond.coupon * period.discount[coupon_dates[coupon_dates <= months]].sum()
        if last <= months:
            cash += bond.face * period.discount[last]
        else:
            bonds.append(bond.replace(maturity=(last - months) / 12))
    return held.model_copy(update={"cash": float(cash * period.accumulation), "bonds": tuple(bonds)})
