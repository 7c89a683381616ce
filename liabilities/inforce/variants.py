"""The programs that a book runs. Rows share one unless their overrides change the form of a term."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from esg.arrays import Floats, Ints
from esg.core.errors import suggest
from liabilities.compiler.mistakes import FormulaError
from liabilities.compiler.simplify import refuse_random_choices
from liabilities.engine.month import Holding
from liabilities.engine.program import Program, program_of
from liabilities.inforce.columns import STATES
from liabilities.inforce.records import NEVER, RESOLVED, Records
from liabilities.inforce.rows import Mask, Rows, otherwise
from liabilities.inforce.terms import Terms
from liabilities.products.month import SHOCKS


@dataclass(frozen=True)
class Variant:
    """A product's program, with the values of its terms and of the shocks."""

    product: int
    program: Program
    values: dict[str, float]
    overridden: frozenset[str]  # the values that some rows replace
    negative_in_rows: frozenset[str]

    @property
    def known(self) -> dict[str, float]:
        """The values that are 0 or 1 in every row. Compiling them in leaves out what they switch off."""
        return {name: x for name, x in self.values.items() if x in (0, 1) and name not in self.overridden}

    @property
    def non_negative(self) -> frozenset[str]:
        """The parameters that no row has below 0."""
        terms = {name for name, value in self.values.items() if not value < 0} - self.negative_in_rows
        return frozenset(terms | {f"policy.{name}" for name in RESOLVED})


class Variants(NamedTuple):
    variants: tuple[Variant, ...]
    place: Ints  # of each row's variant
    columns: dict[str, Floats]  # the rows' own values of parameters, with NaN for their variant's

    @property
    def read(self) -> set[str]:
        """The policy columns that formulas read."""
        return {name.removeprefix("policy.") for name in self.columns}


def resolve_variants(
    rows: Rows,
    terms: Terms,
    policies: Records,
    has_age: Mask,
    has_costs: tuple[bool, ...],
    states: dict[str, Floats],
) -> Variants:
    """Trace each product in each form that its rows need. `policies` has one cohort for each row.

    `states` are the policy columns that have been read already, with their defaults.
    """
    spread = policies["fund"] < 0
    place = pd.factorize(2 * terms.product + spread)[0]
    for name, values in terms.overrides.items():
        is_number = [isinstance(getattr(own.get(name), "value", 0), int | float) for own in terms.numeric]
        place = pd.factorize(2 * place + (~np.array(is_number)[terms.product] & ~np.isnan(values)))[0]
    variants, columns = [], terms.overrides | {f"policy.{name}": values for name, values in states.items()}
    for number in range(place.max() + 1):
        mine = place == number
        holding = Holding(True, has_costs) if spread[mine.argmax()] else Holding(False, (any(has_costs),))
        variants.append(_variant(terms, mine, holding, policies["annual_premium"][mine].any()))
        _read_columns(rows, variants[-1], mine, policies, has_age, columns)
    return Variants(tuple(variants), place, columns)


def _variant(terms: Terms, mine: Mask, holding: Holding, has_premiums: bool) -> Variant:
    """A whole number is compiled in as a constant, unless a row overrides it."""
    product = int(terms.product[mine.argmax()])
    overridden = {name for name, values in terms.overrides.items() if not np.isnan(values[mine]).all()}
    values = {
        name: float(term.value) if isinstance(term.value, int | float) else np.nan
        for name, term in terms.numeric[product].items()
        if isinstance(term.value, float) or name in overridden
    }
    program = program_of(terms.products[product], list(values), holding)
    values |= SHOCKS | ({} if has_premiums else {"policy.annual_premium": 0.0})
    negative = {name for name in overridden if (terms.overrides[name][mine] < 0).any()}
    variant = Variant(product, program, values, frozenset(overridden), frozenset(negative))
    if not program.is_built_in:
        refuse_random_choices(program.loop, program.conditions, variant.known)
    return variant


def _read_columns(
    rows: Rows, variant: Variant, mine: Mask, policies: Records, has_age: Mask, columns: dict[str, Floats]
) -> None:
    """Add the policy columns that the formulas read, and refuse the rows that lack them."""
    loop = variant.program.loop
    for node in map(loop.nodes.__getitem__, loop.needed(loop.results.values())):
        if node.operation != "parameter" or not node.value.startswith("policy."):
            continue
        column = node.value.removeprefix("policy.")
        if column in ("age", "issue_age", "age_months", "younger_age_months", "withdrawal_age"):
            rows.refuse(mine & ~has_age, "age", "is missing, and the product's terms depend on it")
        if column in RESOLVED or (column in STATES and node.value in columns):
            continue
        default = _default(column, policies)
        if column not in rows and default is None:
            hint = suggest(column, [*map(str, rows.frame.columns), *RESOLVED])
            raise FormulaError(f"{node.origin}: the policies have no column '{column}'; {hint}")
        values = columns[node.value] = otherwise(rows.numbers(column), np.nan if default is None else default)
        rows.refuse(mine & np.isnan(values), column, f"is missing, and is read by {node.origin}")


def _default(column: str, policies: Records) -> Floats | None:
    """The times that a row may give in another way, such as by a date."""
    term = np.where(policies["term"] < NEVER, policies["term"], np.inf)
    months = {
        "age": policies["age"][:, 0],
        "joint_age": policies["age"][:, 1],
        "issue_age": policies["age"][:, 0] - policies["duration"],
        "term": term,
        "remaining_term": term - policies["duration"],
    }
    return months[column] / 12 if column in months else None
