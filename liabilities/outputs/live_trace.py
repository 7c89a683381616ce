"""A trace as spreadsheet formulas, made from the same graph as the kernel. The result is plain data."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from esg.arrays import Floats
from esg.paths import Paths
from liabilities.compiler.finite_copy import FiniteCopy
from liabilities.compiler.graph import Loop, Node
from liabilities.compiler.operations import ROW
from liabilities.compiler.source_names import name_the_rest, source_line, source_names
from liabilities.compiler.spreadsheet import Formulas, values_of
from liabilities.compiler.symbols import Symbol
from liabilities.engine.deaths import monthly_death_rates
from liabilities.engine.market import Market
from liabilities.engine.program import Program
from liabilities.engine.projection import month_ends
from liabilities.inforce.book import Book
from liabilities.outputs import trace
from liabilities.outputs.trace_inputs import input_rows, terms_and_program
from liabilities.products.month import FLOWS, PARTS, SHOCKS, Month
from liabilities.products.product import STEPS, Product
from liabilities.products.state import Value

_GROUPS = {
    "opening": "At the month's start",
    "start": "Dates and returns",
    **{name: f"{place}. {name.replace('_', ' ').capitalize()}" for place, name in enumerate(STEPS, 1)},
    "horizon": "At the month's end",
    "trace": "For the Trace sheet",
}
_PATH = {
    "growth": ("Fund growth", "The factor by which the fund grows in the month, after the fund's own fee"),
    "discount": ("Discount factor", "At the month's end"),
    "opening_discount": ("Opening discount factor", "At the month's start, when premiums are paid"),
    "death_rate": ("Death rate", "The share of the lives who die in the month"),
    "price": ("Unit price", "At the month's end, after the fund's own fee. It is 1 at valuation"),
    "annuity": ("Guaranteed annuity factor", "The value of 1 a year for life, at the guaranteed interest"),
    "market_annuity": ("Market annuity factor", "The value of 1 a year for life, at the path's bond prices"),
}
_BOOKKEEPING = ("step.", "leak.", "total.", "pv_")


class LiveTrace(NamedTuple):
    """Both lists hold dicts. `values` has an entry for each cohort, and formulas refer to `key`.

    An input has a `section`, `name` and `meaning`, and in `fixed` any reason why it cannot be changed. A
    column has a `sheet`, `group`, `heading`, `unit`, `meaning` and `formulas`: see `compiler.spreadsheet`.
    """

    inputs: list[dict[str, Any]]
    columns: list[dict[str, Any]]


def live_trace(book: Book, product: Product, paths: Paths) -> LiveTrace:
    """Write the months of a book of one policy, from `trace.one_policy`, as formulas."""
    terms, program = terms_and_program(book, product)
    known = SHOCKS | {f"share.{fund}": 0.0 for fund in np.flatnonzero(book.shares[0] == 0)}
    if not product.takes_premiums and type(product).receive_premium is Product.receive_premium:
        known["policy.annual_premium"] = 0.0
    given = {term.name: term.value for term in terms if term.is_number}
    copy = FiniteCopy(program.loop, known, [name for name, value in given.items() if value])
    results = {name: copy.moved[position] for name, position in program.loop.results.items()}
    shown = _trace_columns(copy, program, results, has_lives=bool(book.count[0]))
    month = vars(Month(copy, 1.0, 0.0))
    dates = {value.position: name for name, value in month.items() if isinstance(value, Symbol)}
    ends = program.loop.initial, program.loop.updates
    initial, updates = ({name: copy.moved[at] for name, at in each.items()} for each in ends)
    loop = Loop(tuple(copy.nodes), initial, updates, results)
    needed = loop.needed(shown.values())

    cohorts = [_cohort_values(one, paths, loop, needed, given) for one in trace.each_cohort(book)]
    values = {position: [cohort[position] for cohort in cohorts] for position in needed}
    names = {at: name for at, name in source_names(loop).items() if loop.levels[at] != ROW}
    names |= dates | _variable_names(loop)
    formulas = Formulas(loop, needed, {*names, *shown.values()})
    names = {position: name for name, position in shown.items()} | names
    names |= name_the_rest(loop, names, needed)

    homes = {
        position: name
        for name, position in reversed(shown.items())
        if position in formulas.columns and _group(loop.nodes[position]) in ("horizon", "trace")
    }
    steps = [position for position in formulas.columns if position not in homes]
    columns = [
        *_trace_sheet(book, shown, homes, formulas, values),
        *_path_sheet(book, loop, values),
        *_steps_sheet(loop, steps, names, formulas, values),
    ]
    at_valuation = {position: [each[0] for each in values[position]] for position in needed}
    return LiveTrace(list(input_rows(terms, loop, needed, at_valuation)), columns)


def _trace_columns(
    copy: FiniteCopy, program: Program, results: Mapping[str, int], *, has_lives: bool
) -> dict[str, int]:
    """Add the columns of `trace.trace` to the graph, leaving out any that no term could fill."""
    copy.step = "trace"
    value = {name: Symbol(copy, position) for name, position in results.items()}
    discount, opening_discount = (copy.read("path", name) for name in ("discount", "opening_discount"))
    # The kernel's own present values and money check are the same sums, in many more operations.
    for flow in FLOWS:
        early = trace.changes(value, flow)["receive_premium"]
        value[f"pv_{flow}"] = early * opening_discount + (value[flow] - early) * discount
    value["leakage"] = _leakage(value)
    duration = copy.read("parameter", "policy.duration_months") + (copy.read("index") + 1)
    matures = duration == copy.read("parameter", "policy.term_months")
    columns = {"discount": discount} | trace.amounts(value, program.variables, matures, float(has_lives))
    positions = {name: copy.symbol(column).position for name, column in columns.items()}
    return {
        name: position
        for name, position in positions.items()
        if name not in trace.ONLY_IF_USED or copy.number(position) is None
    }


def _leakage(value: Mapping[str, Value]) -> Value:
    """The money that appears, other than by growth."""
    held = {step: value[f"{step}/lives"] * value[f"{step}/account"] for step in ("opening", *STEPS)}

    def paid(flow: str) -> Value:
        by_end = sum(value[f"{STEPS[-1]}/{flow}.{part}"] for part in PARTS[flow])
        return by_end - trace.changes(value, flow)["grow_account"]

    growth = held["grow_account"] - held["receive_premium"]
    money_in = held["opening"] + growth + paid("premiums") + paid("claims")
    return money_in - (paid("benefits") + paid("fees") + paid("charges") + held[STEPS[-1]])


def _cohort_values(
    book: Book, paths: Paths, loop: Loop, needed: list[int], terms: Mapping[str, float]
) -> Mapping[int, Floats]:
    """What each formula gives, starting every month from the kernel's state."""
    market, cohorts, months = Market(book, paths, month_ends(book, paths.times)), book.cohorts, book.months
    kernel = trace.monthly_results(book, paths)

    def read(node: Node, operands: list[Floats]) -> Floats | float:
        match node.operation:
            case "state":
                return kernel[f"opening/{node.value}"]
            case "parameter":
                return terms[node.value] if node.value in terms else book.parameter(node.value, cohorts)
            case "series":
                return monthly_death_rates(cohorts, book.tables, months)[0]
            case "path":
                return market.series(node.value, int(cohorts["fund"][0]))[:, 0]
        rows, arguments = np.zeros(months, int), np.nan_to_num(operands[0])
        answers, places = market.answer(node.value, cohorts, rows, np.arange(months), arguments)
        return answers[places, 0]

    return values_of(loop, needed, months, read)


def _variable_names(loop: Loop) -> dict[int, str]:
    """Name what each step leaves in the state and in the ledger."""
    names = {at: f"opening {node.value}" for at, node in enumerate(loop.nodes) if node.operation == "state"}
    for place, (earlier, step) in enumerate(pairwise(("opening", *STEPS, "closing")), 1):
        changed = {
            name.partition("/")[2]: position
            for name, position in loop.results.items()
            if name.startswith(f"{step}/") and position != loop.results.get(name.replace(step, earlier, 1))
        }
        for variable in sorted(changed, key=lambda name: not name.isidentifier()):
            if not variable.startswith(_BOOKKEEPING):
                name = variable.removeprefix("note.").removesuffix(".other").replace("fund.", "fund ")
                after = f" after step {place}" if variable.isidentifier() else ""
                names.setdefault(changed[variable], name.replace(".", ": ") + after)
    return names


def _group(node: Node) -> str:
    return "opening" if node.operation == "state" else node.origin.step


def _column(sheet: str, heading: str, meaning: str, values: list[Floats], **more: Any) -> dict[str, Any]:
    defaults = {"key": None, "group": "", "unit": "", "formulas": ()}
    return defaults | {"sheet": sheet, "heading": heading, "meaning": meaning, "values": values} | more


def _trace_sheet(
    book: Book,
    shown: Mapping[str, int],
    homes: Mapping[int, str],
    formulas: Formulas,
    values: Mapping[int, list[Floats]],
) -> Iterator[dict[str, Any]]:
    dates = [trace.dates(cohort, book.months) for cohort in book.cohorts]
    for name, _, unit, heading, meaning in trace.definitions([*dates[0], *shown], len(dates)):
        if name in dates[0]:
            yield _column("Trace", heading, meaning, [each[name] for each in dates], unit=unit, name=name)
            continue
        at = shown[name]
        column = _column("Trace", heading, meaning, values[at], unit=unit, name=name)
        if homes.get(at) == name:
            yield column | {"key": at, "formulas": formulas.of_column(at)}
        else:
            yield column | {"formulas": (formulas.reference(at),) * 2}


def _path_sheet(book: Book, loop: Loop, values: Mapping[int, list[Floats]]) -> Iterator[dict[str, Any]]:
    for position in values:
        node = loop.nodes[position]
        if node.operation in ("path", "series", "request"):
            name, of = node.value if isinstance(node.value, tuple) else (node.value, "")
            heading, meaning = _PATH.get(name, (_heading(name), f"Read by: {source_line(node.origin)}"))
            of = list(book.funds)[of] if name == "price" else of
            yield _column(
                "Path", f"{heading}: {of}" if of else heading, meaning, values[position], key=position
            )


def _steps_sheet(
    loop: Loop,
    columns: list[int],
    names: Mapping[int, str],
    formulas: Formulas,
    values: Mapping[int, list[Floats]],
) -> Iterator[dict[str, Any]]:
    for position in sorted(columns, key=lambda at: list(_GROUPS).index(_group(loop.nodes[at]))):
        node = loop.nodes[position]
        heading = _heading(names.get(position, "working"))
        if node.operation == "state":
            meaning = "Carried from the month before"
        elif node.origin.file:
            meaning = f"{Path(node.origin.file).name}, line {node.origin.line}"
        else:
            meaning = "The outcome of an if"
        column = _column("Steps", heading, meaning, values[position], group=_GROUPS[_group(node)])
        yield column | {"key": position, "formulas": formulas.of_column(position)}


def _heading(name: str) -> str:
    return name.replace("_", " ").replace(".", " ").capitalize()
