"""A product's month as a graph, which is all that a worker needs of it."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from liabilities.compiler.graph import Loop
from liabilities.compiler.mistakes import locating
from liabilities.compiler.tracing import Tracer
from liabilities.engine.month import LEDGER, Holding, run_month, start, state_of
from liabilities.products.month import PARTS
from liabilities.products.numeric_terms import with_terms
from liabilities.products.product import Product
from liabilities.products.state import Value


@dataclass(frozen=True)
class Program:
    """The results of `loop` are the sums of `totals.SUMS`, the entries of `month.LEDGER`, and for a trace
    each variable after each step, as "STEP/VARIABLE"."""

    loop: Loop
    conditions: dict[str, int]  # what each `if` tests, by its line
    variables: tuple[str, ...]  # of the state
    is_built_in: bool


def program_of(product: Product, parameters: Collection[str], holding: Holding) -> Program:
    """Trace a product. The named terms become parameters, and the others constants."""
    if not is_built_in(product):
        return _trace(product, parameters, holding)  # A user's formulas may read variables that have changed.
    shape = with_terms(product, dict.fromkeys(parameters))
    return _trace_once(_ByTerms(shape), tuple(parameters), holding)


def is_built_in(product: Product) -> bool:
    return all(type(part).__module__.startswith("liabilities.") for part in (product, *product.riders()))


class _ByTerms(str):
    """A product as a key that can be hashed, though its terms hold tables."""

    product: Product

    def __new__(cls, product: Product) -> "_ByTerms":
        key = super().__new__(cls, repr(product))
        key.product = product
        return key


@lru_cache(maxsize=256)
def _trace_once(key: _ByTerms, parameters: tuple[str, ...], holding: Holding) -> Program:
    return _trace(key.product, parameters, holding)


def _trace(product: Product, parameters: Collection[str], holding: Holding) -> Program:
    tracer = Tracer()
    variables = tracer.variables
    results: dict[str, Value] = {}

    def record(step: str) -> None:
        results.update({f"{step}/{name}": value for name, value in variables.items()})

    def positions(values: dict[str, Any]) -> dict[str, int]:
        return {name: tracer.symbol(value).position for name, value in values.items()}

    with tracer.recording(), locating():
        product = with_terms(product, {name: tracer.read("parameter", name) for name in parameters})
        start(product, tracer)
        initial = positions(variables)
        variables |= {name: tracer.read("state", name) for name in initial}
        record("opening")
        run_month(product, tracer, holding, record)
        results |= _closing_results(product, tracer)
    updates = positions({name: variables[name] for name in initial})
    outputs = positions(results)
    return Program(
        Loop(tuple(tracer.nodes), initial, updates, outputs, LEDGER),
        {f"{origin}": position for position, origin in tracer.conditions.items()},
        tuple(name for name in initial if name.isidentifier()),
        is_built_in(product),
    )


def _closing_results(product: Product, tracer: Tracer) -> dict[str, Value]:
    s, variables = state_of(product, tracer), tracer.variables
    results = {name.removeprefix("total."): variables[name] for name in LEDGER}
    for flow, parts in PARTS.items():
        for name in (flow, f"pv_{flow}"):
            results[name] = sum(variables[f"{name}.{part}"] for part in parts)
    if product.kind == "endowment":  # A trace shows the one base of its two guarantees under both names.
        results |= dict.fromkeys(("closing/death_base", "closing/maturity_base"), s.benefit_base)
    results |= {f"closing/{name}": value for name, value in variables.items()}
    return results | {
        "lives": s.lives,
        "account_value": s.lives * s.account,
        "benefit_base": s.lives * s.benefit_base,
        "closing/benefit_base": s.benefit_base,
        "closing/guaranteed": product.largest_guarantee(s),
    }
