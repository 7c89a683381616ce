"""A scenario set: a market, and how much of it to simulate."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, field_validator, model_validator

from esg.arrays import Floats, Ints
from esg.core.spec import Correlation, Spec, Whole, Years
from esg.models.equity import Asset, BondFund, EquityModel
from esg.models.rates import Rates

Measure = Literal["risk_neutral", "real_world"]
Count = Annotated[Whole, Field(ge=1, le=50_000_000)]
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]
SOBOL_SCRAMBLINGS = 16


class ScenarioSet(Spec):
    """`count` scenarios of `years` each. Scenario i depends on the seed, the parameters and i alone.

    `correlation` is the matrix of the assets' Brownian motions, in the order of `equity` without its bond
    funds; they are uncorrelated if it is absent. Jumps are independent of everything.
    """

    measure: Measure
    count: Count
    years: Years | None = None
    steps_per_year: Annotated[Whole, Field(ge=1, le=8760)] = 12
    seed: Seed = 0
    antithetic: StrictBool = False
    sobol: StrictBool = False
    precision: Literal["float64", "float32"] = "float64"
    rates: Rates
    equity: Annotated[dict[str, Asset], Field(min_length=1, max_length=200)]
    correlation: tuple[tuple[Correlation, ...], ...] | None = None

    @field_validator("steps_per_year")
    @classmethod
    def _whole_months(cls, steps: int) -> int:
        if steps % 12:
            raise ValueError(f"{steps} is not a multiple of 12")
        return steps

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, model in self.risky_assets.items():
            if self.measure == "real_world" and model.drift is None and model.risk_premium is None:
                raise ValueError(f"equity.{name} needs drift or risk_premium under the real_world measure")
        check_sampling(self.count, antithetic=self.antithetic, sobol=self.sobol)
        self._check_correlation()
        return self

    def _check_correlation(self) -> None:
        names = list(self.risky_assets)
        if self.correlation is not None and [len(row) for row in self.correlation] != [len(names)] * len(
            names
        ):
            raise ValueError(f"correlation must be {len(names)} by {len(names)}, for {', '.join(names)}")
        check_correlation(self.brownian_correlation(), ["the short rate", *names])

    @property
    def risky_assets(self) -> dict[str, EquityModel]:
        """The assets that have a Brownian motion of their own."""
        return {name: model for name, model in self.equity.items() if not isinstance(model, BondFund)}

    def brownian_correlation(self) -> Floats:
        """The correlations of the short rate (first) and the risky assets."""
        models = self.risky_assets.values()
        matrix = np.eye(len(models) + 1)
        if self.correlation is not None:
            matrix[1:, 1:] = self.correlation
        if self.rates.vol > 0:
            matrix[0, 1:] = matrix[1:, 0] = [model.rate_correlation for model in models]
        return matrix

    @property
    def times(self) -> Floats:
        """The cube's time axis: whole steps that cover `years`."""
        if self.years is None:
            raise ValueError("the scenario set needs `years`")
        steps = max(1, math.ceil(self.years * self.steps_per_year - 1e-6))
        return np.arange(steps + 1) / self.steps_per_year

    @property
    def batch(self) -> Ints | None:
        """Labels that scenarios share if they depend on each other; None where all are independent."""
        if self.antithetic:
            return np.arange(self.count) // 2
        return np.arange(self.count) % SOBOL_SCRAMBLINGS if self.sobol else None


def check_sampling(count: int, *, antithetic: bool, sobol: bool) -> None:
    if antithetic and sobol:
        raise ValueError("choose antithetic or sobol, not both")
    if antithetic and count % 2:
        raise ValueError(f"antithetic scenarios come in pairs, so count must be even, not {count}")


def check_correlation(matrix: Floats, names: list[str]) -> None:
    """Refuse a square matrix that no random variables could have as correlations, and say why."""
    for i, name in enumerate(names):
        if matrix[i, i] != 1:
            raise ValueError(f"the correlation of {name} with itself must be 1, not {matrix[i, i]:g}")
    for i, j in np.argwhere(abs(matrix - matrix.T) > 1e-12)[:1]:
        raise ValueError(
            f"correlation is not symmetric: it gives {names[i]} and {names[j]} "
            f"both {matrix[i, j]:g} and {matrix[j, i]:g}"
        )
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-10:
        involved = [name for name, weight in zip(names, vectors[:, 0], strict=True) if abs(weight) > 0.05]
        raise ValueError(
            f"the correlations among {', '.join(involved)} are impossible: the matrix is not positive "
            f"semi-definite (its least eigenvalue is {values[0]:.3g}), so a mix of them would have a "
            "negative variance"
        )
