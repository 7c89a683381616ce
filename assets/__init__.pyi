from .cppi.terms import CppiGuarantee
from .fund_option.terms import FundOption
from .funds.api import unit_prices
from .funds.rules import Cppi, FixedMix, MultiTargetVol, TargetVol
from .worst_case.terms import WorstCase

__all__ = [
    "Cppi",
    "CppiGuarantee",
    "FixedMix",
    "FundOption",
    "MultiTargetVol",
    "TargetVol",
    "WorstCase",
    "unit_prices",
]
