"""What a results file records of each policy today: its age, duration, bases and withdrawal status."""

from collections.abc import Mapping

import numpy as np

from liabilities.inforce.book import Book
from liabilities.inforce.records import BASES, NEVER
from liabilities.outputs.results import VARIABLES, Variables
from liabilities.products.product import Product


def policy_details(book: Book, products: Mapping[str, Product]) -> Variables:
    """Make the variables, with the defaults that the projection took."""
    policies = book.cohorts[book.starts[:-1]]
    held = [_bases_of(products[name]) for name in book.products]
    names = [name for name in BASES if any(name in each for each in held)] or [BASES[0]]
    product = book.segment_product[book.segment]
    has_base = np.array([[name in each for name in names] for each in held])[product]
    amounts = np.column_stack([policies[name] * book.count for name in names])

    start = np.minimum.reduceat(book.cohorts["deferral"], book.starts[:-1])
    can_withdraw = np.array(["withdrawal_base" in each for each in held])[product]
    status = np.select(
        [~can_withdraw, start <= policies["duration"], start < NEVER], ["", "in payment", "deferred"], "never"
    )
    age = policies["age"][:, 0]
    values = {
        "policy_age": np.where(policies["mortal"] | (age > 0), age / 12, np.nan),
        "policy_duration": policies["duration"] / 12,
        "base": names,
        "policy_base": np.where(has_base, amounts, np.nan),
        "policy_withdrawals": status.astype(object),
    }
    return {name: VARIABLES[name].of(array)[name] for name, array in values.items()}


def _bases_of(product: Product) -> set[str]:
    return {name for one in product.riders() for name in (f"{one.rider_name}_base", one.reported_base())}
