"""Market quotes to test a set against, and the rule by which a quote passes."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd

from esg.arrays import Floats
from esg.core.spec import Number, Spec, decimal_between
from esg.models.curve import Curve
from esg.validation.check import Check
from esg.validation.intervals import Mean, Sampler

REAL_WORLD = "a real-world set does not give prices"
BEYOND_HORIZON = "the quote expires after the set ends"
MIN_IN_THE_MONEY = 20
OUT_OF_REACH = f"fewer than {MIN_IN_THE_MONEY} scenarios are expected to reach the strike"
_MODEL_MISSES = "the model misses the market"

_RateGap = Annotated[Number, decimal_between(0, 0.05)]
_VolGap = Annotated[Number, decimal_between(0, 0.4)]


class MarketTolerances(Spec):
    """How far a set may be from the market. Simulated values are allowed their sampling error as well.

    Examples
    --------
    >>> MarketTolerances(implied_vols=0.03).swaptions
    0.001
    """

    curve: _RateGap = 0.0005
    """The largest miss in a continuously compounded zero rate, as a decimal (0.0005 is 5 bp)."""
    swaptions: _RateGap = 0.001
    """The largest miss in one swaption's normal volatility, as a decimal (0.001 is 10 bp)."""
    swaptions_mean: _RateGap | None = None
    """The largest miss in the mean of the swaptions' normal volatilities. Default: half of `swaptions`."""
    implied_vols: _VolGap = 0.015
    """The largest miss in one equity option's implied volatility, as a decimal (0.015 is 1.5 points)."""
    implied_vols_mean: _VolGap | None = None
    """The largest miss in the mean of an asset's implied volatilities. Default: half of `implied_vols`."""

    def stated(self) -> dict[str, float]:
        """Every tolerance, with the defaults worked out."""
        halves = {"swaptions_mean": self.swaptions / 2, "implied_vols_mean": self.implied_vols / 2}
        return {name: halves[name] if value is None else value for name, value in self}


@dataclass(frozen=True)
class Market:
    """Today's market, as `validate_scenarios` describes it. `implied_vols` is by asset."""

    curve: Curve | None = None
    swaptions: pd.DataFrame | None = None
    implied_vols: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    tolerances: MarketTolerances = field(default_factory=MarketTolerances)
    payments_per_year: int = 1


class Scale(NamedTuple):
    """An increasing function from a quote, such as a volatility, to a price, and its inverse."""

    price: Callable[[float], float]
    quote: Callable[[float], float]


def quoted(
    test: str, subject: str, time: float, level: float, market: float, model: float = math.nan
) -> Check:
    """A quote with the model's value for it, before the scenarios are looked at."""
    return Check(test, subject, time, math.nan, math.nan, market, level, model=model)


def against_market(check: Check, mean: Mean | str, scale: Scale, allowed: float) -> Check:
    """Judge a quote by its simulated price, or give the reason why there is none.

    The model's own value has no sampling error, so a model that misses by more than `allowed` fails even
    where the scenarios are too few to show it.
    """
    if isinstance(mean, str):
        check = check._replace(note=mean)
    else:
        observed = scale.quote(mean.value)
        error = (scale.quote(mean.value + mean.std_error) - scale.quote(mean.value - mean.std_error)) / 2
        market, side = check.expected, math.copysign(1, observed - check.expected)

        def tolerance(alpha: float) -> float:
            edge = scale.price(market + side * allowed) + side * mean.margin(alpha)
            return abs(scale.quote(edge) - market) + 1e-9

        check = check._replace(observed=observed, std_error=error, note=mean.untestable)
        if not mean.untestable:
            check = check._replace(tolerance=tolerance)
    if abs(check.model - check.expected) > allowed + 1e-9:
        return check._replace(failed=True, note=_MODEL_MISSES)
    return check


AS_QUOTED = Scale(float, float)


def controlled(payoffs: Floats, control: Floats) -> Floats:
    """Payoffs less their regression on a control variate whose mean should be 0."""
    deviations = control - control.mean()
    if not np.ptp(control) > 1e-12:
        return payoffs
    return np.asarray(payoffs - control * (payoffs * deviations).sum() / np.square(deviations).sum())


class MeanOfQuotes:
    """Collects the judged quotes, whose mean reveals a bias too small to fail any one of them."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._checks: list[Check] = []
        self._noise = np.zeros(sampler.count)
        self._outlier = 0.0

    def add(self, check: Check, prices: Floats, mean: Mean, scale: Scale) -> None:
        """Add a quote, with its price in each scenario and their `mean`."""
        if check.tolerance:
            vega = (
                (scale.price(1.001 * check.expected) - scale.price(check.expected)) / check.expected / 0.001
            )
            self._noise += (prices - mean.value) / vega
            self._outlier += mean.outlier / vega
            self._checks.append(check)

    def checks(self, subject: str, allowed: float) -> Iterator[Check]:
        if len(quotes := self._checks) > 1:
            observed, market, model = _means(quotes)
            check = quoted(
                quotes[0].test, subject, max(each.time for each in quotes), math.nan, market, model
            )
            mean = self._sampler.mean(observed + self._noise / len(quotes), self._outlier / len(quotes))
            yield against_market(check, mean, AS_QUOTED, allowed)._replace(main=True)


def _means(checks: Sequence[Check]) -> list[float]:
    return list(np.mean([(each.observed, each.expected, each.model) for each in checks], axis=0))
