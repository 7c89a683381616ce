"""The definition of a scenario set: its market models, size and random numbers."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, StrictBool, field_validator, model_validator

from esg.arrays import Floats, Ints
from esg.core.errors import suggest
from esg.core.spec import Number, Spec, Whole, Years, increasing
from esg.models.correlation import CorrelationStructure, Matrix
from esg.models.equity import Asset, BondFund, EquityModel, StochasticVariance
from esg.models.rates import Rates

Measure = Literal["risk_neutral", "real_world"]
Count = Annotated[Whole, Field(ge=1, le=50_000_000)]
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]
Durations = dict[str, Annotated[Number, Field(ge=0, le=100)]]
Horizon = Annotated[Number, Field(ge=1 / 12, le=200)]
SOBOL_SCRAMBLINGS = 16


class ScenarioSet(Spec):
    """The market models and the simulation settings from which `generate` makes a scenario cube.

    Scenario i depends only on the seed, the parameters and i, so a larger set begins with the smaller one.

    Examples
    --------
    >>> from esg import BlackScholes, ConstantRate
    >>> market = {"rates": ConstantRate(rate=0.03), "equity": {"index": BlackScholes(vol=0.2)}}
    >>> len(ScenarioSet(measure="risk_neutral", count=1000, years=10, **market).times)
    121
    """

    measure: Measure
    """The probability measure: "risk_neutral" for valuation, or "real_world" for risk and capital."""
    count: Count
    """The number of scenarios."""
    years: Years | None = None
    """The length of each scenario in years, rounded up to a whole time step. `generate` needs it. In a run
    file with policies it may be omitted, and the scenarios then cover the projection.
    """
    steps_per_year: Annotated[Whole, Field(ge=1, le=8760)] = 12
    """The number of time steps a year, a multiple of 12."""
    seed: Seed = 0
    """The seed of the random numbers. The same seed gives the same scenarios on any number of threads."""
    antithetic: StrictBool = False
    """Whether to use antithetic variates. Scenarios then come in pairs with opposite normal shocks, so
    `count` must be even. It cannot be combined with `sobol`.
    """
    sobol: StrictBool = False
    """Whether to use scrambled Sobol points with a Brownian bridge. Standard errors then come from 16
    independent scramblings. It cannot be combined with `antithetic`.
    """
    precision: Literal["float64", "float32"] = "float64"
    """The precision of the scenarios. "float32" halves the size of a cube; calculations still use float64."""
    rates: Rates
    """The short-rate model: `ConstantRate`, `Vasicek`, `HullWhite` or `G2`."""
    tenors: Annotated[tuple[Years, ...], Field(max_length=200), increasing("tenors")] | None = None
    """The tenors, in years, at which the cube also carries the yield curve, as `zero_yield`. Projections do
    not need them, since they price bonds from the model.
    """
    equity: Annotated[dict[str, Asset], Field(min_length=1, max_length=200)]
    """The model of each index by its name: an equity model or a `BondFund`."""
    correlation: Matrix | None = None
    """The correlation matrix of the indices' Brownian motions, in the order of `equity` and without its bond
    funds. By default they are uncorrelated. Jumps are always independent. Jumps and stochastic variance make
    returns less correlated than this.
    """
    variance_correlation: Matrix | None = None
    """The correlation matrix of the variances' Brownian motions, for the Heston and SVJD indices in the order
    of `equity`. By default the variances are correlated only through their indices.
    """
    return_correlation: Matrix | None = None
    """The correlation matrix that monthly log returns are to show over the set's `years`, in the same order
    as `correlation`. It takes the place of `correlation` and `variance_correlation`, which are solved for.
    """
    bonds: Durations | None = None
    """The indices that hold bonds, each with its duration in years, as in `{ gilts = 8 }`. In every analysis
    they take no equity shock, and lose their duration times a shift of rates. A `BondFund` needs no entry.
    """
    horizon_years: Horizon | None = None
    """The years after which projections on this set end, in place of `[projection] horizon_years`."""

    _solution: dict[str, Matrix | None] = PrivateAttr(default_factory=dict)

    @field_validator("steps_per_year")
    @classmethod
    def _check_steps(cls, steps: int) -> int:
        if steps % 12:
            raise ValueError(f"{steps} is not a multiple of 12")
        return steps

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        for name, model in self.risky_assets.items():
            if self.measure == "real_world" and model.drift is None and model.risk_premium is None:
                raise ValueError(f"equity.{name} needs drift or risk_premium under the real_world measure")
        for name in self.bonds or ():
            if name not in self.equity:
                raise ValueError(f"bonds: the set has no asset '{name}'; {suggest(name, self.equity)}")
        check_sampling(self.count, antithetic=self.antithetic, sobol=self.sobol)
        self._check_correlation()
        return self

    def _check_correlation(self) -> None:
        names = list(self.risky_assets)
        stochastic = [name for name in names if isinstance(self.equity[name], StochasticVariance)]
        covered = {"correlation": names, "return_correlation": names, "variance_correlation": stochastic}
        for key, assets in covered.items():
            size, matrix = len(assets), getattr(self, key)
            if matrix is not None and [len(row) for row in matrix] != [size] * size:
                raise ValueError(f"{key} must be {size} by {size}, for {', '.join(assets) or 'no asset'}")
        if self.return_correlation:
            if self.correlation is not None or self.variance_correlation is not None:
                raise ValueError("give return_correlation in place of correlation and variance_correlation")
            check_correlation(np.array(self.return_correlation), names)
            # The solution needs a simulation, whose modules import this one.
            from esg.simulation.return_correlation import solve_correlations

            self._solution = solve_correlations(self)
        check_correlation(self.brownian_correlation(), ["the short rate", *names])
        if self.variance_correlation:
            variances = np.array(self.variance_correlation)
            check_correlation(variances, [f"the variance of {name}" for name in stochastic])
            self.correlation_structure().check_variances(
                self.brownian_correlation()[1:, 1:], variances, stochastic
            )

    @property
    def risky_assets(self) -> dict[str, EquityModel]:
        """The assets that have a Brownian motion of their own."""
        return {name: model for name, model in self.equity.items() if not isinstance(model, BondFund)}

    def brownian_correlation(self) -> Floats:
        """The correlations of the short rate (first) and the risky assets."""
        matrix = np.eye(len(self.risky_assets) + 1)
        if given := self._solution.get("correlation", self.correlation):
            matrix[1:, 1:] = given
        matrix[0, 1:] = matrix[1:, 0] = self._rate_correlations()
        return matrix

    def residual_correlation(self) -> Floats:
        """The correlations of what each risky asset leaves unexplained of its variance's Brownian motion."""
        if not (variances := self._solution.get("variance_correlation", self.variance_correlation)):
            return np.eye(len(self.risky_assets))
        structure = self.correlation_structure()
        return structure.residual(structure.partial(self.brownian_correlation()[1:, 1:]), np.array(variances))

    def correlation_structure(self) -> CorrelationStructure:
        return CorrelationStructure(list(self.risky_assets.values()), self._rate_correlations())

    def _rate_correlations(self) -> Floats:
        stated = np.array([model.rate_correlation for model in self.risky_assets.values()])
        return stated if self.rates.is_stochastic else np.zeros_like(stated)

    def with_brownian_correlations(self) -> Self:
        """The same scenarios, with `correlation` and `variance_correlation` in place of `return_correlation`.

        Unlike this set, the result keeps its Brownian correlations when its other terms are replaced.
        """
        return self.replace(return_correlation=None, **self._solution) if self._solution else self

    @property
    def times(self) -> Floats:
        """The cube's time axis: whole steps that cover `years`."""
        if self.years is None:
            raise ValueError("the scenario set needs `years`")
        steps = max(1, math.ceil(self.years * self.steps_per_year - 1e-6))
        return np.arange(steps + 1) / self.steps_per_year

    @property
    def batch(self) -> Ints | None:
        """Each scenario's antithetic pair or Sobol scrambling, or None if all scenarios are independent."""
        if self.antithetic:
            return np.arange(self.count) // 2
        return np.arange(self.count) % SOBOL_SCRAMBLINGS if self.sobol else None


def check_sampling(count: int, *, antithetic: bool, sobol: bool) -> None:
    if antithetic and sobol:
        raise ValueError("choose antithetic or sobol, not both")
    if antithetic and count % 2:
        raise ValueError(f"antithetic scenarios come in pairs, so count must be even, not {count}")


def check_correlation(matrix: Floats, names: list[str]) -> None:
    """Raise an error that gives the cause if a square matrix is not a valid correlation matrix."""
    for i, name in enumerate(names):
        if matrix[i, i] != 1:
            raise ValueError(f"the correlation of {name} with itself must be 1, not {matrix[i, i]:g}")
    if np.any(asymmetric := abs(matrix - matrix.T) > 1e-12):
        i, j = np.argwhere(asymmetric)[0]
        raise ValueError(
            f"correlation is not symmetric: it gives {names[i]} and {names[j]} "
            f"both {matrix[i, j]:g} and {matrix[j, i]:g}"
        )
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-10:
        involved = [name for name, weight in zip(names, vectors[:, 0], strict=True) if abs(weight) > 0.05]
        raise ValueError(
            f"the correlations among {', '.join(involved)} are impossible: the matrix is not positive "
            f"semi-definite (its smallest eigenvalue is {values[0]:.3g}), so a portfolio of them would "
            "have a negative variance"
        )
