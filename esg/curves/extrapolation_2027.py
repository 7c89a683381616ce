"""The risk-free curve of Solvency II from 30 January 2027, from swap rates or zero rates."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from esg.core.spec import Number, Rate, Share, Spec, Whole, Years, decimal_between
from esg.curves.bonds import bootstrap, curve_through, par_bond, zero_coupon_bond
from esg.models.curve import Curve
from esg.models.extrapolation import Adjustment, Extrapolation, UltimateRate

Maturity = Annotated[float, Field(gt=0, le=200)]
"""Years as the key of a table, which TOML gives as text."""
CreditRiskAdjustment = Annotated[Number, decimal_between(0, 0.02)]
_LAST_YEAR = 200


class _Quotes(Spec):
    """The arguments of `extrapolate_2027` that an `Extrapolation` does not check."""

    rates: Annotated[dict[Maturity, Rate], Field(min_length=1)]
    ufr: UltimateRate
    quotes: Literal["spot", "swap"]
    payments_per_year: Annotated[Whole, Field(ge=1, le=13)]
    credit_risk_adjustment: CreditRiskAdjustment
    volatility_adjustment: Adjustment
    first_smoothing_point: Years
    llfr_weights: dict[Maturity, Share]

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        start = self.first_smoothing_point
        for key, maturities in (("first_smoothing_point", [start]), ("llfr_weights", self.llfr_weights)):
            for maturity in maturities:
                if maturity not in self.rates:
                    nearest = min(self.rates, key=lambda quoted: abs(quoted - maturity))
                    raise ValueError(f"{key} needs a quote at {maturity:g} years; the nearest is {nearest:g}")
        if (first := min(self.llfr_weights, default=start)) < start:
            raise ValueError(f"llfr_weights has {first:g} years, before first_smoothing_point = {start:g}")
        if abs((total := sum(self.llfr_weights.values())) - 1) > 1e-6:
            raise ValueError(f"llfr_weights add up to {total:g}, not 1")
        return self


def extrapolate_2027(
    rates: Mapping[float, float],
    ufr: float,
    *,
    quotes: Literal["spot", "swap"] = "spot",
    payments_per_year: int = 1,
    credit_risk_adjustment: float = 0.0,
    volatility_adjustment: float = 0.0,
    first_smoothing_point: float = 20,
    alpha: float = 0.11,
    llfr_weights: Mapping[float, float] | None = None,
) -> Curve:
    """Build the risk-free curve by EIOPA's method for Solvency II from 30 January 2027.

    Forward rates are constant between the liquid maturities. From the first smoothing point they converge
    from the last liquid forward rate (LLFR) to the ultimate forward rate (UFR).

    Parameters
    ----------
    rates : mapping of float to float
        The quote at each liquid maturity in years, as a decimal.
    ufr : float
        The UFR, annually compounded, as a decimal.
    quotes : {"spot", "swap"}, default "spot"
        Whether `rates` are annually compounded zero rates or par swap rates.
    payments_per_year : int, default 1
        The number of fixed payments a year in the swaps.
    credit_risk_adjustment : float, default 0
        The decimal that is taken off each quote.
    volatility_adjustment : float, default 0
        The decimal that is added to forward rates up to the first smoothing point.
    first_smoothing_point : float, default 20
        The quoted maturity at which extrapolation starts, in years. The default is the euro's.
    alpha : float, default 0.11
        The speed of convergence to the UFR, per year.
    llfr_weights : mapping of float to float, optional
        The weights in the LLFR of the first smoothing point and of later quoted maturities, which add up
        to 1. By default the first smoothing point has all the weight.

    Returns
    -------
    Curve
        The curve to 200 years. Its `extrapolation` has the `llfr`, and lets `liabilities.solvency`
        extrapolate again after shocking the liquid rates.

    Examples
    --------
    >>> swaps = {1: 0.02176, 5: 0.02569, 10: 0.02927, 15: 0.03143, 20: 0.03233}
    >>> curve = extrapolate_2027(swaps, ufr=0.033, quotes="swap", credit_risk_adjustment=0.001)
    >>> round(curve.rates[0], 5), round(float(curve.discount(149) / curve.discount(150)) - 1, 5)
    (0.02076, 0.033)
    """
    given = _Quotes(
        rates=rates.to_dict() if hasattr(rates, "to_dict") else rates,
        ufr=ufr,
        quotes=quotes,
        payments_per_year=payments_per_year,
        credit_risk_adjustment=credit_risk_adjustment,
        volatility_adjustment=volatility_adjustment,
        first_smoothing_point=first_smoothing_point,
        llfr_weights={first_smoothing_point: 1} if llfr_weights is None else llfr_weights,
    )
    net = {maturity: rate - credit_risk_adjustment for maturity, rate in sorted(given.rates.items())}
    if quotes == "swap":
        liquid = bootstrap([par_bond(*quote, payments_per_year) for quote in net.items()])
    else:
        liquid = bootstrap([zero_coupon_bond(*quote) for quote in net.items()])
    method = Extrapolation(
        liquid_maturities=tuple(net),
        liquid_rates=liquid.rates,
        weights=tuple(given.llfr_weights.get(maturity, 0.0) for maturity in net),
        ufr=ufr,
        alpha=alpha,
        first_smoothing_point=first_smoothing_point,
        volatility_adjustment=volatility_adjustment,
    )
    start = given.first_smoothing_point
    months = np.arange(math.ceil(12 * start), 12 * (start + 40)) / 12
    quoted = [maturity for maturity in net if maturity <= start]
    times = np.unique(np.concatenate([quoted, months, np.arange(1, _LAST_YEAR + 1)]).round(10))
    return curve_through(times, -times * method.spot_rates(times)).replace(extrapolation=method)
