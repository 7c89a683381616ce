"""A book of policies, resolved once into the plain arrays that the kernel projects."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from itertools import compress
from typing import Annotated, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, StrictBool

from assets.funds.rules import Fund
from esg.arrays import Floats, Ints
from esg.core.errors import InputError, suggest
from esg.core.spec import Spec, Whole, increasing
from liabilities.engine.layout import BALANCE, COHORT, NEVER, WITHDRAWAL, Records, Tables
from liabilities.inforce.amounts import Accounts, fill_amounts, read_accounts
from liabilities.inforce.cohorts import check_annuity_ages, fill_ends, fill_lives
from liabilities.inforce.columns import ACCOUNT_IN, COLUMNS
from liabilities.inforce.rows import Default, Rows, otherwise
from liabilities.inforce.terms import OLDEST, guarantees, policy_years, rates_by_age, resolve_terms
from liabilities.inforce.timeline import duration_and_term, read_life
from liabilities.inforce.withdrawals import split_by_start
from liabilities.mortality.basis import Mortality
from liabilities.plausibility.review import implausible_values
from liabilities.products.kinds import Product
from liabilities.products.riders import Period

SEVERAL = "several"
_Name = TypeVar("_Name")
_SnapshotYears = Annotated[tuple[Annotated[Whole, Field(ge=1)], ...], increasing("snapshot_years")]


class Projection(Spec):
    """The `[projection]` table of a run file."""

    horizon_years: Period | None = None
    """The years after which the projection ends, even if lives are in force. The remaining accounts are then
    paid out, and later claims and fees are excluded with a warning. By default the scenarios must last as
    long as the policies."""
    valuation_date: date | None = None
    """The date of time 0. It is needed for policies with dates, and for mortality improvement, which rounds
    it to the nearest start of a month."""
    snapshot_years: _SnapshotYears = (5, 10, 15)
    """The projection years at whose end each fund's accounts and benefit bases are stored for every
    scenario."""
    # Excluded from dumps, so that it does not change the hash that identifies a book.
    control_variates: Annotated[StrictBool, Field(exclude=True)] = False
    """Whether to reduce the standard errors of risk-neutral means with control variates. External sets and
    sets of fewer than 128 scenarios go without, with a warning."""


@dataclass(frozen=True)
class Book:
    """Policies in the order of their table. A segment is the policies of one product in one fund.

    The first six fields describe the dimensions of the results, and `select` leaves them unchanged.
    """

    months: int
    products: tuple[str, ...]
    funds: dict[str, Fund]
    segments: tuple[tuple[str, str], ...]  # (product, fund), with the fund SEVERAL for multi-fund accounts
    snapshot_years: tuple[int, ...]
    cut_off: bool  # whether lives are still in force at the horizon
    warnings: tuple[str, ...]
    defaults: tuple[Default, ...]  # the columns that took a default in some rows
    tables: Tables
    terms: Records
    cohorts: Records
    policy_ids: NDArray[np.object_]
    positions: Ints  # of each policy in the whole book
    starts: Ints  # policy i has the cohorts starts[i] to starts[i + 1] − 1
    shares: Floats  # (policy, fund) of multi-fund accounts; without columns if there are none

    def __len__(self) -> int:
        return len(self.policy_ids)

    def select(self, policies: slice | Ints | list[int]) -> Self:
        first = self.starts[:-1][policies]
        sizes = self.starts[1:][policies] - first
        starts = np.append(0, sizes.cumsum())
        cohorts = self.cohorts[np.repeat(first - starts[:-1], sizes) + np.arange(starts[-1])]
        cohorts["policy"] = np.repeat(np.arange(len(sizes)), sizes)
        used, cohorts["terms"] = np.unique(cohorts["terms"], return_inverse=True)
        return replace(
            self,
            terms=self.terms[used],
            cohorts=cohorts,
            policy_ids=self.policy_ids[policies],
            positions=self.positions[policies],
            starts=starts,
            shares=self.shares[policies],
        )

    @property
    def segment(self) -> Ints:
        """Each policy's index in `segments`."""
        return self.cohorts["segment"][self.starts[:-1]].astype(int)

    @property
    def segment_product(self) -> Ints:
        """Each segment's index in `products`."""
        return np.array([self.products.index(product) for product, _ in self.segments])

    @property
    def count(self) -> Floats:
        return self._times_count(1.0)

    @property
    def account_value(self) -> Floats:
        """Each policy's account today, times its count."""
        return self._times_count(self.cohorts["account"])

    @property
    def benefit_base(self) -> Floats:
        """Each policy's largest base, times its count. A remaining balance replaces the withdrawal base."""
        bases = self.cohorts["base"].copy()
        bases[guarantees(self.terms)[self.cohorts["terms"], BALANCE], WITHDRAWAL] = 0
        return self._times_count(bases.max(axis=1))

    @property
    def surrender_value(self) -> Floats:
        """Each policy's account less the current policy year's surrender charge, times its count."""
        variant = self.cohorts["terms"]
        table = self.tables.policy_years["surrender_charge"]
        year = np.minimum(self.cohorts["duration"] // 12, table.shape[1] - 1)
        charge = otherwise(
            self.terms["surrender_charge"][variant], table[self.terms["product"][variant], year]
        )
        return self._times_count(self.cohorts["account"] * (1 - charge))

    def _times_count(self, amounts: Floats | float) -> Floats:
        return np.bincount(self.cohorts["policy"], self.cohorts["count"] * amounts, len(self)).astype(float)


def resolve(
    policies: pd.DataFrame,
    products: Mapping[str, Product],
    funds: Mapping[str, Fund],
    mortality: Mortality | None = None,
    projection: Projection | None = None,
) -> Book:
    """Check a policy table against its products and funds. A `PolicyError` lists every bad cell."""
    mortality = mortality or Mortality()
    projection = projection or Projection()
    for name, given in (("policies", policies), ("products", products), ("funds", funds)):
        if len(given) == 0:
            raise InputError(f"there are no {name}")
    rows = Rows(policies)
    ids = rows.ids()
    accounts = read_accounts(rows, list(funds))
    place = rows.choices("product", products, needed=np.ones(len(rows), bool), fatal=True).clip(0)
    product_names, product = _in_use(list(products), place)
    specs = [products[name] for name in product_names]
    tables = _tables(specs, mortality, projection.valuation_date)
    terms, variant = resolve_terms(rows, specs, product)

    cohorts = np.zeros(len(rows), COHORT)
    cohorts["policy"] = np.arange(len(rows))
    cohorts["terms"] = variant
    cohorts["account"] = accounts.value
    fund_names, cohorts["fund"], shares = _funds_in_use(list(funds), accounts)
    segments, cohorts["segment"] = _in_use(
        [(name, fund) for name in product_names for fund in (*fund_names, SEVERAL)],
        product * (len(fund_names) + 1) + cohorts["fund"] % (len(fund_names) + 1),
    )
    cohorts = _fill_cohorts(cohorts, rows, terms, specs, tables, mortality, projection)
    rows.raise_problems()

    # A row whose count is 0 has no lives, so it does not lengthen the projection.
    months = int(cohorts["months"][cohorts["count"] > 0].max(initial=0) or cohorts["months"].max())
    cohorts["months"] = np.minimum(cohorts["months"], months)
    products_in_use = dict(zip(product_names, specs, strict=True))
    funds_in_use = {name: funds[name] for name in fund_names}
    return Book(
        months=months,
        products=product_names,
        funds=funds_in_use,
        segments=segments,
        snapshot_years=tuple(year for year in projection.snapshot_years if 12 * year < months + 12) or (1,),
        cut_off=_is_cut_off(cohorts),
        warnings=(
            *_unknown_columns(policies),
            *rows.warnings,
            *implausible_values(policies, products_in_use, funds_in_use, projection.valuation_date),
            *_snapshot_warnings(projection, months),
        ),
        defaults=tuple(rows.defaults),
        tables=tables._replace(annuity_rates=np.nan_to_num(tables.annuity_rates)),
        terms=terms,
        cohorts=cohorts,
        policy_ids=ids,
        positions=np.arange(len(rows)),
        starts=np.append(0, np.bincount(cohorts["policy"]).cumsum()),
        shares=shares,
    )


def _fill_cohorts(
    cohorts: Records,
    rows: Rows,
    terms: Records,
    products: list[Product],
    tables: Tables,
    mortality: Mortality,
    projection: Projection,
) -> Records:
    today = projection.valuation_date
    mortal = terms["mortality"][cohorts["terms"]]
    duration, term = duration_and_term(rows, today)
    cohorts["duration"] = duration
    lives = (read_life(rows, prefix, mortal, duration, tables, mortality, today) for prefix in ("", "joint_"))
    fill_lives(cohorts, rows, terms, *lives)
    fill_amounts(cohorts, rows, terms, products)
    fill_ends(cohorts, rows, terms, products, term, round(12 * (projection.horizon_years or NEVER / 12)))
    check_annuity_ages(cohorts, rows, terms, tables.annuity_rates)
    return split_by_start(cohorts, rows, terms, products)


def _tables(products: list[Product], mortality: Mortality, today: date | None) -> Tables:
    """The valuation date is rounded to the nearest start of a month, so 31 December begins the next year."""
    rates, improvement = mortality.grids(today.year if today else None, OLDEST)
    return Tables(
        np.ascontiguousarray(rates),
        np.ascontiguousarray(improvement),
        today.month - 1 + (today.day > 15) if today else 0,
        policy_years(products),
        rates_by_age(products, "income", "annuity_rate"),
    )


def _in_use(names: list[_Name], places: Ints) -> tuple[tuple[_Name, ...], Ints]:
    """Keep the names that `places` refers to, and renumber `places` to match."""
    used = np.bincount(places, minlength=len(names)) > 0
    return tuple(compress(names, used)), (used.cumsum() - 1)[places]


def _funds_in_use(names: list[str], accounts: Accounts) -> tuple[tuple[str, ...], Ints, Floats]:
    multi_fund = accounts.fund < 0
    used = np.bincount(accounts.fund[~multi_fund], minlength=len(names)) > 0
    if multi_fund.any():
        used |= accounts.shares.any(axis=0)
    shares = (
        np.ascontiguousarray(accounts.shares[:, used]) if multi_fund.any() else np.empty((len(multi_fund), 0))
    )
    return tuple(compress(names, used)), np.where(multi_fund, -1, (used.cumsum() - 1)[accounts.fund]), shares


def _is_cut_off(cohorts: Records) -> bool:
    months = cohorts["months"]
    early = (months < cohorts["term"] - cohorts["duration"]) & (months != cohorts["lifetime"])
    return bool(np.any(early & (cohorts["count"] > 0)))


def _unknown_columns(policies: pd.DataFrame) -> list[str]:
    return [
        f"the policy column {column} is not used; {suggest(column, COLUMNS)}"
        for column in map(str, policies.columns)
        if column not in COLUMNS and not column.startswith(ACCOUNT_IN)
    ]


def _snapshot_warnings(projection: Projection, months: int) -> list[str]:
    if "snapshot_years" in projection.model_fields_set and 12 * projection.snapshot_years[-1] >= months + 12:
        return [f"snapshot_years after the projection's end, at {months / 12:.4g} years, are left out"]
    return []
