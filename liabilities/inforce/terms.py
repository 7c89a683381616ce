"""Each row's terms: those of its product, unless a policy column overrides them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import ValidationError

from esg.arrays import Floats, Ints
from liabilities.inforce.columns import OVERRIDES
from liabilities.inforce.records import OLDEST
from liabilities.inforce.rows import Mask, Rows, otherwise
from liabilities.products.kinds import riders_of
from liabilities.products.numeric_terms import Term, numeric_terms
from liabilities.products.product import Product
from liabilities.products.term_types import adapter


class Override(NamedTuple):
    """A product's term that some rows replace with their own values."""

    product: str
    term: str
    columns: str
    rows: int
    lowest: float
    highest: float


class Terms:
    """`product` is each row's place in `products`. `overrides` are by term, with NaN where there is none."""

    def __init__(self, rows: Rows, products: Sequence[Product], product: Ints) -> None:
        self.products = products
        self.product = product
        self.numeric = [{term.name: term for term in numeric_terms(one)} for one in products]
        self.overrides: dict[str, Floats] = {}
        self.columns: set[str] = set()  # that override a term of some product
        taken = {column: np.zeros(len(rows), bool) for column in OVERRIDES if column in rows}
        numbers: dict[str, Floats] = {}
        for place, terms in enumerate(self.numeric):
            mine = product == place
            for term in filter(_can_be_overridden, terms.values()):
                for column in filter(rows.__contains__, term.columns):
                    if column not in numbers:
                        numbers[column] = rows.numbers(column)
                    self._override(rows, term, column, np.where(mine, numbers[column], np.nan))
                    taken[column] = taken.get(column, False) | mine
        for column, used in taken.items():
            rows.ignore(~used & (abs(rows.numbers(column)) > 0), column)
        self.columns = set(taken)

    def _override(self, rows: Rows, term: Term, column: str, values: Floats) -> None:
        values = _validated(rows, term, column, values)
        if not np.isnan(values).all():
            self.overrides[term.name] = otherwise(values, self.overrides.get(term.name, np.nan))

    def overridden(self, rows: Rows, names: Sequence[str]) -> Iterator[Override]:
        """Describe the overrides, given the products' names."""
        for term, values in self.overrides.items():
            for place, name in enumerate(names):
                if len(own := values[(self.product == place) & ~np.isnan(values)]):
                    columns = ", ".join(filter(rows.__contains__, self.numeric[place][term].columns))
                    yield Override(name, term, columns, len(own), float(own.min()), float(own.max()))

    def each(self, of_product: Callable[[Any], Any]) -> Any:
        """Apply a function to each row's product."""
        return np.array([of_product(one) for one in self.products])[self.product]

    def is_used(self, rider: str) -> bool:
        return any(rider in riders_of(product) for product in self.products)

    def has(self, rider: str) -> Mask:
        return self.each(lambda product: rider in riders_of(product))

    def given(self, rider: str, key: str, default: Any = None) -> list[Any]:
        """A rider's term in each product, as it was given."""
        return [getattr(riders_of(one).get(rider), key, default) for one in self.products]

    def number(self, rider: str, key: str) -> Floats:
        """A rider's term in each row. It is NaN if it is absent or is a table."""
        given = [value if isinstance(value, int | float) else np.nan for value in self.given(rider, key)]
        values = np.array(given, float)[self.product]
        is_own_rider = self.each(lambda product: riders_of(product).get(rider) is product)
        own = np.where(is_own_rider, self.overrides.get(key, np.nan), np.nan)
        return otherwise(otherwise(own, self.overrides.get(f"{rider}.{key}", np.nan)), values)

    def by_age(self, rider: str, key: str) -> Floats:
        """(product, age): a rider's table of rates. NaN below its first age, and where there is no table."""
        table = np.full((len(self.products), OLDEST + 1), np.nan)
        for rates, bands in zip(table, self.given(rider, key), strict=True):
            if isinstance(bands, dict):
                for age in sorted(bands, key=int):
                    rates[int(age) :] = bands[age]
        return table


def _can_be_overridden(term: Term) -> bool:
    """An income rider's `annuity_rate` takes precedence, so a row cannot add an `annuity_interest` to it."""
    return not (term.name == "income.annuity_interest" and term.value is None)


def _validated(rows: Rows, term: Term, column: str, values: Floats) -> Floats:
    distinct = pd.unique(values[~np.isnan(values)]).tolist()
    try:
        adapter(list[term.allowed]).validate_python(distinct)  # type: ignore[name-defined]
    except ValidationError as refusal:
        causes = {}
        for error in refusal.errors():
            value, message = distinct[int(error["loc"][0])], error["msg"]
            causes[value] = message.replace("Input should", f"{value:g} should").removeprefix("Value error, ")
        bad = np.isin(values, list(causes))
        rows.refuse(bad, column, lambda row: causes[values[row]])
        return np.where(bad, np.nan, values)
    return values
