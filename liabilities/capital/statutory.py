"""The reserve that one scenario asks for, in the manner of VM-21 (NAIC Valuation Manual, 2024, section 4)."""

from typing import Annotated

from esg.arrays import Floats
from esg.core.spec import Number, Spec, decimal_between


class Reserves(Spec):
    """The `[reserves]` table. `error_factor` is the share of a hedge's benefit that gets no credit."""

    error_factor: Annotated[Number, decimal_between(0.05, 1)] = 1


def assets_needed(general: Floats, separate: Floats, earned: Floats) -> Floats:
    """Starting assets plus the greatest present value of accumulated deficiencies, in each scenario.

    Each argument is (year end, scenario) from time 0. A deficiency is minus the assets of both accounts, and
    is discounted by the index `earned`. Floored at cash surrender value, this is the scenario reserve.
    """
    assets = general + separate
    return assets[0] + (-assets / earned).max(axis=0)
