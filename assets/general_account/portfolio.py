"""The general account: the insurer's own cash and bonds, which receive a book's income and pay its claims.

Bonds are default-free, carried at market value and traded without cost. The account is therefore
self-financing, apart from the book's cash flows and the spread paid on borrowing.
"""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from esg.arrays import Floats, Ints
from esg.core.errors import InputError
from esg.core.spec import Fee, Number, Share, Spec, Whole
from esg.models.scenario_set import ScenarioSet
from esg.paths import Paths, Source
from esg.scenarios.cube import has_curves
from esg.scenarios.model_state import with_curves

Amount = Annotated[Number, Field(ge=-1e18, le=1e18)]


class CouponBond(Spec):
    """A default-free fixed-coupon bond that the general account holds on the valuation date.

    Examples
    --------
    >>> CouponBond(face=8000, coupon=0.03, maturity=7).coupon
    0.03
    """

    face: Annotated[Amount, Field(gt=0)]
    """The amount repaid at maturity, in money."""
    maturity: Annotated[Number, Field(gt=0, le=100)]
    """The remaining term in years. It is rounded to the nearest month."""
    coupon: Fee = 0
    """The annual coupon, as a decimal share of `face`. Coupon dates are counted back from maturity."""


class GeneralAccount(Spec):
    """The insurer's own assets and their investment strategy: the `[general_account]` table of a run file.

    The account receives guarantee fees and charges, and pays claims and expenses. It trades on the valuation
    date and at year ends. In between, all cash flows go through cash, which earns or pays the short rate. It
    pays no tax or dividends. Bonds are priced by the set's rate model or its yields; with neither, they need
    `pricing`.

    Examples
    --------
    >>> account = GeneralAccount(cash=2000, bonds=[CouponBond(face=8000, maturity=7)], reinvest_years=5)
    >>> account.when_short
    'sell'
    """

    cash: Amount = 0
    """Cash on the valuation date, in money. A negative amount is a loan."""
    bonds: tuple[CouponBond, ...] = ()
    """The bonds held on the valuation date."""
    reinvest_years: Annotated[Whole, Field(ge=1, le=100)] | None = None
    """The term, in years, of the par bonds bought with cash in excess of `cash_share`, on the valuation date
    and at each year end. By default excess cash stays in cash."""
    cash_share: Share = 0
    """The decimal share of the account's market value to keep in cash."""
    when_short: Literal["sell", "borrow"] = "sell"
    """What to do at a year end when cash is below `cash_share`: "sell" the same proportion of every bond, or
    "borrow" and keep the bonds."""
    borrowing_spread: Fee = 0
    """The annual spread over the short rate, as a decimal, paid for the next year on a negative cash balance
    at a year end."""
    pricing: str | None = None
    """The name of the risk-neutral scenario set whose rate model prices the bonds along sets that have
    neither a rate model nor yields, from each path's short rate. In memory, pass the set itself as the
    argument `pricing`."""


def check_account(account: GeneralAccount, source: Source, pricing: ScenarioSet | None = None) -> None:
    """Refuse bonds if the scenario set cannot price them."""
    if (account.bonds or account.reinvest_years) and pricing is None and not has_curves(source):
        raise InputError(
            "the scenario set has no interest rate model and no yields to price the general account's bonds. "
            "Give it yields, give the account a risk-neutral set as its pricing, or remove bonds and "
            "reinvest_years to hold only cash"
        )


def opening_bonds(
    account: GeneralAccount, source: Source, pricing: ScenarioSet | None = None
) -> tuple[float, float]:
    """The opening bonds' market value, and the account's money duration once it has made today's trades."""
    due = np.pad(_payments(account), (0, 12 * (account.reinvest_years or 0)))[:, None]
    months = np.arange(len(due))
    first = source.paths(range(1))
    if pricing is None or first.has_curves:
        prices = first.todays_prices(months / 12)[:, None]
    else:
        prices = with_curves(first, pricing).curves.prices(0, months[:, None] / 12)
    value = float((due * prices).sum())
    _rebalance(account, np.full(1, float(account.cash)), due, prices, months)
    return value, float((due * prices)[:, 0] @ months / 12)


def market_values(
    account: GeneralAccount,
    paths: Paths,
    steps: slice,
    ends: Ints,
    flows: Floats,
    start: Floats | None = None,
) -> Floats:
    """The account's market value at the months `ends` (0, each year end, the last month), by scenario.

    `steps` selects month ends from the paths' times. `flows` (period, scenario) is the net income between the
    ends, discounted to time 0. `start` replaces the account's opening value, by scenario: cash makes up the
    difference from the bonds, and if they are worth more than `start` only that share of them is held.
    """
    discount = paths.discount[steps]
    count = len(paths.scenarios)
    payments = _payments(account)
    term = account.reinvest_years or 0
    reinvestment_dates = 12 * np.arange(1, len(ends) + term) if term else np.empty(0, int)
    dates = np.union1d(np.flatnonzero(payments), reinvestment_dates)
    due = np.zeros((len(dates), count))  # what the bonds held will pay on each date
    due[np.isin(dates, np.flatnonzero(payments))] = payments[payments > 0, None]
    stops = np.searchsorted(dates, np.maximum(ends + 12 * term, len(payments)), "right")
    held = list(map(slice, np.searchsorted(dates, ends, "right"), stops))
    cash = np.full(count, float(account.cash))
    values = np.empty((len(ends), count))
    for k, prices in enumerate(_zero_coupon_prices(paths, steps, ends, dates, held)):
        if k == 0 and start is not None:
            bonds = (due[held[0]] * prices).sum(axis=0)
            kept = np.clip(start, 0, bonds)
            due *= kept / np.where(bonds > 0, bonds, 1)
            cash = start - kept
        if k > 0:
            paid = slice(held[k - 1].start, held[k].start)
            cash *= np.where(cash < 0, np.exp(account.borrowing_spread * (ends[k] - ends[k - 1]) / 12), 1)
            income = flows[k - 1] + (due[paid] * discount[dates[paid]]).sum(axis=0)
            cash = (cash * discount[ends[k - 1]] + income) / discount[ends[k]]
        values[k] = cash + (due[held[k]] * prices).sum(axis=0)
        if len(prices) and k + 1 < len(ends):
            _rebalance(account, cash, due[held[k]], prices, dates[held[k]] - ends[k])
    return values


def _payments(account: GeneralAccount) -> Floats:
    """The opening bonds' coupons and redemptions, by month from time 0."""
    months = [max(1, round(12 * bond.maturity)) for bond in account.bonds]
    payments = np.zeros(max(months, default=0) + 1)
    for bond, last in zip(account.bonds, months, strict=True):
        payments[last:0:-12] += bond.face * bond.coupon
        payments[last] += bond.face
    return payments


def _zero_coupon_prices(
    paths: Paths, steps: slice, ends: Ints, dates: Ints, held: list[slice]
) -> Iterator[Floats]:
    """At each year end, the zero-coupon prices (date, scenario) for the payment dates in `held`."""
    if not len(dates):
        yield from np.empty((len(ends), 0, 1))
        return
    at_ends = np.arange(len(paths.times))[steps][ends]
    intercepts, loadings = paths.curves.coefficients(at_ends, np.maximum(dates - ends[:, None], 0) / 12)
    for k, step in enumerate(at_ends):
        yield np.exp(intercepts[k, held[k], None] - loadings[:, k, held[k]].T @ paths.curves.state[:, step])


def _rebalance(account: GeneralAccount, cash: Floats, due: Floats, prices: Floats, months_left: Ints) -> None:
    """Buy or sell bonds, changing `cash` and `due` in place."""
    bonds = (due * prices).sum(axis=0)
    excess_cash = cash - account.cash_share * np.maximum(cash + bonds, 0)
    if account.when_short == "sell":
        sold = np.clip(-excess_cash, 0, np.maximum(bonds, 0))
        due *= 1 - sold / np.where(bonds > 0, bonds, 1)
        cash += sold
    if account.reinvest_years:
        coupons = np.searchsorted(months_left, 12 * np.arange(1, account.reinvest_years + 1))
        face = np.maximum(excess_cash, 0)
        due[coupons] += face * (1 - prices[coupons[-1]]) / prices[coupons].sum(axis=0)
        due[coupons[-1]] += face
        cash -= face
