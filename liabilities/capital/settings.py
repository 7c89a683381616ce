"""The settings of a Solvency II assessment."""

from liabilities.capital.standard_formula import StandardFormula
from liabilities.risk.settings import BondDurations


class Solvency(StandardFormula, BondDurations):
    """`type_2` names the equity indices of that type. The others are of type 1."""

    type_2: tuple[str, ...] = ()
