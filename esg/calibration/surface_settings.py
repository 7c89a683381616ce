"""The weights, constraints and rates with which a fit to implied volatilities suits long guarantees."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from esg.arrays import Floats
from esg.calibration.fit import JUMPS, VARIANCE
from esg.core.errors import InputError
from esg.core.spec import Number, Spec, decimal_between
from esg.models.rates import Rates
from esg.pricing.black import black_vega

Weights = Literal["equal", "vega", "long_term"]
LongRunVol = Annotated[Number, decimal_between(0.02, 1)]
FellerBound = Annotated[Number, Field(gt=0, le=100)]
_ROUNDING = 1 - 2e-5  # Keeps the Feller bound when the parameters are rounded to six digits.
_MAX_JUMP_SHARE = 0.95  # Of a fixed long-run variance.


class SurfaceSettings(Spec):
    """The choices of a fit to implied volatilities."""

    weights: Weights = "equal"
    """How the squared errors in implied volatility are weighted."""
    long_run_vol: LongRunVol | None = None
    """The index's long-run annual volatility, as a decimal, with its jumps and without the rates."""
    feller: FellerBound | None = None
    """The least value of 2·kappa·theta/xi²."""
    rates: Rates | None = None
    """The short-rate model, which is uncorrelated with the index."""

    def scales(self, maturities: Floats, moneyness: Floats, vols: Floats) -> Floats:
        """The square root of each quote's weight. The weights have a mean of 1."""
        if self.weights == "equal":
            return np.ones(len(vols))
        weights = black_vega(1.0, moneyness, vols, maturities) ** 2
        if self.weights == "long_term":
            weights *= maturities / pd.Series(weights).groupby(maturities).transform("sum").to_numpy()
        return np.asarray(np.sqrt(weights / weights.mean()))

    def without_rates(self, maturities: Floats, vols: Floats) -> Floats:
        """What the rates leave of each squared at-the-money volatility for the index to explain."""
        from_rates = self.rates.integral_variance(maturities) / maturities if self.rates else 0 * vols
        if np.any(exceeded := from_rates >= vols**2):
            i = exceeded.argmax()
            raise InputError(
                f"the rates alone give a volatility of {math.sqrt(from_rates[i]):.1%} at {maturities[i]:g} "
                f"years, where the quote is {vols[i]:.1%}; check the rate model's volatility"
            )
        return vols**2 - from_rates

    def constrained(self, searched: Mapping[str, float], at_feller_bound: bool) -> dict[str, float]:
        """The model's parameters, given those that the optimiser searches."""
        values = dict(searched)
        if self.long_run_vol is not None:
            intensity, mean, vol = (values.get(name, 0.0) for name in JUMPS)
            total, from_jumps = self.long_run_vol**2, intensity * (mean**2 + vol**2)
            if from_jumps > _MAX_JUMP_SHARE * total:
                values["jump_intensity"] *= _MAX_JUMP_SHARE * total / from_jumps
            values["theta"] = total - min(from_jumps, _MAX_JUMP_SHARE * total)
        if at_feller_bound:
            values["xi"] = min(self.largest_xi(values), VARIANCE["xi"].high)
        return values

    def largest_xi(self, values: Mapping[str, float]) -> float:
        if self.feller is None:
            return math.inf
        return _ROUNDING * math.sqrt(2 * values["kappa"] * values["theta"] / self.feller)

    def record(self) -> dict[str, Any]:
        """The choices that differ from the defaults."""
        chosen = self.model_dump(exclude={"rates"}, exclude_defaults=True)
        return chosen | ({"rates": self.rates.model} if self.rates else {})

    def notes(self, at_feller_bound: bool) -> tuple[str, ...]:
        notes = [
            "The fit assumes deterministic rates. A stochastic short rate raises long-dated volatilities."
        ]
        if self.rates and self.rates.is_stochastic:
            notes = ["The fit allows for the stochastic rates. Use it with them, and no rate_correlation."]
        if self.long_run_vol is not None:
            notes.append(f"theta is set by the long-run volatility of {self.long_run_vol:.2%}.")
        if at_feller_bound:
            notes.append(f"xi is set by the Feller bound, 2·kappa·theta/xi² = {self.feller:g}.")
        return tuple(notes)
