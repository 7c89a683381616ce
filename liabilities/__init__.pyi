from .accounting.api import market_risk_benefits, reinsure
from .accounting.settings import MarketRiskBenefits
from .accounting.treaties import QuotaShare
from .api import project
from .capital.api import balance_sheet, solvency, statutory_reserves
from .capital.settings import ReserveRules, Solvency
from .capital.standard_formula import SolvencyCorrelations
from .change.analysis import rollforward
from .change.valuation import Valuation
from .compression.api import model_points
from .debugging import step_through
from .hedging.api import hedge
from .mortality.basis import Basis, Mortality
from .mortality.fit import fit_gompertz_makeham
from .mortality.laws import GompertzMakeham
from .mortality.life_tables import LifeTable
from .plausibility.control_totals import control_totals
from .pricing.fair_fee import fair_fees
from .products.behaviour import DynamicLapse, LapseTable
from .products.indexed import IndexedAnnuity
from .products.kinds import Endowment, Gmwb, GuaranteedFund, VariableAnnuity
from .products.product import Product
from .products.riders import Accumulation, Benefit, DeathBenefit, Income, Withdrawal
from .risk.greeks import greeks
from .risk.settings import Greeks, Stress
from .risk.stresses import stress
from .unit_linked.contract import UnitLinked
from .unit_linked.policy import MarkovPolicy, Payment, Transition
from .unit_linked.reserves import reserves

__all__ = [
    "Accumulation",
    "Basis",
    "Benefit",
    "DeathBenefit",
    "DynamicLapse",
    "Endowment",
    "Gmwb",
    "GompertzMakeham",
    "Greeks",
    "GuaranteedFund",
    "Income",
    "IndexedAnnuity",
    "LapseTable",
    "LifeTable",
    "MarketRiskBenefits",
    "MarkovPolicy",
    "Mortality",
    "Payment",
    "Product",
    "QuotaShare",
    "ReserveRules",
    "Solvency",
    "SolvencyCorrelations",
    "Stress",
    "Transition",
    "UnitLinked",
    "Valuation",
    "VariableAnnuity",
    "Withdrawal",
    "balance_sheet",
    "control_totals",
    "fair_fees",
    "fit_gompertz_makeham",
    "greeks",
    "hedge",
    "market_risk_benefits",
    "model_points",
    "project",
    "reinsure",
    "reserves",
    "rollforward",
    "solvency",
    "statutory_reserves",
    "step_through",
    "stress",
]
