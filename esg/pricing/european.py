"""A European call or put as a single contract."""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from esg.core.spec import Positive, Rate, Years
from esg.estimate import mean_and_error
from esg.models.equity import Equity, KnownVolatility
from esg.models.rates import Rates
from esg.models.volatility import VolSurface
from esg.pricing.black import Option, implied_vol, payoff
from esg.pricing.characteristic import why_no_formula
from esg.pricing.transform import ClosedForm, model_vols, option_prices
from esg.simulation.final_levels import final_levels
from esg.simulation.monte_carlo import MonteCarlo


class European(MonteCarlo):
    """A European option, which pays max(S − strike, 0) for a call or max(strike − S, 0) for a put.

    Examples
    --------
    >>> from esg import BlackScholes, ConstantRate
    >>> market = {"rates": ConstantRate(rate=0.05), "equity": BlackScholes(spot=100, vol=0.2)}
    >>> round(price_european(European(option="call", strike=100, maturity=1, **market))["value"], 4)
    10.4506
    """

    kind: Literal["european"] = "european"
    """Selects this contract in a run file."""
    option: Option
    """The type of option: "call" or "put"."""
    strike: Positive
    """The strike, in the units of the index's `spot`."""
    maturity: Years
    """The time to expiry, in years."""
    rates: Rates
    """The short-rate model."""
    equity: Equity
    """The model of the underlying index."""
    dividend_yield: Rate = 0.0
    """The continuous dividend yield a year, as a decimal. It must be 0 with a local volatility surface."""
    method: Literal["closed_form", "transform", "monte_carlo"] | None = None
    """The pricing method. By default it is "closed_form" for Black-Scholes and Merton, and otherwise
    "transform" (Fourier inversion). Local volatility, and stochastic variance with a `rate_correlation`,
    need "monte_carlo".
    """

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        if self.method != "monte_carlo" and (cause := why_no_formula(self.rates, self.equity)):
            raise ValueError(f'{cause} has no closed form or transform; use method = "monte_carlo"')
        if self.method == "closed_form" and not isinstance(self.equity, ClosedForm):
            raise ValueError(
                f'the {self.equity.model} model has no closed form; use method = "transform" or "monte_carlo"'
            )
        has_local_vol = isinstance(self.equity, KnownVolatility) and isinstance(self.equity.vol, VolSurface)
        if has_local_vol and self.dividend_yield:
            raise ValueError(
                "a volatility surface is for a total-return index, so it takes no dividend_yield"
            )
        return self


def price_european(contract: European, threads: int | None = None) -> dict[str, Any]:
    """Return the `value`, its `std_error` if simulated, and its `implied_vol` (None if it has none)."""
    spot = contract.equity.spot * math.exp(-contract.dividend_yield * contract.maturity)
    equity = contract.equity.replace(spot=spot)
    option, strike, maturity, rates = contract.option, contract.strike, contract.maturity, contract.rates
    if contract.method == "monte_carlo":
        source = contract.source(rates, equity, contract.grid(maturity), rate_views=True)
        levels, discounts = final_levels(source, threads)
        value, error = mean_and_error(discounts * payoff(option, levels, strike), source.batch)
        discount = rates.discount(maturity)
        vol = implied_vol(option, value, spot / discount, strike, maturity, discount)
        figures = {"value": value, "std_error": error, "implied_vol": vol if error > 0 else np.nan}
    else:
        by_transform = contract.method == "transform"
        figures = {
            "value": option_prices(option, strike, maturity, rates, equity, by_transform=by_transform),
            "implied_vol": model_vols(strike, maturity, rates, equity, by_transform=by_transform),
        }
    return {name: float(figure) if np.isfinite(figure) else None for name, figure in figures.items()}
