"""A book of policies, resolved once into the plain arrays that the kernel projects."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from itertools import compress
from typing import Annotated, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, StrictBool

from assets.funds.costs import has_costs
from assets.funds.rules import Fund
from esg.arrays import Floats, Ints
from esg.core.errors import InputError, suggest
from esg.core.spec import Spec, Whole, increasing
from liabilities.inforce.amounts import Accounts, fill_amounts, fill_opening_values, read_accounts
from liabilities.inforce.cohorts import check_annuity_ages, fill_ends, fill_lives
from liabilities.inforce.columns import ACCOUNT_IN, COLUMNS
from liabilities.inforce.mortality_bases import MortalityBases, mortality_bases
from liabilities.inforce.records import COHORT, NEVER, RESOLVED, Records, Tables
from liabilities.inforce.rows import Default, Mask, Rows, otherwise
from liabilities.inforce.states import read_rollup_bases, read_segments
from liabilities.inforce.terms import Override, Terms
from liabilities.inforce.timeline import duration_and_term, read_life
from liabilities.inforce.variants import Variant, resolve_variants
from liabilities.inforce.withdrawals import split_by_start
from liabilities.mortality.basis import Mortality
from liabilities.plausibility.review import implausible_values
from liabilities.products.product import Product
from liabilities.products.term_types import Period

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
    model_points: Annotated[Whole, Field(ge=1)] | None = None
    """The number of weighted policies to project in place of the book. They are chosen from their values on
    pilot scenarios, and their error is measured. By default every policy is projected."""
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
    overrides: tuple[Override, ...]
    tables: Tables
    variants: tuple[Variant, ...]
    columns: dict[str, Floats]  # each policy's own values of parameters, with NaN for its variant's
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
        return replace(
            self,
            columns={name: values[policies] for name, values in self.columns.items()},
            cohorts=cohorts,
            policy_ids=self.policy_ids[policies],
            positions=self.positions[policies],
            starts=starts,
            shares=self.shares[policies],
        )

    def parameter(self, name: str, cohorts: Records) -> Floats | float:
        """Return the values of one of a program's parameters, for some cohorts of one variant."""
        kind, _, key = name.partition(".")
        default = self.variants[cohorts["variant"][0]].values.get(name, np.nan)
        if kind == "policy" and key in RESOLVED:
            return RESOLVED[key](cohorts)
        if name in self.columns:
            return otherwise(self.columns[name][cohorts["policy"]], default)
        if kind == "share" and key:
            return self.shares[cohorts["policy"], int(key)]
        if kind == "fund_fee" and key:  # the month's fee over the value that it leaves
            fees = np.expm1(np.array([fund.fee for fund in self.funds.values()]) / 12)
            return fees[cohorts["fund"] if key == "own" else int(key)]
        return default

    def with_values(self, name: str, value: Callable[[Variant], float]) -> Self:
        """Give a term or a shock a new value in each variant, in place of any that policies have."""
        variants = tuple(
            replace(one, values=one.values | {name: float(value(one))}, overridden=one.overridden - {name})
            for one in self.variants
        )
        columns = {other: values for other, values in self.columns.items() if other != name}
        return replace(self, variants=variants, columns=columns)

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
        return self._times_count(self.cohorts["largest_base"])

    @property
    def surrender_value(self) -> Floats:
        """Each policy's account less the current policy year's surrender charge, times its count."""
        return self._times_count(self.cohorts["account"] * (1 - self.cohorts["surrender_charge"]))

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
    products_in_use = {name: products[name] for name in product_names}
    bases = mortality_bases(mortality, products_in_use, product, projection.valuation_date)
    terms = Terms(rows, list(products_in_use.values()), product)

    cohorts = np.zeros(len(rows), COHORT)
    cohorts["policy"] = np.arange(len(rows))
    cohorts["account"] = accounts.value
    fund_names, cohorts["fund"], shares = _funds_in_use(list(funds), accounts)
    segments, cohorts["segment"] = _in_use(
        [(name, fund) for name in product_names for fund in (*fund_names, SEVERAL)],
        product * (len(fund_names) + 1) + cohorts["fund"] % (len(fund_names) + 1),
    )
    has_age = _fill_policies(cohorts, rows, terms, bases, projection)
    states = read_rollup_bases(cohorts, rows, terms)
    fill_opening_values(cohorts, terms)
    states |= read_segments(cohorts, rows, terms)
    costly = tuple(has_costs(funds[name]) for name in fund_names)
    variants = resolve_variants(rows, terms, cohorts, has_age, costly, states)
    cohorts["variant"] = variants.place
    cohorts = split_by_start(cohorts, rows, terms)
    rows.raise_problems()

    # A row whose count is 0 has no lives, so it does not lengthen the projection.
    months = int(cohorts["months"][cohorts["count"] > 0].max(initial=0) or cohorts["months"].max())
    cohorts["months"] = np.minimum(cohorts["months"], months)
    funds_in_use = {name: funds[name] for name in fund_names}
    return Book(
        months=months,
        products=product_names,
        funds=funds_in_use,
        segments=segments,
        snapshot_years=tuple(year for year in projection.snapshot_years if 12 * year < months + 12) or (1,),
        cut_off=_is_cut_off(cohorts),
        warnings=(
            *_unknown_columns(policies, terms.columns | variants.read),
            *rows.warnings,
            *implausible_values(policies, products_in_use, funds_in_use, projection.valuation_date),
            *_snapshot_warnings(projection, months),
        ),
        defaults=tuple(rows.defaults),
        overrides=tuple(terms.overridden(rows, product_names)),
        tables=bases.tables,
        variants=variants.variants,
        columns=variants.columns,
        cohorts=cohorts,
        policy_ids=ids,
        positions=np.arange(len(rows)),
        starts=np.append(0, np.bincount(cohorts["policy"]).cumsum()),
        shares=shares,
    )


def _fill_policies(
    cohorts: Records, rows: Rows, terms: Terms, bases: MortalityBases, projection: Projection
) -> Mask:
    """Fill in one cohort for each row, and return the rows that have an age."""
    today = projection.valuation_date
    mortal = cohorts["mortal"] = terms.each(lambda product: bool(product.mortality))
    duration, term = duration_and_term(rows, today)
    cohorts["duration"] = duration
    first, second = (read_life(rows, prefix, mortal, duration, bases, today) for prefix in ("", "joint_"))
    fill_lives(cohorts, first, second)
    fill_amounts(cohorts, rows, terms)
    fill_ends(cohorts, rows, terms, term, round(12 * (projection.horizon_years or NEVER / 12)))
    check_annuity_ages(cohorts, rows, terms)
    return first.present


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


def _unknown_columns(policies: pd.DataFrame, read: set[str]) -> list[str]:
    return [
        f"the policy column {column} is not used; {suggest(column, COLUMNS)}"
        for column in map(str, policies.columns)
        if column not in COLUMNS and column not in read and not column.startswith(ACCOUNT_IN)
    ]


def _snapshot_warnings(projection: Projection, months: int) -> list[str]:
    if "snapshot_years" in projection.model_fields_set and 12 * projection.snapshot_years[-1] >= months + 12:
        return [f"snapshot_years after the projection's end, at {months / 12:.4g} years, are left out"]
    return []
