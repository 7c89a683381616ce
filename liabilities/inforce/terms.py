"""Products as the kernel's records and tables, with the overrides of each row."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pydantic import ValidationError

from esg.arrays import Floats, Ints
from liabilities.engine.layout import BALANCE, POLICY_YEAR, TERMS, Records
from liabilities.inforce.columns import BASE_TERMS, OVERRIDES
from liabilities.inforce.rows import Mask, Rows
from liabilities.products.behaviour import DynamicLapse, LapseTable, adapter
from liabilities.products.kinds import RIDERS, Charges, Product, VariableAnnuity, decrements_of, riders_of
from liabilities.products.riders import Accumulation, Benefit, BenefitBase, Income, Withdrawal

OLDEST = 200
# The terms of particular riders, and what the kernel and the policy table call them.
_RIDER_TERMS = {
    name: "accumulation_years" if name == "years" else name
    for kind in (Withdrawal, Accumulation, Income)
    for name in kind.model_fields
    if name not in Benefit.model_fields and name not in ("lifetime", "ends_at_maturity")
}


def resolve_terms(rows: Rows, products: Sequence[Product], product: Ints) -> tuple[Records, Ints]:
    """The distinct sets of terms in the book, and the one that each row has."""
    overrides = {column: _override(rows, column, products, product) for column in OVERRIDES if column in rows}
    variant = pd.factorize(product)[0]
    for values in overrides.values():
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        variant = pd.factorize(variant * len(distinct) + codes)[0]
    example = np.empty(variant.max() + 1, int)
    example[variant] = np.arange(len(rows))

    defaults = np.zeros(len(products), TERMS)
    for place, one in enumerate(products):
        _fill(defaults[place], one, place)
    terms = defaults[product[example]]
    for column, values in overrides.items():
        _apply(terms, column, values[example])
    return terms, variant


def guarantees(terms: Records) -> Mask:
    """(terms, base): which bases there are. They are stored as bytes, since numba has no rows of booleans."""
    return terms["has"] > 0


def _fill(terms: np.void, product: Product, place: int) -> None:
    leaving = decrements_of(product)
    dynamic = leaving.dynamic_lapse
    if isinstance(dynamic, bool):
        dynamic = DynamicLapse() if dynamic else DynamicLapse(floor=1, cap=1, slope=0)
    values = {name: getattr(product, name) for name in Charges.model_fields if name != "fee_base"}
    values |= {f"lapse_{name}": value for name, value in dynamic}
    values |= dict.fromkeys(("lapse", "surrender_charge", "annuity_rate", "annuity_interest"), np.nan)
    values |= {"product": place, "fee_on_base": product.fee_base == "benefit_base", "lapse_bands": 1}
    values |= {"mortality": leaving.mortality, "excess_withdrawal": leaving.excess_withdrawal}
    values |= {"withdrawals_per_year": 12, "utilisation": 1}
    if isinstance(leaving.lapse, LapseTable):
        values["lapse_bands"] = len(leaving.lapse.rates)
    for name, value in values.items():
        terms[name] = value
    for name, rider in riders_of(product).items():
        _fill_base(terms, RIDERS.index(name), rider)
        _fill_rider(terms, rider)


def _fill_base(terms: np.void, k: int, rider: BenefitBase) -> None:
    unlimited = np.nan if isinstance(rider, Withdrawal) else np.inf  # NaN: until withdrawals start
    values = {
        "has": True,
        "guarantee": rider.guarantee if isinstance(rider, Benefit) else 1,
        "dollar_for_dollar": isinstance(rider, Benefit) and rider.reduction == "dollar_for_dollar",
        "rollup": rider.rollup,
        "rollup_years": unlimited if rider.rollup_years is None else rider.rollup_years,
        "rollup_cap": rider.rollup_cap or np.inf,
        "simple_rollup": rider.rollup_kind == "simple",
        "step_up": rider.step_up,
        "until_age": np.inf if rider.until_age is None else rider.until_age,
    }
    for name, value in values.items():
        terms[name][k] = value


def _fill_rider(terms: np.void, rider: BenefitBase) -> None:
    for name, value in rider:
        if name in _RIDER_TERMS:
            terms[_RIDER_TERMS[name]] = np.nan if value is None or isinstance(value, dict) else value
    if isinstance(rider, Withdrawal):
        terms["has"][BALANCE] = not rider.lifetime


def _takes(product: Product, column: str) -> bool:
    """Whether the product has the term that this column overrides."""
    if not isinstance(product, VariableAnnuity):
        return column in type(product).model_fields
    riders = riders_of(product)
    if column == "annuity_interest":
        return product.income is not None and product.income.annuity_interest is not None
    own = {_RIDER_TERMS.get(term, term) for rider in riders.values() for term in type(rider).model_fields}
    named = {f"{rider}_{term}" for rider in riders for term in (*BASE_TERMS, "guarantee")}
    return column in own | named | VariableAnnuity.model_fields.keys()


def _override(rows: Rows, column: str, products: Sequence[Product], product: Ints) -> Floats:
    values = rows.numbers(column)
    taken = np.array([_takes(one, column) for one in products])[product]
    rows.ignore(~taken & (abs(values) > 0), column)
    values = np.where(taken, values, np.nan)
    distinct = pd.unique(values[~np.isnan(values)]).tolist()
    try:
        adapter(list[OVERRIDES[column]]).validate_python(distinct)  # type: ignore[valid-type]
    except ValidationError as refusal:
        causes = {}
        for error in refusal.errors():
            value, message = distinct[int(error["loc"][0])], error["msg"]
            causes[value] = message.replace("Input should", f"{value:g} should").removeprefix("Value error, ")
        bad = np.isin(values, list(causes))
        rows.refuse(bad, column, lambda row: causes[values[row]])
        return np.where(bad, np.nan, values)
    return values


def _apply(terms: Records, column: str, values: Floats) -> None:
    given = ~np.isnan(values)
    rider, _, term = column.partition("_")
    if column in BASE_TERMS:
        terms[column][given] = values[given, None]
    elif column == "lapse":
        terms["lapse"][given], terms["lapse_bands"][given] = _monthly(values[given]), 1
    elif column in (TERMS.names or ()):
        terms[column][given] = values[given]
    else:
        terms[term][given, RIDERS.index(rider)] = values[given]


def _monthly(yearly: Floats) -> Floats:
    return 1 - (1 - yearly) ** (1 / 12)


def policy_years(products: Sequence[Product]) -> Records:
    """Lapse rates and surrender charges by product and policy year, the last year repeating."""
    leaving = [decrements_of(product) for product in products]
    bands = [one.lapse.rates if isinstance(one.lapse, LapseTable) else (one.lapse,) for one in leaving]
    lists = [one.surrender_charge for one in leaving] + [rates for band in bands for rates in band]
    table = np.zeros((len(products), max(map(np.size, lists))), POLICY_YEAR)

    def by_year(rates: float | tuple[float, ...]) -> Floats:
        return np.pad(np.array(rates, float, ndmin=1), (0, table.shape[1] - np.size(rates)), mode="edge")

    for years, one, band_rates in zip(table, leaving, bands, strict=True):
        years["surrender_charge"] = by_year(one.surrender_charge)
        scale = 1.0
        if isinstance(one.lapse, LapseTable):
            years["edge"][:, 1 : len(band_rates)] = one.lapse.moneyness
            scale = one.lapse.while_withdrawing
        for band, rates in enumerate(band_rates):
            years["lapse"][:, band] = _monthly(by_year(rates))
            years["lapse_withdrawing"][:, band] = _monthly(scale * by_year(rates))
    return table


def rates_by_age(products: Sequence[Product], rider: str, term: str) -> Floats:
    """(product, age): a rider's table of rates. NaN below its first age, and where there is no table."""
    table = np.full((len(products), OLDEST + 1), np.nan)
    for rates, product in zip(table, products, strict=True):
        if isinstance(bands := getattr(riders_of(product).get(rider), term, None), dict):
            for age in sorted(bands, key=int):
                rates[int(age) :] = bands[age]
    return table
