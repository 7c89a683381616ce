"""A European swaption as a single contract."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from esg.core.spec import Number, Rate, Whole, Years, decimal_between
from esg.models.equity import BlackScholes
from esg.models.rates import Rates
from esg.pricing.swaptions import SwaptionOption, Swaptions
from esg.simulation.monte_carlo import MonteCarlo, estimate

PaymentsPerYear = Annotated[Whole, Field(ge=1, le=12)]
Shift = Annotated[Number, decimal_between(0, 0.2)]


class Swaption(MonteCarlo):
    """A European option to enter a swap with a notional of 1, which starts at the option's expiry.

    One curve both projects and discounts. Fixed payments are counted back from the swap's end, so only the
    first period can be short.

    Examples
    --------
    >>> from esg import Curve, HullWhite
    >>> rates = HullWhite(speed=0.05, vol=0.01, curve=Curve(maturities=[1], rates=[0.03]))
    >>> figures = price_swaption(Swaption(option="payer", expiry=5, tenor=10, rates=rates))
    >>> round(figures["forward"], 4), round(figures["normal_vol"], 4)
    (0.03, 0.0073)
    """

    kind: Literal["swaption"] = "swaption"
    """Selects this contract in a run file."""
    option: SwaptionOption
    """Whether the holder may pay the fixed rate ("payer") or receive it ("receiver")."""
    expiry: Years
    """The time to expiry, in years."""
    tenor: Years
    """The length of the swap, in years."""
    strike: Rate | None = None
    """The fixed rate a year, as a decimal. By default it is the forward swap rate: at the money."""
    payments_per_year: PaymentsPerYear = 1
    """The number of fixed payments a year."""
    rates: Rates
    """The short-rate model."""
    shift: Shift = 0.0
    """What `lognormal_vol` adds to the swap rate and the strike, as a decimal. The value is unaffected."""
    method: Literal["closed_form", "monte_carlo"] = "closed_form"
    """The pricing method."""
    steps_per_year: Annotated[Whole, Field(ge=1, le=8760)] = 1
    """The minimum number of time steps a year. Rates are stepped exactly, so more steps gain nothing."""


def price_swaption(contract: Swaption, threads: int | None = None) -> dict[str, Any]:
    """Return the `value`, its `std_error` if simulated, its implied volatilities and the swap's figures.

    An implied volatility that does not exist is None.
    """
    rates, option = contract.rates, contract.option
    swaption = Swaptions(
        rates.discount, contract.expiry, contract.tenor, contract.strike, contract.payments_per_year
    )
    if contract.method == "monte_carlo":
        source = contract.source(rates, BlackScholes(vol=0), contract.grid(contract.expiry))
        value, error = estimate(source, lambda paths: swaption.discounted_payoffs(paths, option), threads)
        time_value = np.where(error > 0, value - swaption.intrinsic(option), np.nan)
        figures = {"value": value, "std_error": error}
    else:
        time_value = swaption.time_values(rates.factors)
        figures = {"value": swaption.intrinsic(option) + time_value}
    figures |= {
        "normal_vol": swaption.normal_vols(time_value),
        "lognormal_vol": swaption.lognormal_vols(time_value, contract.shift),
        "forward": swaption.forward,
        "annuity": swaption.annuity,
    }
    return {name: float(figure[0]) if np.isfinite(figure[0]) else None for name, figure in figures.items()}
