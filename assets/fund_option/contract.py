"""Price a European option on a managed fund."""

from typing import Any

import numpy as np

from assets.fund_option.estimates import values_and_vols
from assets.fund_option.laguerre import kernel_mass
from assets.fund_option.simulation import simulate
from assets.fund_option.tables import fund_surface, fund_vega, insurance_cost, return_statistics
from assets.fund_option.terms import FundOption
from assets.funds.prices import check_fund
from assets.funds.rules import TargetVol
from esg.core.errors import warn
from esg.estimate import mean_and_error
from esg.models.jumps import Jumps
from esg.pricing.figures import with_std_error
from esg.simulation.feller import feller_warning

__all__ = ["FundOption", "price_fund_option"]

_TABLES = {
    "surface": fund_surface,
    "vega": fund_vega,
    "insurance": insurance_cost,
    "returns": return_statistics,
}
_MAX_MASS_ERROR = 0.05
_MAX_NON_POSITIVE_SHARE = 0.01


def price_fund_option(contract: FundOption, threads: int | None = None) -> dict[str, Any]:
    """Compute the value and the implied volatility, with standard errors, and the contract's `tables`."""
    equity, maturity = contract.equity, np.array([contract.maturity])
    source = contract.source(contract.rates, equity, contract.fund_grid(maturity))
    check_fund(contract.fund, source, quiet=contract.method == "laguerre" or len(source.times) < 3)
    has_jumps = isinstance(equity, Jumps) and equity.jump_intensity > 0
    if has_jumps and contract.signal is None and not contract.averages_returns:
        warn('under method "laguerre" the fund does not see jumps, unless you set signal = "returns"')
    if problem := feller_warning(equity, contract.steps_per_year, contract.maturity):
        warn(f"equity: {problem}")
    outcomes = simulate(contract, maturity, threads)
    estimates = values_and_vols(contract.option, np.array([contract.strike]), outcomes, 0)
    result: dict[str, Any] = {key: None if np.isnan(x) else float(x) for key, (x,) in estimates.items()}
    if contract.method == "laguerre" and isinstance(contract.fund, TargetVol):
        mass = kernel_mass(contract.fund, contract.laguerre)
        share, error = mean_and_error(outcomes.non_positive, outcomes.batch)
        result |= {"kernel_mass": mass} | with_std_error("non_positive_share", share, error)
        if abs(mass - 1) > _MAX_MASS_ERROR and not contract.laguerre.unit_mass:
            warn(f"a Laguerre mass of {mass:.3f} biases the value; raise n or set unit_mass")
        if share > _MAX_NON_POSITIVE_SHARE:
            warn(f'the Laguerre variance is at most 0 on {share:.1%} of steps; prefer "monte_carlo"')
    return result | {name: _TABLES[name](contract, threads) for name in contract.tables}
