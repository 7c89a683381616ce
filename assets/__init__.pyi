from .cppi.terms import CppiGuarantee
from .fund_option.api import fund_paths
from .fund_option.laguerre import Laguerre
from .fund_option.terms import FundOption
from .funds.api import unit_prices
from .funds.formula import FormulaFund
from .funds.rules import Cppi, FixedMix, MultiTargetVol, TargetVol
from .general_account.own_assets import OwnAssets
from .general_account.portfolio import CouponBond, GeneralAccount
from .hedging.programme import Futures, HedgeProgramme, PutOption, VarianceSwap, ZeroCouponBond
from .worst_case.terms import WorstCase

__all__ = [
    "CouponBond",
    "Cppi",
    "CppiGuarantee",
    "FixedMix",
    "FormulaFund",
    "FundOption",
    "Futures",
    "GeneralAccount",
    "HedgeProgramme",
    "Laguerre",
    "MultiTargetVol",
    "OwnAssets",
    "PutOption",
    "TargetVol",
    "VarianceSwap",
    "WorstCase",
    "ZeroCouponBond",
    "fund_paths",
    "unit_prices",
]
