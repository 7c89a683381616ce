"""Mistakes in how a user's class is declared, which running its formulas would not reveal."""

import difflib
import inspect

from esg.core.user_code import place_of
from liabilities.compiler.mistakes import FormulaError, is_ours
from liabilities.products.product import STEPS, Product

OVERRIDABLE = ("start", *STEPS, "lapse_rate")


def check_declarations(kind: type[Product]) -> None:
    """Refuse a term that hides a step, and a method that is never called but is spelt like a step."""
    if hidden := [name for name in OVERRIDABLE if name in kind.model_fields]:
        raise FormulaError(f"{kind.__name__}.{hidden[0]} is a step of the month, so it cannot be a term")
    own = {
        name: inspect.unwrap(member)
        for base in reversed(kind.__mro__)
        for name, member in vars(base).items()
        if inspect.isfunction(member) and not is_ours(inspect.unwrap(member).__code__.co_filename)
    }
    used = {name for function in own.values() for name in function.__code__.co_names}
    for name in sorted(own.keys() - used - set(OVERRIDABLE)):
        if not name.startswith("_") and (near := difflib.get_close_matches(name, OVERRIDABLE, 1, 0.8)):
            raise FormulaError(
                f"{place_of(own[name])}: {name} is not a step, and is never called; did you mean '{near[0]}'?"
            )


def places_of_steps(kind: type[Product]) -> dict[str, str]:
    """Return the file and the line on which each step is defined."""
    return {name: f"{place_of(getattr(kind, name))}, in {name}" for name in OVERRIDABLE}
