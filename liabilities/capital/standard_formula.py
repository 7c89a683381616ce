"""The shocks of Solvency II's standard formula, and the aggregation of their capital charges.

The defaults are those of Delegated Regulation (EU) 2015/35 as first published, Articles 136 to 143 and 164 to
169, and Annex IV of Directive 2009/138/EC.
"""

from datetime import date
from itertools import combinations
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from esg.arrays import Floats
from esg.core.spec import Correlation, Number, Rate, Share, Spec, decimal_between
from esg.models.extrapolation import Extrapolation
from esg.models.scenario_set import check_correlation
from liabilities.capital.rules_2027 import RelativeShock, Rules2027
from liabilities.risk.settings import RateChange, knots

RULES_CHANGE = date(2027, 1, 30)
ADJUSTMENT_LIMITS = {"2016": 0.1, "2027": 0.13}
LIFE = ("mortality", "longevity", "expense", "lapse", "catastrophe")
_MATURITIES = (*range(1, 21), 90)
_UP = (70, 70, 64, 59, 55, 52, 49, 47, 44, 42, 39, 37, 35, 34, 33, 31, 30, 29, 27, 26, 20)
_DOWN = (75, 65, 56, 50, 46, 42, 39, 36, 33, 31, 30, 29, 28, 28, 27, 28, 28, 28, 29, 29, 20)


def _default_table(percentages: tuple[int, ...]) -> Any:
    return Field(default={str(year): size / 100 for year, size in zip(_MATURITIES, percentages, strict=True)})


class SolvencyCorrelations(Spec):
    """The correlations, each from −1 to 1, with which Solvency II capital charges are aggregated.

    Examples
    --------
    >>> SolvencyCorrelations(expense_lapse=0.25).life[2].tolist()
    [0.25, 0.25, 1.0, 0.25, 0.25]
    """

    equity_types: Correlation = 0.75
    """The correlation between the type 1 and type 2 equity charges."""
    equity_interest_up: Correlation = 0
    """The correlation between the equity and interest rate charges, if the upward shock is the worse."""
    equity_interest_down: Correlation = 0.5
    """The correlation between the equity and interest rate charges, if the downward shock is the worse."""
    mortality_longevity: Correlation = -0.25
    """The correlation between the mortality and longevity charges of the life module."""
    mortality_expense: Correlation = 0.25
    """The correlation between the mortality and expense charges of the life module."""
    mortality_lapse: Correlation = 0
    """The correlation between the mortality and lapse charges of the life module."""
    mortality_catastrophe: Correlation = 0.25
    """The correlation between the mortality and catastrophe charges of the life module."""
    longevity_expense: Correlation = 0.25
    """The correlation between the longevity and expense charges of the life module."""
    longevity_lapse: Correlation = 0.25
    """The correlation between the longevity and lapse charges of the life module."""
    longevity_catastrophe: Correlation = 0
    """The correlation between the longevity and catastrophe charges of the life module."""
    expense_lapse: Correlation = 0.5
    """The correlation between the expense and lapse charges of the life module."""
    expense_catastrophe: Correlation = 0.25
    """The correlation between the expense and catastrophe charges of the life module."""
    lapse_catastrophe: Correlation = 0.25
    """The correlation between the lapse and catastrophe charges of the life module."""
    market_life: Correlation = 0.25
    """The correlation between the market and life underwriting modules."""

    @model_validator(mode="after")
    def _check_life_matrix(self) -> Self:
        check_correlation(self.life, list(LIFE))
        return self

    @property
    def life(self) -> Floats:
        """The life module's matrix: mortality, longevity, expense, lapse and catastrophe."""
        matrix = np.eye(len(LIFE))
        for (i, first), (j, second) in combinations(enumerate(LIFE), 2):
            matrix[i, j] = matrix[j, i] = getattr(self, f"{first}_{second}")
        return matrix


class StandardFormula(Spec):
    """The size of each shock in the standard formula."""

    rules: Annotated[Literal["2016", "2027"], BeforeValidator(str)] = "2016"
    """The interest shocks and risk margin to use: "2016", or "2027" for those from 30 January 2027."""
    equity_type_1: Share = 0.39
    """The fall in type 1 equity, as a decimal, before the symmetric adjustment."""
    equity_type_2: Share = 0.49
    """The fall in type 2 equity, as a decimal, before the symmetric adjustment."""
    symmetric_adjustment: Annotated[Number, decimal_between(-0.13, 0.13)] = 0
    """The decimal added to both equity falls. Use the figure published for the valuation date."""
    interest_up: RelativeShock = _default_table(_UP)
    """Under the 2016 rules, the relative rise in annually compounded spot rates: one decimal, or a table by
    maturity in years such as `{ 1 = 0.7, 90 = 0.2 }`. The default is the table of Article 166."""
    interest_down: RelativeShock = _default_table(_DOWN)
    """The relative fall in annually compounded spot rates, in the same form. A negative rate is not shocked.
    The default is the table of Article 167."""
    interest_least_rise: Annotated[Number, decimal_between(0, 0.2)] = 0.01
    """The minimum absolute rise in a spot rate under `interest_up`, as a decimal."""
    interest_up_shift: RateChange | None = None
    """The absolute change in annually compounded spot rates: one decimal, or a table by maturity in years.
    If given, it replaces the upward shock, whichever `rules` apply."""
    interest_down_shift: RateChange | None = None
    """The absolute change that replaces the downward shock, in the same form. It must not be positive."""
    mortality: Share = 0.15
    """The permanent relative rise in mortality rates, as a decimal."""
    longevity: Share = 0.2
    """The permanent relative fall in mortality rates, as a decimal."""
    catastrophe: Annotated[Number, decimal_between(0, 0.1)] = 0.0015
    """The additional decimal share of lives who die in the next 12 months. The deaths occur in four equal
    parts, in months 2, 5, 8 and 11. Joint lives are excluded."""
    expense: Share = 0.1
    """The permanent relative rise in expenses, as a decimal."""
    expense_inflation: Rate = 0.01
    """The decimal added to the annual rate of expense inflation, together with `expense`."""
    lapse_up: Share = 0.5
    """The permanent relative rise in annual lapse rates, as a decimal, before any dynamic multiplier."""
    lapse_down: Share = 0.5
    """The permanent relative fall in annual lapse rates, as a decimal, before any dynamic multiplier."""
    lapse_down_limit: Share = 0.2
    """The maximum absolute fall in an annual lapse rate, as a decimal."""
    mass_lapse: Share = 0.4
    """The decimal share of policies that surrender on the valuation date. A `guaranteed_fund` is excluded."""
    correlations: SolvencyCorrelations = Field(default_factory=SolvencyCorrelations)
    """The correlations with which the capital charges are aggregated."""
    cost_of_capital: Annotated[Number, decimal_between(0, 0.3)] = 0.06
    """Under the 2016 rules, the risk margin's yearly cost of capital, as a decimal."""
    rules_2027: Rules2027 = Field(default_factory=Rules2027)
    """The interest shocks and the risk margin under the 2027 rules."""

    @model_validator(mode="after")
    def _check_shocks(self) -> Self:
        if max(self.equity_type_1, self.equity_type_2) + self.symmetric_adjustment >= 1:
            raise ValueError("an equity shock and symmetric_adjustment together must be below 1")
        if self.interest_down_shift is not None and max(knots(self.interest_down_shift)[1]) > 0:
            raise ValueError("interest_down_shift is added to rates, so write a fall with a minus sign")
        return self

    def cost_of_capital_by_year(self, years: int) -> Floats:
        """What the risk margin charges for a unit of capital in each year, before discounting."""
        if self.rules == "2016":
            return np.full(years, self.cost_of_capital)
        new = self.rules_2027
        return new.cost_of_capital * np.maximum(
            new.risk_margin_decay ** np.arange(years), new.risk_margin_floor
        )

    def rate_changes(
        self, maturities: Floats, rates: Floats, extrapolation: Extrapolation | None = None
    ) -> dict[str, Floats]:
        """The change in continuously compounded spot `rates` under each of the two interest rate shocks."""
        annual = np.expm1(rates.clip(-0.5, 0.5))
        up = np.maximum(annual * np.interp(maturities, *knots(self.interest_up)), self.interest_least_rise)
        down = -annual.clip(0) * np.interp(maturities, *knots(self.interest_down))
        changes = {"interest_up": np.log1p(up / (1 + annual)), "interest_down": np.log1p(down / (1 + annual))}
        if self.rules == "2027":
            changes = self.rules_2027.rate_changes(maturities, rates, extrapolation)
        for name in changes:
            if (shift := getattr(self, f"{name}_shift")) is not None:
                changes[name] = np.log1p(np.interp(maturities, *knots(shift)) / (1 + annual))
        return changes


def charges(losses: dict[str, Floats], correlations: SolvencyCorrelations) -> dict[str, Floats]:
    """The capital charges by (product, scenario), from each shock's loss in the same shape.

    Each charge is calculated from the book's mean losses, and equals the sum of those losses weighted by its
    partial derivatives. The same weighted sum by product allocates the charge (Euler allocation), and by
    scenario it gives the charge's standard error (the delta method).
    """
    charge = {name: worst(losses[name]) for name in ("equity_type_1", "equity_type_2")}
    charge["equity"] = _aggregate(list(charge.values()), correlations.equity_types)
    up, down = losses["interest_up"], losses["interest_down"]
    charge["interest"] = worst(up, down)
    rise_is_worse = mean_loss(up) > mean_loss(down)
    with_equity = correlations.equity_interest_up if rise_is_worse else correlations.equity_interest_down
    charge["market"] = _aggregate([charge["equity"], charge["interest"]], with_equity)
    for name in LIFE:
        shocks = ("lapse_up", "lapse_down", "mass_lapse") if name == "lapse" else (name,)
        charge[name] = worst(*(losses[shock] for shock in shocks))
    charge["life"] = _aggregate([charge[name] for name in LIFE], correlations.life)
    charge["total"] = _aggregate([charge["market"], charge["life"]], correlations.market_life)
    return charge


def mean_loss(loss: Floats) -> float:
    """The mean over scenarios of the sum over products."""
    return float(loss.sum(axis=0).mean())


def worst(*losses: Floats) -> Floats:
    """The loss with the largest mean, or zero if every shock gives a gain."""
    return max(np.zeros_like(losses[0]), *losses, key=mean_loss)


def _aggregate(parts: list[Floats], correlation: float | Floats) -> Floats:
    """Aggregate the charges c as √(Σ Corrᵢⱼ·cᵢ·cⱼ)."""
    matrix = np.where(np.eye(len(parts)), 1, correlation)
    sizes = np.array([mean_loss(part) for part in parts])
    total = np.sqrt(max(sizes @ matrix @ sizes, 0))
    return np.tensordot(matrix @ sizes / (total or 1), parts, axes=1)
