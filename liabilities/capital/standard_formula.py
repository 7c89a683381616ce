"""The shocks of Solvency II's standard formula, and how their charges add up.

The defaults are those of Delegated Regulation (EU) 2015/35 as first published, Articles 136 to 143 and 164 to
169, and Annex IV of Directive 2009/138/EC.
"""

from datetime import date
from itertools import combinations
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from esg.arrays import Floats
from esg.core.spec import Correlation, Number, Rate, Share, Spec, decimal_between
from esg.models.scenario_set import check_correlation
from liabilities.risk.settings import RateChange, by_maturity, knots

RULES_CHANGE = date(2027, 1, 30)
LIFE = ("mortality", "longevity", "expense", "lapse", "catastrophe")
_MATURITIES = (*range(1, 21), 90)
_UP = (70, 70, 64, 59, 55, 52, 49, 47, 44, 42, 39, 37, 35, 34, 33, 31, 30, 29, 27, 26, 20)
_DOWN = (75, 65, 56, 50, 46, 42, 39, 36, 33, 31, 30, 29, 28, 28, 27, 28, 28, 28, 29, 29, 20)


_Relative = Annotated[float | dict[str, float], by_maturity(Annotated[Number, decimal_between(0, 5)])]


def _default_table(percentages: tuple[int, ...]) -> Any:
    return Field(default={str(year): size / 100 for year, size in zip(_MATURITIES, percentages, strict=True)})


class Correlations(Spec):
    equity_types: Correlation = 0.75
    equity_interest_up: Correlation = 0
    equity_interest_down: Correlation = 0.5
    mortality_longevity: Correlation = -0.25
    mortality_expense: Correlation = 0.25
    mortality_lapse: Correlation = 0
    mortality_catastrophe: Correlation = 0.25
    longevity_expense: Correlation = 0.25
    longevity_lapse: Correlation = 0.25
    longevity_catastrophe: Correlation = 0
    expense_lapse: Correlation = 0.5
    expense_catastrophe: Correlation = 0.25
    lapse_catastrophe: Correlation = 0.25
    market_life: Correlation = 0.25

    @model_validator(mode="after")
    def _possible(self) -> Self:
        check_correlation(self.life, list(LIFE))
        return self

    @property
    def life(self) -> Floats:
        matrix = np.eye(len(LIFE))
        for (i, first), (j, second) in combinations(enumerate(LIFE), 2):
            matrix[i, j] = matrix[j, i] = getattr(self, f"{first}_{second}")
        return matrix


class StandardFormula(Spec):
    """The size of each shock. A `_shift` of rates replaces the relative shock in its direction."""

    equity_type_1: Share = 0.39
    equity_type_2: Share = 0.49
    symmetric_adjustment: Annotated[Number, decimal_between(-0.13, 0.13)] = 0
    interest_up: _Relative = _default_table(_UP)
    interest_down: _Relative = _default_table(_DOWN)
    interest_least_rise: Annotated[Number, decimal_between(0, 0.2)] = 0.01
    interest_up_shift: RateChange | None = None
    interest_down_shift: RateChange | None = None
    mortality: Share = 0.15
    longevity: Share = 0.2
    catastrophe: Annotated[Number, decimal_between(0, 0.1)] = 0.0015
    expense: Share = 0.1
    expense_inflation: Rate = 0.01
    lapse_up: Share = 0.5
    lapse_down: Share = 0.5
    lapse_down_limit: Share = 0.2
    mass_lapse: Share = 0.4
    correlations: Correlations = Field(default_factory=Correlations)

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if max(self.equity_type_1, self.equity_type_2) + self.symmetric_adjustment >= 1:
            raise ValueError("an equity shock and symmetric_adjustment together must be below 1")
        if self.interest_down_shift is not None and max(knots(self.interest_down_shift)[1]) > 0:
            raise ValueError("interest_down_shift is added to rates, so write a fall with a minus sign")
        return self

    def rate_changes(self, maturities: Floats, rates: Floats) -> dict[str, Floats]:
        """How both interest shocks change continuous spot rates. They act on annually compounded ones."""
        annual = np.expm1(rates.clip(-0.5, 0.5))
        up = np.maximum(annual * np.interp(maturities, *knots(self.interest_up)), self.interest_least_rise)
        down = -annual.clip(0) * np.interp(maturities, *knots(self.interest_down))
        changes = {}
        for name, change in (("interest_up", up), ("interest_down", down)):
            if (shift := getattr(self, f"{name}_shift")) is not None:
                change = np.interp(maturities, *knots(shift))
            changes[name] = np.log1p(change / (1 + annual))
        return changes


def charges(losses: dict[str, Floats], correlations: Correlations) -> dict[str, Floats]:
    """The charges, from each shock's loss by (product, scenario), and in that shape.

    Charges are worked out on the book's mean losses. Each is then a weighted sum of those losses, with its
    own slopes as the weights. The same sum by product splits it in parts that add up (Euler's rule), and the
    same sum by scenario gives its standard error (the delta method).
    """
    found = {name: _worst(losses[name]) for name in ("equity_type_1", "equity_type_2")}
    found["equity"] = _joined(list(found.values()), correlations.equity_types)
    up, down = losses["interest_up"], losses["interest_down"]
    found["interest"] = _worst(up, down)
    is_up = _size(up) > _size(down)
    with_equity = correlations.equity_interest_up if is_up else correlations.equity_interest_down
    found["market"] = _joined([found["equity"], found["interest"]], with_equity)
    for name in LIFE:
        shocks = ("lapse_up", "lapse_down", "mass_lapse") if name == "lapse" else (name,)
        found[name] = _worst(*(losses[shock] for shock in shocks))
    found["life"] = _joined([found[name] for name in LIFE], correlations.life)
    found["total"] = _joined([found["market"], found["life"]], correlations.market_life)
    return found


def _size(loss: Floats) -> float:
    return float(loss.sum(axis=0).mean())


def _worst(*losses: Floats) -> Floats:
    """A gain is no charge."""
    return max(np.zeros_like(losses[0]), *losses, key=_size)


def _joined(parts: list[Floats], correlation: float | Floats) -> Floats:
    """√(Σ Corrᵢⱼ·cᵢ·cⱼ)."""
    matrix = np.where(np.eye(len(parts)), 1, correlation)
    sizes = np.array([_size(part) for part in parts])
    total = np.sqrt(max(sizes @ matrix @ sizes, 0))
    return np.tensordot(matrix @ sizes / (total or 1), parts, axes=1)
