"""Models of a total-return index.

Under the risk-neutral measure each earns the short rate, and `drift` and `risk_premium` play no part. In the
real world E[S(t)] = spot·exp(drift·t), or the asset earns `risk_premium` over the short rate. Jumps are
compensated under both measures.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from esg.core.spec import Correlation, Number, Positive, Rate, Spec, Years, decimal_between
from esg.models.jumps import DoubleExponentialJumps, NormalJumps
from esg.models.volatility import Vol, VolSurface

Variance = Annotated[Number, decimal_between(0, 4)]


class _Equity(Spec):
    spot: Positive = 1.0
    rate_correlation: Correlation = 0.0
    drift: Rate | None = None
    risk_premium: Rate | None = None

    @model_validator(mode="after")
    def _one_drift(self) -> Self:
        if self.drift is not None and self.risk_premium is not None:
            raise ValueError("give drift or risk_premium, not both")
        return self


class KnownVolatility(_Equity):
    """dS/S = μ·dt + vol·dW, where `vol` is a number, a schedule in time, or a surface in time and level."""

    vol: Vol


class StochasticVariance(_Equity):
    """dS/S = μ·dt + √v·dW and dv = kappa·(theta − v)dt + xi·√v·dZ from `v0`, with dW·dZ = rho·dt.

    The variance is independent of the short rate, which bounds `rate_correlation`.
    """

    v0: Variance
    kappa: Annotated[Number, Field(ge=0, le=200)]
    theta: Variance
    xi: Annotated[Number, decimal_between(0, 10)]
    rho: Correlation

    @model_validator(mode="after")
    def _possible_correlations(self) -> Self:
        if self.rho**2 + self.rate_correlation**2 > 1 + 1e-12:
            raise ValueError(
                f"rho = {self.rho:g} and rate_correlation = {self.rate_correlation:g} cannot both hold: the "
                "variance is independent of the short rate, so their squares must sum to at most 1"
            )
        return self


class BlackScholes(KnownVolatility):
    """Geometric Brownian motion, after Black and Scholes (1973). Its step is exact."""

    model: Literal["black_scholes"] = "black_scholes"

    @field_validator("vol")
    @classmethod
    def _no_levels(cls, vol: Vol) -> Vol:
        if isinstance(vol, VolSurface):
            raise ValueError('a volatility that depends on the level needs model = "local_vol"')
        return vol


class LocalVol(KnownVolatility):
    """Volatility that depends on the level, after Dupire (1994).

    Its step is log-Euler: the discounted asset is an exact martingale, and option prices have a bias of the
    order of the step.
    """

    model: Literal["local_vol"] = "local_vol"
    vol: VolSurface


class Merton(NormalJumps, KnownVolatility):
    """A diffusion with lognormal jumps, after Merton (1976). Its step is exact unless `vol` is a surface."""

    model: Literal["merton"] = "merton"


class Kou(DoubleExponentialJumps, KnownVolatility):
    """A diffusion with double-exponential jumps, after Kou (2002), stepped as `Merton` is."""

    model: Literal["kou"] = "kou"


class Heston(StochasticVariance):
    """Square-root stochastic variance, after Heston (1993), stepped by the QE scheme of Andersen (2008)."""

    model: Literal["heston"] = "heston"


class Svjd(NormalJumps, StochasticVariance):
    """`Heston` with lognormal jumps in the asset, after Bates (1996)."""

    model: Literal["svjd"] = "svjd"


class BondFund(Spec):
    """An index that buys the zero-coupon bond of `maturity` years at each step, and sells it at the next."""

    model: Literal["bond_fund"] = "bond_fund"
    maturity: Years
    spot: Positive = 1.0


EquityModel = BlackScholes | LocalVol | Merton | Kou | Heston | Svjd
Equity = Annotated[EquityModel, Field(discriminator="model")]
Asset = Annotated[EquityModel | BondFund, Field(discriminator="model")]
