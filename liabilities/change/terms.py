"""Which of a product's keys are assumptions, and which are the terms of its contract."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

from assets.funds.rules import Fund
from esg.core.spec import Spec
from liabilities.products.numeric_terms import numeric_terms
from liabilities.products.product import Product

ASSUMPTIONS = (
    "mortality",
    "lapse",
    "dynamic_lapse",
    "excess_withdrawal",
    "expense",
    "expense_inflation",
    "deferral_years",
    "utilisation",
    "exercise_rate",
)
_Spec = TypeVar("_Spec", bound=Spec)


def _assumptions(spec: Spec) -> tuple[str, ...]:
    """A user's class can name further keys in a class variable, `assumption_terms`."""
    return (*ASSUMPTIONS, *getattr(spec, "assumption_terms", ()))


def combined_products(terms: Mapping[str, Product], assumptions: Mapping[str, Product]) -> dict[str, Product]:
    """Take each product's terms from one set, and its assumptions from the other if that has the product."""
    return {name: _combined(one, assumptions.get(name, one), _assumptions) for name, one in terms.items()}


def combined_funds(terms: Mapping[str, Fund], market: Mapping[str, Fund]) -> dict[str, Fund]:
    """Take each fund's rule from one set, and the recent volatility that it opens with from the other."""
    return {
        name: _combined(one, market.get(name, one), lambda _: ("initial_vol",)) for name, one in terms.items()
    }


def _combined(terms: _Spec, assumptions: Spec, assumed: Callable[[Spec], tuple[str, ...]]) -> _Spec:
    changes = {}
    for key, other in assumptions:
        if key not in type(terms).model_fields or (own := getattr(terms, key)) == other:
            continue
        if key in assumed(terms):
            changes[key] = other
        elif isinstance(own, Spec) and isinstance(other, Spec):
            changes[key] = _combined(own, other, assumed)
    return terms.model_copy(update=changes) if changes else terms


def step_of_columns(products: Iterable[Product]) -> dict[str, str]:
    """Return "assumptions" or "terms" for each policy column that overrides a key of these products."""
    return {
        column: "assumptions" if set(term.name.split(".")) & set(_assumptions(product)) else "terms"
        for product in products
        for term in numeric_terms(product)
        for column in term.columns
    }
