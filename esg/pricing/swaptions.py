"""European swaptions as arrays: their swaps, their values in closed form and on paths, and their quotes.

One curve both projects and discounts. A swap starts at the option's expiry, and its fixed payments are
counted back from its end, so that only the first period can be short. The notional is 1.
"""

import functools
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from esg.arrays import Floats, Ints
from esg.core.errors import InputError, suggest
from esg.models.rate_factors import GaussianFactors
from esg.paths import Paths
from esg.pricing import bachelier
from esg.pricing.black import black_price, implied_vol
from esg.pricing.bond_option import exchange_time_values

SwaptionOption = Literal["payer", "receiver"]


class Swaptions:
    """Swaptions on today's curve, which `discount` gives as P(0, t). The terms broadcast to one dimension.

    A strike that is absent or NaN is at the money.
    """

    def __init__(
        self,
        discount: Callable[[Floats], Floats],
        expiry: ArrayLike,
        tenor: ArrayLike,
        strike: ArrayLike | None = None,
        payments_per_year: int = 1,
    ) -> None:
        terms = np.broadcast_arrays(expiry, tenor, np.nan if strike is None else strike)
        self.expiry, self.tenor, given = (np.array(term, dtype=float).ravel() for term in terms)
        self.counts = 1 + np.maximum(np.ceil(self.tenor * payments_per_year - 1e-6), 1).astype(np.int64)
        # Tables are by swaption and date: the expiry, then each payment, then the last payment repeated.
        later = np.maximum(self.counts[:, None] - 1 - np.arange(self.counts.max()), 0)
        self.terms = self.tenor[:, None] - later / payments_per_year
        self.terms[:, 0] = 0
        self.accruals = np.diff(self.terms, prepend=0.0)
        dates = self.expiry[:, None] + self.terms
        self.prices = discount(dates.ravel()).reshape(dates.shape)
        self.annuity: Floats = (self.accruals * self.prices).sum(axis=1)
        self.forward: Floats = (self.prices[:, 0] - self.prices[:, -1]) / self.annuity
        self.strike: Floats = np.where(np.isnan(given), self.forward, given)
        # The payer's swap is worth a bond that pays 1 at expiry, less a bond with the strike as its coupon.
        self.payments = -self.strike[:, None] * self.accruals
        self.payments[:, 0] = 1
        self.payments[np.arange(len(self)), self.counts - 1] -= 1

    def __len__(self) -> int:
        return len(self.expiry)

    @functools.cached_property
    def distinct_terms(self) -> tuple[Floats, Ints]:
        """The distinct values of `terms`, and each term's position among them."""
        terms = np.unique(self.terms)
        return terms, np.searchsorted(terms, self.terms)

    def intrinsic(self, option: SwaptionOption) -> Floats:
        """The values without volatility."""
        return self.annuity * np.maximum(_sign(option) * (self.forward - self.strike), 0)

    def time_values(self, factors: GaussianFactors) -> Floats:
        """The model's values less the intrinsic values, which payers and receivers share."""
        durations, covariance = (
            factors.durations(self.distinct_terms[0]),
            factors.covariance(0.0, self.expiry),
        )
        return np.asarray(self.time_values_by_model(durations[None], covariance[None])[0])

    def time_values_by_model(self, durations: Floats, covariance: Floats, nodes: int = 48) -> Floats:
        """The time values under several models, from their moments.

        `durations` is by model, factor and distinct term. `covariance` is by model, two factors and swaption.
        `nodes` is the size of the quadrature over a second factor.
        """
        moments = np.array(durations, order="C"), np.array(covariance, order="C")
        quadrature = _gauss_hermite(nodes if durations.shape[1] > 1 else 1)
        payments = self.payments * self.prices, self.counts, self.distinct_terms[1]
        return exchange_time_values(*payments, *moments, *quadrature)

    def model_vols(self, factors: GaussianFactors) -> Floats:
        """The normal volatilities of the model's values."""
        return self.normal_vols(self.time_values(factors))

    def normal_vols(self, time_values: ArrayLike) -> Floats:
        """The normal (Bachelier) volatilities of these time values, with NaN for a negative one."""
        return bachelier.normal_vol(
            np.divide(time_values, self.annuity), self.forward, self.strike, self.expiry
        )

    def lognormal_vols(self, time_values: ArrayLike, shift: ArrayLike = 0.0) -> Floats:
        """The Black volatilities of the swap rate plus `shift`, with NaN where there is none."""
        low, high = np.sort(np.add([self.forward, self.strike], shift), axis=0)
        return implied_vol(
            "call", time_values, np.where(low > 0, low, np.nan), high, self.expiry, self.annuity
        )

    def normal_time_values(self, vols: ArrayLike) -> Floats:
        """The time values at these normal volatilities."""
        return self.annuity * bachelier.normal_time_value(vols, self.forward, self.strike, self.expiry)

    def lognormal_time_values(self, vols: ArrayLike, shift: ArrayLike = 0.0) -> Floats:
        """The time values at these Black volatilities of the swap rate plus `shift`."""
        low, high = np.sort(np.add([self.forward, self.strike], shift), axis=0)
        if (low <= 0).any():
            i = low.argmin()
            raise InputError(
                f"the {self.label(i)} swaption has a forward rate of {self.forward[i]:.3%} and a strike of "
                f"{self.strike[i]:.3%}. A lognormal volatility needs a shift that makes both positive"
            )
        return black_price("call", low, high, np.square(vols) * self.expiry, self.annuity)

    def label(self, index: int | np.integer) -> str:
        """A swaption's expiry and tenor as the market writes them, as in 6M × 10Y."""
        return f"{term_label(self.expiry[index])} × {term_label(self.tenor[index])}"

    def discounted_payoffs(self, paths: Paths, option: SwaptionOption = "payer") -> Floats:
        """Each payoff's present value, by swaption and scenario. The paths' times include every expiry."""
        payoffs = np.empty((len(self), len(paths.scenarios)))
        for expiry in np.unique(self.expiry):
            step = int(abs(paths.times - expiry).argmin())
            if abs(paths.times[step] - expiry) > 1e-6:
                raise InputError(f"the scenarios have no time step at the expiry of {expiry:g} years")
            chosen = np.flatnonzero(self.expiry == expiry)
            terms, positions = np.unique(self.terms[chosen], return_inverse=True)
            payments = np.zeros((len(chosen), len(terms)))
            rows = np.arange(len(chosen))[:, None]
            np.add.at(payments, (rows, positions.reshape(len(chosen), -1)), self.payments[chosen])
            swaps = payments @ paths.curves.prices(step, terms[:, None])
            payoffs[chosen] = paths.discount[step] * np.maximum(_sign(option) * swaps, 0)
        return payoffs


def term_label(years: float) -> str:
    """A term as the market writes it, as in 2W, 18M or 10Y."""
    for unit, count in (("Y", years), ("M", years * 12), ("W", years * 365 / 7)):
        if abs(count - round(count)) < 1e-6:
            return f"{round(count)}{unit}"
    return f"{years:g}Y"


def _sign(option: str) -> int:
    if option not in ("payer", "receiver"):
        raise InputError(f"there is no option '{option}'; {suggest(option, ['payer', 'receiver'])}")
    return 1 if option == "payer" else -1


@functools.cache
def _gauss_hermite(size: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(size)
    return nodes, weights / weights.sum()
