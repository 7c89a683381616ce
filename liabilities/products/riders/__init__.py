"""The riders of a variable annuity. Each is a guarantee with its own benefit base."""

from liabilities.products.riders.accumulation import Accumulation
from liabilities.products.riders.base import Benefit, BenefitBase
from liabilities.products.riders.death import DeathBenefit
from liabilities.products.riders.income import Income
from liabilities.products.riders.maturity import MaturityBenefit
from liabilities.products.riders.withdrawal import Withdrawal

__all__ = [
    "Accumulation",
    "Benefit",
    "BenefitBase",
    "DeathBenefit",
    "Income",
    "MaturityBenefit",
    "Withdrawal",
]
