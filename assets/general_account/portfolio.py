"""The insurer's own assets: cash and bonds that take in a book's income and pay its claims.

Bonds are free of default, carried at market value and traded without cost. So the account is self-financing
but for the book's flows and the spread on its loans.
"""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from esg.arrays import Floats, Ints
from esg.core.errors import InputError
from esg.core.spec import Fee, Number, Share, Spec, Whole
from esg.models.rates import Rates, decay_integral
from esg.paths import Paths, Source
from esg.scenarios.cube import InMemory

Amount = Annotated[Number, Field(ge=-1e18, le=1e18)]


class Bond(Spec):
    """`face` is repaid after `maturity` years, to the nearest month. Yearly coupons count back from then."""

    face: Annotated[Amount, Field(gt=0)]
    maturity: Annotated[Number, Field(gt=0, le=100)]
    coupon: Fee = 0


class GeneralAccount(Spec):
    """The `[general_account]` table. Between year ends every flow goes through cash, at the short rate.

    At a year end, cash above `cash_share` of the account's value buys par bonds of `reinvest_years`, if that
    is given. Cash below it is made up by selling a share of every bond, unless `when_short` is "borrow".
    An overdraft that remains costs `borrowing_spread` over the short rate for the coming year.
    """

    cash: Amount = 0
    bonds: tuple[Bond, ...] = ()
    reinvest_years: Annotated[Whole, Field(ge=1, le=100)] | None = None
    cash_share: Share = 0
    when_short: Literal["sell", "borrow"] = "sell"
    borrowing_spread: Fee = 0


def check_account(account: GeneralAccount, source: Source) -> None:
    if not (account.bonds or account.reinvest_years):
        return
    if source.model is None or (isinstance(source, InMemory) and source.paths(range(1)).short_rate is None):
        raise InputError(
            "has no model of interest rates to price the general account's bonds with. Hold only cash, by "
            "leaving out bonds and reinvest_years, or use a set that tailcube simulates"
        )


def opening_bonds(account: GeneralAccount, rates: Rates) -> tuple[float, float]:
    """The bonds' value today, and minus its derivative by a parallel shift of the continuous zero rates."""
    payments = _payments(account)
    months = np.arange(len(payments))
    values = payments * rates.discount(months / 12)
    return float(values.sum()), float(values @ months / 12)


def market_values(
    account: GeneralAccount, paths: Paths, steps: slice, ends: Ints, flows: Floats, *, at_once: bool = False
) -> Floats:
    """The account's value (end, scenario) at the months `ends`: 0, the year ends and the last month.

    `steps` picks the months from the paths' times. `flows` (period, scenario) is the net income between the
    ends, discounted to time 0. With `at_once` the account trades at time 0 too.
    """
    discount, count = paths.discount[steps], len(paths.scenarios)
    payments, term = _payments(account), account.reinvest_years or 0
    bought = 12 * np.arange(1, len(ends) + term) if term else np.empty(0, int)
    dates = np.union1d(np.flatnonzero(payments), bought)
    due = np.zeros((len(dates), count))
    due[np.isin(dates, np.flatnonzero(payments))] = payments[payments > 0, None]
    lasts = np.searchsorted(dates, np.maximum(ends + 12 * term, len(payments)), "right")
    held = list(map(slice, np.searchsorted(dates, ends, "right"), lasts))
    cash, values = np.full(count, float(account.cash)), np.empty((len(ends), count))
    for k, prices in enumerate(_prices(paths, steps, ends, dates, held)):
        if k:
            paid = slice(held[k - 1].start, held[k].start)
            cash *= np.where(cash < 0, np.exp(account.borrowing_spread * (ends[k] - ends[k - 1]) / 12), 1)
            income = flows[k - 1] + (due[paid] * discount[dates[paid]]).sum(axis=0)
            cash = (cash * discount[ends[k - 1]] + income) / discount[ends[k]]
        values[k] = cash + (due[held[k]] * prices).sum(axis=0)
        if len(prices) and (k or at_once) and k + 1 < len(ends):
            _trade(account, cash, due[held[k]], prices, dates[held[k]] - ends[k])
    return values


def earned_index(account: GeneralAccount, paths: Paths, steps: slice, ends: Ints) -> Floats:
    """What 1 grows to, invested today by the account's rule and left alone."""
    flows = np.zeros((len(ends) - 1, 1))
    return market_values(account.replace(cash=1, bonds=()), paths, steps, ends, flows, at_once=True)


def _payments(account: GeneralAccount) -> Floats:
    """What the starting bonds pay, by month from 0."""
    months = [max(1, round(12 * bond.maturity)) for bond in account.bonds]
    payments = np.zeros(max(months, default=0) + 1)
    for bond, last in zip(account.bonds, months, strict=True):
        payments[last:0:-12] += bond.face * bond.coupon
        payments[last] += bond.face
    return payments


def _prices(paths: Paths, steps: slice, ends: Ints, dates: Ints, held: list[slice]) -> Iterator[Floats]:
    """At each end, the prices (date, scenario) of 1 paid on each of the dates `held`."""
    if not len(dates):
        yield from np.empty((len(ends), 0, 1))
        return
    assert paths.model is not None and paths.short_rate is not None
    rates, tenors = paths.model.rates, np.maximum(dates - ends[:, None], 0) / 12
    at_zero, durations = rates.bond_price(ends[:, None] / 12, tenors, 0), decay_integral(rates.speed, tenors)
    for k, short_rate in enumerate(paths.short_rate[steps][ends]):
        yield at_zero[k, held[k], None] * np.exp(-durations[k, held[k], None] * short_rate)


def _trade(account: GeneralAccount, cash: Floats, due: Floats, prices: Floats, months_left: Ints) -> None:
    """Buy or sell bonds, changing `cash` and `due` in place."""
    bonds = (due * prices).sum(axis=0)
    spare = cash - account.cash_share * np.maximum(cash + bonds, 0)
    if account.when_short == "sell":
        sold = np.clip(-spare, 0, np.maximum(bonds, 0))
        due *= 1 - sold / np.where(bonds > 0, bonds, 1)
        cash += sold
    if account.reinvest_years:
        coupons = np.searchsorted(months_left, 12 * np.arange(1, account.reinvest_years + 1))
        face = np.maximum(spare, 0)
        due[coupons] += face * (1 - prices[coupons[-1]]) / prices[coupons].sum(axis=0)
        due[coupons[-1]] += face
        cash -= face
