"""The step that every in-memory analysis starts with: from policies and a cube to a book and a source."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd
import xarray as xr

from assets.funds.rules import Fund
from esg.academy.academy_set import AcademySet
from esg.academy.source import AcademyScenarios
from esg.core.errors import InputError, warn
from esg.core.parallel import Executor, spans, threaded
from esg.models.scenario_set import ScenarioSet
from esg.paths import Paths, Source, chunk_size
from esg.scenarios.cube import InMemory
from esg.scenarios.generators import generator_of
from esg.simulation.simulate import Simulated
from liabilities.engine.projection import check_source
from liabilities.inforce.book import Book, Projection, resolve
from liabilities.mortality.basis import Mortality
from liabilities.plausibility.review import implausible_market
from liabilities.products.kinds import Product

CUBE = "the cube"
"""What messages call the scenario set of an in-memory analysis."""


def prepare(
    policies: pd.DataFrame,
    cube: xr.Dataset,
    products: Mapping[str, Product],
    funds: Mapping[str, Fund],
    mortality: Mortality | None,
    horizon_years: float | None,
    valuation_date: date | None,
    threads: int | None,
) -> tuple[Book, Source, Executor]:
    """Resolve the policies, check the cube against them, and issue the book's warnings.

    The source is a generator if the cube is exactly what its model generates. Only then can it be
    simulated again under a shock, as vega and local volatility require.
    """
    projection = projection_on(cube, horizon_years, valuation_date)
    book = resolve(policies, products, funds, mortality, projection)
    source = InMemory(cube, CUBE)
    check_source(book, source)
    for message in (*book.warnings, *implausible_market("ScenarioSet", source.model)):
        warn(message)
    return book, with_model(source), Executor(threaded(threads))


def projection_on(cube: xr.Dataset, horizon_years: float | None, valuation_date: date | None) -> Projection:
    """The settings of a projection. Without `horizon_years`, the horizon is the cube's own, if it has one."""
    if horizon_years is None:
        horizon_years = InMemory(cube, CUBE).horizon_years
    return Projection(horizon_years=horizon_years, valuation_date=valuation_date)


def pricing_set(pricing: ScenarioSet | None, *named: str | None) -> ScenarioSet | None:
    """Check the argument `pricing`. `named` are the specs' own, which only a run file can resolve."""
    if pricing is None:
        if name := next(filter(None, named), None):
            raise InputError(
                f"pricing names the set '{name}'; in memory, pass that set as the argument pricing"
            )
        return None
    if pricing.measure != "risk_neutral":
        raise InputError("pricing: must be a risk-neutral set, not a real-world one")
    return pricing


class _GeneratedCube(Simulated):
    """A simulated set whose paths are already in memory."""

    def __init__(self, cube: InMemory) -> None:
        assert cube.model is not None
        super().__init__(cube.model.model_copy(update={"bonds": cube.bonds or None}))
        self._cube = cube

    def paths(self, scenarios: range) -> Paths:
        return self._cube.paths(scenarios)


class _AcademyCube(AcademyScenarios):
    """The Academy's scenarios, already in memory."""

    def __init__(self, cube: InMemory, definition: AcademySet) -> None:
        super().__init__(definition)
        self.bonds = cube.bonds
        self._cube = cube

    def paths(self, scenarios: range) -> Paths:
        return self._cube.paths(scenarios)


def with_model(cube: InMemory) -> Source:
    """Compare the cube with its model's paths, since it keeps its attributes when it is sliced or edited."""
    if (definition := cube.definition) is None:
        return cube
    simulated = generator_of(definition)
    if (simulated.count, len(simulated.times), simulated.assets) != (
        cube.count,
        len(cube.times),
        cube.assets,
    ):
        return cube
    for scenarios in spans(cube.count, chunk_size(cube)):
        given, expected = cube.paths(scenarios), simulated.paths(scenarios)
        for name in ("equity", "discount", "variance", "short_rate", "rate_factor", "zero_yield"):
            values, wanted = getattr(given, name), getattr(expected, name)
            if wanted is not None and (
                values is None or not np.allclose(values, wanted, rtol=1e-6, atol=1e-9)
            ):
                return cube
    return _AcademyCube(cube, definition) if isinstance(definition, AcademySet) else _GeneratedCube(cube)
