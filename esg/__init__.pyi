from .academy.academy_set import AcademySet
from .academy.mean_reversion import mean_reversion_point
from .calibration.surface import fit_surface
from .calibration.swaptions import fit_swaptions
from .core.errors import InputError, TailcubeWarning
from .curves.bonds import bootstrap, par_bond
from .curves.extrapolation_2027 import extrapolate_2027
from .curves.smith_wilson import smith_wilson
from .models.curve import Curve
from .models.equity import BlackScholes, BondFund, Heston, Kou, LocalVol, Merton, Svjd
from .models.rates import G2, ConstantRate, HullWhite, Vasicek
from .models.scenario_set import ScenarioSet
from .pricing.black import implied_vol
from .pricing.european import European
from .pricing.swaption_contract import Swaption
from .pricing.transform import option_prices
from .scenarios.cube import generate
from .scenarios.term_structure import forward_variance, variance_swap, zero_coupon_price, zero_coupon_yield
from .simulation.monte_carlo import MonteCarlo
from .simulation.return_correlation import return_correlations
from .validation.api import validate_scenarios
from .validation.market import MarketTolerances

__all__ = [
    "G2",
    "AcademySet",
    "BlackScholes",
    "BondFund",
    "ConstantRate",
    "Curve",
    "European",
    "Heston",
    "HullWhite",
    "InputError",
    "Kou",
    "LocalVol",
    "MarketTolerances",
    "Merton",
    "MonteCarlo",
    "ScenarioSet",
    "Svjd",
    "Swaption",
    "TailcubeWarning",
    "Vasicek",
    "bootstrap",
    "extrapolate_2027",
    "fit_surface",
    "fit_swaptions",
    "forward_variance",
    "generate",
    "implied_vol",
    "mean_reversion_point",
    "option_prices",
    "par_bond",
    "return_correlations",
    "smith_wilson",
    "validate_scenarios",
    "variance_swap",
    "zero_coupon_price",
    "zero_coupon_yield",
]
