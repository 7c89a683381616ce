from .api import project
from .mortality.basis import Basis, Mortality
from .mortality.laws import GompertzMakeham
from .mortality.life_tables import LifeTable
from .products.kinds import Endowment, Gmwb, GuaranteedFund, VariableAnnuity
from .unit_linked.contract import UnitLinked
from .unit_linked.policy import MarkovPolicy, Payment, Transition
from .unit_linked.reserves import reserves

__all__ = [
    "Basis",
    "Endowment",
    "Gmwb",
    "GompertzMakeham",
    "GuaranteedFund",
    "LifeTable",
    "MarkovPolicy",
    "Mortality",
    "Payment",
    "Transition",
    "UnitLinked",
    "VariableAnnuity",
    "project",
    "reserves",
]
