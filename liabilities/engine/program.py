"""A product's month as a graph, which is all that a worker needs of it."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from liabilities.compiler.graph import Loop, Origin
from liabilities.compiler.mistakes import FormulaError, is_ours, locating
from liabilities.compiler.tracing import Tracer
from liabilities.engine.month import LEDGER, Holding, closing_results, run_month, start
from liabilities.inforce.records import RESOLVED
from liabilities.products.declarations import check_declarations, places_of_steps
from liabilities.products.numeric_terms import numeric_terms, with_terms
from liabilities.products.product import Product
from liabilities.products.state import Value


@dataclass(frozen=True)
class Program:
    """The results of `loop` are the sums of `totals.SUMS`, the entries of `month.LEDGER`, and for a trace
    each variable after each step, as "STEP/VARIABLE"."""

    loop: Loop
    terms: tuple[str, ...]  # that are parameters
    holding: Holding
    conditions: dict[int, Origin]  # what each `if` tests, and where it stands
    places: dict[str, str]  # where each step is defined
    variables: tuple[str, ...]  # of the state
    is_built_in: bool


def program_of(product: Product, parameters: Collection[str], holding: Holding) -> Program:
    """Trace a product. The named terms become parameters, and the others constants."""
    if not is_built_in(product):
        check_declarations(type(product))
        return _trace_repeatably(product, parameters, holding)
    shape = with_terms(product, dict.fromkeys(parameters))
    return _trace_once(_ByTerms(shape), tuple(parameters), holding)


def _trace_repeatably(product: Product, parameters: Collection[str], holding: Holding) -> Program:
    """Trace a user's product twice, and without a cache, since it may read variables that have changed."""
    program, again = (_trace(product, parameters, holding) for _ in range(2))
    if program.loop.digest != again.loop.digest:
        pairs = zip(program.loop.nodes, again.loop.nodes, strict=False)
        first = next((at for at, (one, other) in enumerate(pairs) if repr(one) != repr(other)), 0)
        origins = (node.origin for node in program.loop.nodes[first:])
        place = next((each for each in origins if each.file and not is_ours(each.file)), None)
        raise FormulaError(
            f"{place or type(product).__name__}: the formula differs each time that it is run. It cannot "
            "draw random numbers, or keep what changes anywhere but in the state, s"
        )
    return program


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
        results |= closing_results(product, tracer)
    updates = positions({name: variables[name] for name in initial})
    outputs = positions(results)
    return Program(
        Loop(tuple(tracer.nodes), initial, updates, outputs, LEDGER),
        tuple(parameters),
        holding,
        tracer.conditions,
        places_of_steps(type(product)),
        tuple(name for name in initial if name.isidentifier()),
        is_built_in(product),
    )


def columns_read(product: Product) -> list[str]:
    """List the policy columns that override a product's terms, or that its formulas read."""
    terms = list(numeric_terms(product))
    program = program_of(
        product, [term.name for term in terms if isinstance(term.value, float)], Holding(False, (False,))
    )
    read = [
        name.removeprefix("policy.") for name in program.loop.names("parameter") if name.startswith("policy.")
    ]
    return [column for term in terms for column in term.columns] + [
        name for name in read if name not in RESOLVED
    ]
