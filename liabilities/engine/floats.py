"""One cohort on one path, on plain floats: for a debugger, and to find where a formula goes wrong."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from liabilities.engine.deaths import monthly_death_rates
from liabilities.engine.market import Market
from liabilities.engine.month import LEDGER, closing_results, run_month, start
from liabilities.products.numeric_terms import with_terms
from liabilities.products.product import Product
from liabilities.products.state import Value


class FloatInputs:
    """The inputs of a program, for the cohort and the scenario at these places in the market's."""

    def __init__(self, market: Market, cohort: int, scenario: int) -> None:
        self.variables: dict[str, Value] = {}
        self.index = 0
        self._market = market
        self._cohorts = market.book.cohorts[[cohort]]
        self._scenario = scenario
        self._series: dict[Any, Any] = {}
        self.months = int(self._cohorts["months"][0])
        self.variant = market.book.variants[self._cohorts["variant"][0]]

    def read(self, operation: str, name: Any = None) -> Value:
        book, cohorts = self._market.book, self._cohorts
        if operation == "index":
            return np.float64(self.index)
        if operation == "parameter":
            return np.float64(np.ravel(book.parameter(name, cohorts))[0])
        if name not in self._series and operation == "series":
            self._series[name] = monthly_death_rates(cohorts, book.tables, self.months)[0]
        elif name not in self._series:
            self._series[name] = self._market.series(name, int(cohorts["fund"][0]))[:, self._scenario]
        return self._series[name][self.index]

    def request(self, name: str, argument: Value) -> Value:
        asked = np.zeros(1, int), np.array([self.index]), np.array([argument], float)
        return self._market.answer(name, self._cohorts, *asked)[0][0, self._scenario]

    def for_graph(self, operation: str, name: Any, index: int, arguments: list[float]) -> float:
        """Read an input as `compiler.interpret` asks for it."""
        self.index = index
        return float(self.request(name, *arguments) if arguments else self.read(operation, name))


def months_on_floats(product: Product, inputs: FloatInputs) -> Iterator[dict[str, Value]]:
    """Call the product's own methods, and yield each month's results."""
    program = inputs.variant.program
    product = with_terms(product, {name: inputs.read("parameter", name) for name in program.terms})
    with np.errstate(all="ignore"):
        start(product, inputs)
    for index in range(inputs.months):
        inputs.index = index
        with np.errstate(all="ignore"):
            run_month(product, inputs, program.holding, lambda step: None)
        yield closing_results(product, inputs)
        inputs.variables |= dict.fromkeys(LEDGER, 0.0)
