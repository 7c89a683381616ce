"""Models of a total-return index.

Under the risk-neutral measure each index earns the short rate. Under the real-world measure it earns
`drift`, or `risk_premium` over the short rate. Jumps are compensated under both measures, so they do not
change the expected return.
"""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from esg.core.spec import Correlation, Number, Positive, Rate, Spec, Years, decimal_between
from esg.models.jumps import DoubleExponentialJumps, NormalJumps
from esg.models.volatility import Vol, VolSurface

Variance = Annotated[Number, decimal_between(0, 4)]

MAX_RISK_PREMIUM = 0.2  # No market is expected to gain or lose more than this a year against cash.


class _Equity(Spec):
    spot: Positive = 1.0
    """The index level at time 0."""
    rate_correlation: Correlation = 0.0
    """The correlation of the index's Brownian motion with the short rate's, from −1 to 1."""
    drift: Rate | None = None
    """The real-world expected return a year, continuously compounded, as a decimal: E[S(t)] =
    spot·exp(drift·t). A real-world set needs this or `risk_premium`; a risk-neutral set ignores both.
    """
    risk_premium: Rate | None = None
    """The real-world expected return over the short rate, a year, continuously compounded, as a decimal. It
    is the alternative to `drift`.
    """

    @model_validator(mode="after")
    def _check_drift(self) -> Self:
        if self.drift is not None and self.risk_premium is not None:
            raise ValueError("give drift or risk_premium, not both")
        return self


class KnownVolatility(_Equity):
    """dS/S = μ·dt + vol·dW, where `vol` is a number, a schedule in time, or a surface in time and level."""

    vol: Vol
    """The annual volatility of the diffusion, as a decimal (0.2 is 20%). It is a number, a schedule in time
    (`times`, `vols`) or, except in Black-Scholes, a local volatility surface (`times`, `levels`, `vols`).
    """


class StochasticVariance(_Equity):
    """dS/S = μ·dt + √v·dW and dv = kappa·(theta − v)dt + xi·√v·dZ from `v0`, with dW·dZ = rho·dt.

    The variance is independent of the short rate, which bounds `rate_correlation`.
    """

    v0: Variance
    """The variance at time 0, a year (0.04 is a volatility of 20%)."""
    kappa: Annotated[Number, Field(ge=0, le=200)]
    """The speed of mean reversion of the variance, a year."""
    theta: Variance
    """The long-run variance, a year (0.04 is a volatility of 20%)."""
    xi: Annotated[Number, decimal_between(0, 10)]
    """The annual volatility of variance, as a decimal. The Feller condition need not hold."""
    rho: Correlation
    """The correlation of the index with its variance. rho² + rate_correlation² must be at most 1."""

    @model_validator(mode="after")
    def _check_correlations(self) -> Self:
        if self.rho**2 + self.rate_correlation**2 > 1 + 1e-12:
            raise ValueError(
                f"rho = {self.rho:g} and rate_correlation = {self.rate_correlation:g} cannot both hold: the "
                "variance is independent of the short rate, so their squares must sum to at most 1"
            )
        return self

    @property
    def leverage(self) -> float:
        """The correlation of the index with its variance's shocks: `rho`, or 0 if the variance has none."""
        return self.rho if self.xi > 1e-100 else 0.0

    @property
    def feller_ratio(self) -> float:
        """2·kappa·theta/xi². The variance never reaches zero if this is at least 1."""
        return 2 * self.kappa * self.theta / self.xi**2 if self.xi > 1e-100 else math.inf


class BlackScholes(KnownVolatility):
    """Geometric Brownian motion, dS/S = μ·dt + vol·dW, after Black and Scholes (1973).

    The simulation is exact at any step size.

    Examples
    --------
    >>> BlackScholes(vol=0.2, drift=0.07).replace(vol=0.25).vol
    0.25
    """

    model: Literal["black_scholes"] = "black_scholes"
    """Selects this model in a run file."""

    @field_validator("vol")
    @classmethod
    def _refuse_surface(cls, vol: Vol) -> Vol:
        if isinstance(vol, VolSurface):
            raise ValueError('a volatility that depends on the level needs model = "local_vol"')
        return vol


class LocalVol(KnownVolatility):
    """Local volatility, dS/S = μ·dt + σ(t, S)·dW, after Dupire (1994).

    It is simulated by the log-Euler scheme. The discounted index is an exact martingale, and option prices
    have a bias of the order of the time step.

    Examples
    --------
    >>> LocalVol(vol={"levels": [0.8, 1.2], "vols": [[0.25, 0.15]]}).vol.levels
    (0.8, 1.2)
    """

    model: Literal["local_vol"] = "local_vol"
    """Selects this model in a run file."""
    vol: VolSurface
    """The local volatility surface: annual `vols`, as decimals, by `times` and index `levels`."""


class Merton(NormalJumps, KnownVolatility):
    """A diffusion with lognormal jumps, dS/S = μ·dt + vol·dW + (exp(J) − 1)·dN, after Merton (1976).

    The simulation is exact, unless `vol` is a surface, which has the bias of `LocalVol`.

    Examples
    --------
    >>> Merton(vol=0.15, jump_intensity=0.3, jump_mean=-0.1, jump_vol=0.15).model
    'merton'
    """

    model: Literal["merton"] = "merton"
    """Selects this model in a run file."""


class Kou(DoubleExponentialJumps, KnownVolatility):
    """A diffusion with double-exponential jumps, dS/S = μ·dt + vol·dW + (exp(J) − 1)·dN, after Kou (2002).

    The simulation is exact, unless `vol` is a surface, which has the bias of `LocalVol`.

    Examples
    --------
    >>> Kou(vol=0.16, jump_intensity=1, up_probability=0.4, up_rate=10, down_rate=5).model
    'kou'
    """

    model: Literal["kou"] = "kou"
    """Selects this model in a run file."""


class Heston(StochasticVariance):
    """Square-root stochastic variance, after Heston (1993).

    dS/S = μ·dt + √v·dW and dv = kappa·(theta − v)·dt + xi·√v·dZ, with dW·dZ = rho·dt. It is simulated by
    the quadratic-exponential (QE) scheme of Andersen (2008). The discounted index is an exact martingale,
    and option prices have a bias that grows with kappa times the time step.

    Examples
    --------
    >>> Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7).spot
    1.0
    """

    model: Literal["heston"] = "heston"
    """Selects this model in a run file."""


class Svjd(NormalJumps, StochasticVariance):
    """Stochastic volatility with jump diffusion (SVJD): `Heston` with lognormal jumps, after Bates (1996).

    The jumps are in the index only, and are simulated exactly. The diffusion has the bias of `Heston`.

    Examples
    --------
    >>> jumps = {"jump_intensity": 0.1, "jump_mean": -0.15, "jump_vol": 0.1}
    >>> Svjd(v0=0.04, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7, **jumps).model
    'svjd'
    """

    model: Literal["svjd"] = "svjd"
    """Selects this model in a run file."""


class BondFund(Spec):
    """A constant-maturity bond index. It buys a zero-coupon bond at each time step and sells it at the next.

    Bond prices come from the scenario set's short-rate model. There is no credit risk.

    Examples
    --------
    >>> BondFund(maturity=5).maturity
    5.0
    """

    model: Literal["bond_fund"] = "bond_fund"
    """Selects this model in a run file."""
    maturity: Years
    """The constant maturity of the bond held, in years. A maturity shorter than one time step counts as one
    step.
    """
    spot: Positive = 1.0
    """The index level at time 0."""


EquityModel = BlackScholes | LocalVol | Merton | Kou | Heston | Svjd
Equity = Annotated[EquityModel, Field(discriminator="model")]
Asset = Annotated[EquityModel | BondFund, Field(discriminator="model")]
