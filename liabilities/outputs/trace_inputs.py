"""The inputs of a live trace: every term of the product, and what its formulas read of the policy."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from esg.core.spec import Spec
from liabilities.compiler.graph import Loop
from liabilities.compiler.mistakes import FormulaError
from liabilities.engine.month import Holding
from liabilities.engine.program import Program, program_of
from liabilities.inforce.book import Book
from liabilities.inforce.records import DATING_TERMS
from liabilities.mortality.basis import Mortality
from liabilities.products.behaviour import DynamicLapse
from liabilities.products.product import Product

# What the policy's dates and ages give. The death rates and the number of months follow from them.
_DATES = {
    "duration_months": "The months from issue to valuation",
    "term_months": "The months from issue to maturity; ten million means never",
    "projected_months": "The number of months that are projected",
    "withdrawal_start": "The months from issue until withdrawals start; ten million means never",
    "accumulation_months": "The months in a period of the accumulation guarantee",
    "age_months": "The first life's age at valuation, in months",
    "younger_age_months": "The younger life's age at valuation, in months",
    "withdrawal_age": "The younger life's age when withdrawals start, in whole years",
    **dict.fromkeys(("age", "joint_age", "issue_age", "term", "remaining_term"), "In years"),
}
_AMOUNTS = {
    "count": "The number of lives at valuation",
    "account_value": "One life's account at valuation",
    "has_premiums_paid": "1 if the policy gives its premiums paid, and 0 if each base stands for them",
}


class Term(NamedTuple):
    """A term or one entry of it. `whole` names the term."""

    name: str
    value: Any
    whole: str
    meaning: str

    @property
    def is_number(self) -> bool:
        return isinstance(self.value, int | float) and not isinstance(self.value, bool)


def terms_and_program(book: Book, product: Product) -> tuple[list[Term], Program]:
    """List the terms of a book of one policy, and trace its product with all that can be as parameters."""
    variant = book.variants[book.cohorts["variant"][0]]
    if product.dynamic_lapse is True:
        product = product.model_copy(update={"dynamic_lapse": DynamicLapse()})
    own = {name: float(np.ravel(book.parameter(name, book.cohorts))[0]) for name in variant.values}
    terms = list(_terms(product, "", own))
    is_spread = bool(book.cohorts["fund"][0] < 0)
    holding = Holding(is_spread, (False,) * (len(book.funds) if is_spread else 1))
    with suppress(FormulaError):
        return terms, program_of(product, [term.name for term in terms if term.is_number], holding)
    # Some formula needs a number in advance, as `range` does.
    names = [term.name for term in terms if term.name in own]
    program = program_of(product, names, holding)
    for _, entries in groupby(terms, lambda term: term.whole):
        if more := [term.name for term in entries if term.is_number and term.name not in own]:
            with suppress(FormulaError):
                program = program_of(product, names + more, holding)
                names += more
    return terms, program


def _terms(spec: Spec, prefix: str, own: Mapping[str, float]) -> Iterator[Term]:
    def entries(name: str, value: Any, whole: str, meaning: str) -> Iterator[Term]:
        if name in own:
            yield Term(name, own[name], whole, meaning)
        elif isinstance(value, Mortality):  # Its rates are on the Path sheet.
            yield Term(name, "its own basis", whole, meaning)
        elif isinstance(value, Spec):
            yield from _terms(value, f"{name}.", own)
        elif isinstance(value, dict | tuple | list):
            for key, entry in value.items() if isinstance(value, dict) else enumerate(value, 1):
                yield from entries(f"{name}.{key}", entry, whole, meaning)
                meaning = ""
        else:
            yield Term(name, value, whole, meaning)

    for key, field in type(spec).model_fields.items():
        meaning = " ".join((field.description or "").replace("`", "").split())
        yield from entries(prefix + key, getattr(spec, key), prefix + key, meaning)


def input_rows(
    terms: list[Term], loop: Loop, needed: Collection[int], values: Mapping[int, list[Any]]
) -> Iterator[dict[str, Any]]:
    """Yield the rows of the sheet of inputs. `values` has each node's value in each cohort."""
    keys = {loop.nodes[at].value: at for at in needed if loop.nodes[at].operation == "parameter"}
    asked = loop.needed(at for at in needed if loop.nodes[at].operation == "request")
    priced = {loop.nodes[at].value for at in asked if loop.nodes[at].operation == "parameter"}
    traced = set(loop.names("parameter"))

    def why_fixed(name: str, whole: str = "") -> str:
        if whole in DATING_TERMS or (name.startswith("policy.") and name.removeprefix("policy.") in _DATES):
            return "it sets dates or death rates"
        if name in priced:
            return "it sets a price on the Path sheet"
        if name not in traced:
            return "the formulas need it in advance"
        return "" if name in keys else "the formulas do not use it"

    for term in terms:
        fixed = why_fixed(term.name, term.whole) if term.is_number else "it selects the formulas"
        value = "not set" if term.value is None else term.value
        row = {"name": term.name, "values": [value], "fixed": fixed, "meaning": term.meaning}
        yield row | {"section": "Terms", "key": keys.get(term.name)}
    for name, key in keys.items():
        if name not in {term.name for term in terms}:
            meaning = (_DATES | _AMOUNTS).get(name.removeprefix("policy."), "From the policy's row")
            row = {"name": name, "values": values[key], "fixed": why_fixed(name), "meaning": meaning}
            yield row | {"section": "Policy", "key": key}
