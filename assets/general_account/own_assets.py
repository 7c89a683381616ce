"""The insurer's own bonds, equity and hedge positions, and their value today on a scenario set."""

from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from assets.general_account.portfolio import Amount, CouponBond, GeneralAccount, opening_bonds
from esg.arrays import Floats
from esg.core.errors import InputError, suggest
from esg.core.parallel import Mapper, spans
from esg.core.spec import Number, Rate, Spec, Years, decimal_between
from esg.curves.bonds import par_bond
from esg.paths import Paths, Source, chunk_size
from esg.pricing.black import payoff
from esg.pricing.swaption_contract import PaymentsPerYear
from esg.pricing.swaptions import SwaptionOption, Swaptions
from esg.scenarios.cube import has_curves


class HeldFutures(Spec):
    """A position in index futures. It is settled daily, so it is worth nothing until the index moves."""

    kind: Literal["futures"] = "futures"
    """Selects this position in a run file."""
    index: str
    """The name of the equity index in the scenario set."""
    notional: Amount
    """Today's value of the underlying, in money. It is negative for a short position."""


class HeldOption(Spec):
    """A position in European options on an index, valued on the scenarios."""

    kind: Literal["put", "call"]
    """Selects this position in a run file."""
    index: str
    """The name of the equity index in the scenario set."""
    notional: Amount
    """Today's value of the underlying, in money. It is negative for options sold."""
    strike: Annotated[Number, decimal_between(0, 5)] = 1
    """The strike, as a decimal share of the index's level today."""
    expiry: Years
    """The time to expiry, in years. It is rounded to the scenarios' nearest step."""
    dividend_yield: Rate = 0
    """The continuous yield, as a decimal, by which the option's index lags the set's total-return index."""


class _SwapTerms(Spec):
    side: SwaptionOption
    """Whether the insurer pays the fixed rate ("payer") or receives it ("receiver")."""
    notional: Amount
    """The swap's notional, in money."""
    fixed_rate: Rate
    """The yearly fixed rate, as a decimal."""
    tenor: Years
    """The length of the swap, in years."""
    payments_per_year: PaymentsPerYear = 1
    """The number of fixed payments a year."""


class HeldSwap(_SwapTerms):
    """An interest rate swap that is running. Its floating leg is taken at par, and accruals are left out."""

    kind: Literal["swap"] = "swap"
    """Selects this position in a run file."""


class HeldSwaption(_SwapTerms):
    """A European swaption, valued on the scenarios."""

    kind: Literal["swaption"] = "swaption"
    """Selects this position in a run file."""
    expiry: Years
    """The time to expiry, in years. It is rounded to the scenarios' nearest step."""


Position = Annotated[HeldFutures | HeldOption | HeldSwap | HeldSwaption, Field(discriminator="kind")]


class OwnAssets(Spec):
    """What the insurer holds beside the policyholders' accounts: the `[solvency.assets]` table of a run file.

    Examples
    --------
    >>> short = {"kind": "futures", "index": "index", "notional": -500}
    >>> OwnAssets(cash=1000, bonds=[{"face": 8000, "maturity": 7}], hedges=[short]).hedges[0].notional
    -500.0
    """

    cash: Amount | None = None
    """Cash, in money. Default: the general account's."""
    bonds: tuple[CouponBond, ...] | None = None
    """Default-free bonds. Default: the general account's."""
    equity_type_1: Amount = 0
    """The market value of type 1 equity, in money."""
    equity_type_2: Amount = 0
    """The market value of type 2 equity, in money."""
    hedges: tuple[Position, ...] = ()
    """The derivatives held on the valuation date. No later trade is assumed."""
    other_liabilities: Annotated[Amount, Field(ge=0)] = 0
    """Liabilities other than the book's technical provisions, in money. They are not shocked."""

    def with_account(self, account: GeneralAccount | None) -> "OwnAssets":
        """Take the cash and bonds that are not given from the general account."""
        if account is None:
            return self
        missing = [name for name in ("cash", "bonds") if getattr(self, name) is None]
        return self.replace(**{name: getattr(account, name) for name in missing})

    @property
    def indices(self) -> list[str]:
        """The equity indices that the hedges refer to."""
        return [one.index for one in self.hedges if isinstance(one, HeldFutures | HeldOption)]


def check_own_assets(assets: OwnAssets, source: Source, indices: list[str]) -> None:
    """Refuse holdings that the set cannot value. `indices` are its equity indices."""
    has_swaps = any(isinstance(one, _SwapTerms) for one in assets.hedges)
    if (assets.bonds or has_swaps) and not has_curves(source):
        raise InputError("the set has no interest rate model and no yields to price bonds and swaps")
    for name in assets.indices:
        if name not in indices:
            raise InputError(f"a hedge is on '{name}', which is no equity index; {suggest(name, indices)}")
    for one in assets.hedges:
        if isinstance(one, HeldOption | HeldSwaption) and one.expiry > source.times[-1] + 1e-9:
            raise InputError(
                f"a {one.kind} expires at {one.expiry:g} years, but the scenarios end at "
                f"{source.times[-1]:.4g}. Give the set more years"
            )


def bonds_value(assets: OwnAssets, source: Source) -> float:
    """The bonds' market value, after any shift of rates that the source has."""
    return opening_bonds(GeneralAccount(bonds=assets.bonds), source)[0] if assets.bonds else 0.0


def hedges_value(assets: OwnAssets, source: Source, jumps: dict[str, float], mapper: Mapper) -> Floats:
    """The hedges' value by scenario. `jumps` are the relative moves that the source's indices have made."""
    value = np.zeros(source.count)
    options = []
    for one in assets.hedges:
        if isinstance(one, HeldFutures):
            value += one.notional * jumps.get(one.index, 0)
        elif isinstance(one, HeldSwap):
            leg = par_bond(one.tenor, one.fixed_rate, one.payments_per_year)
            received = leg.payments @ source.paths(range(1)).todays_prices(leg.times) - 1
            value += one.notional * (received if one.side == "receiver" else -received)
        else:
            options.append(one)
    if options:
        chunks = spans(source.count, chunk_size(source))
        value += np.concatenate(list(mapper(partial(_options_value, options, source), chunks)))
    return value


def _options_value(options: list[HeldOption | HeldSwaption], source: Source, scenarios: range) -> Floats:
    paths = source.paths(scenarios)
    return np.sum([one.notional * _discounted_payoff(one, paths) for one in options], axis=0)


def _discounted_payoff(option: HeldOption | HeldSwaption, paths: Paths) -> Floats:
    step = max(1, int(abs(paths.times - option.expiry).argmin()))
    expiry = paths.times[step]
    if isinstance(option, HeldSwaption):
        terms = expiry, option.tenor, option.fixed_rate, option.payments_per_year
        return np.asarray(Swaptions(paths.todays_prices, *terms).discounted_payoffs(paths, option.side)[0])
    index = paths.equity[paths.assets.index(option.index)]
    level = index[step] / index[0] * np.exp(-option.dividend_yield * expiry)
    return np.asarray(paths.discount[step] * payoff(option.kind, level, option.strike))
