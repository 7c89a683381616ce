"""The terms of an option on a fund, and how it is to be valued."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from assets.fund_option.laguerre import Laguerre, kernel_mass
from assets.funds.prices import check_fund
from assets.funds.rules import Fund, TargetVol
from esg.arrays import Floats
from esg.core.spec import NonNegative, Positive, Years, increasing
from esg.models.equity import Equity
from esg.models.rates import Rates
from esg.pricing.black import Option
from esg.simulation.monte_carlo import MonteCarlo

_LEAST_MASS = 0.5


class FundOption(MonteCarlo):
    """A European option on `fund`, which invests in `equity` and starts at its spot.

    `signal` is what a target-volatility fund averages: squared "returns", as a real fund does, or the model's
    instantaneous "variance", as in Torricelli (2018), which leaves jumps out. It defaults to "returns" for
    "monte_carlo" and to "variance" for "laguerre". Each of `tables` covers `strikes` and `maturities`.
    """

    kind: Literal["fund_option"] = "fund_option"
    option: Option
    strike: NonNegative
    maturity: Years
    rates: Rates
    equity: Equity
    fund: Fund
    method: Literal["monte_carlo", "laguerre"] = "monte_carlo"
    signal: Literal["returns", "variance"] | None = None
    laguerre: Laguerre = Laguerre()
    tables: tuple[Literal["surface", "vega", "insurance", "returns"], ...] = ()
    strikes: Annotated[tuple[Positive, ...], increasing("strikes")] | None = None
    maturities: Annotated[tuple[Years, ...], increasing("maturities")] | None = None

    @model_validator(mode="after")
    def _possible_method(self) -> Self:
        if not isinstance(self.fund, TargetVol):
            if self.method == "laguerre":
                raise ValueError(f'method "laguerre" cannot price a {self.fund.kind} fund; "monte_carlo" can')
            if self.signal is not None:
                raise ValueError(f"signal is for a target_vol fund, not for {self.fund.kind}")
        elif self.method == "laguerre" and (mass := kernel_mass(self.fund, self.laguerre)) < _LEAST_MASS:
            raise ValueError(
                f"with p = {self.laguerre.p:g} and n = {self.laguerre.n} the Laguerre functions hold only "
                f"{mass:.0%} of the fund's weighting; raise n, or bring p nearer to 1 over the window"
            )
        if self.method != "laguerre" and self.laguerre != Laguerre():
            raise ValueError('laguerre has no effect unless method = "laguerre"')
        return self

    @model_validator(mode="after")
    def _possible_market(self) -> Self:
        if set(self.fund.asset_names) - {"equity"}:
            raise ValueError("the fund invests in the contract's one asset, 'equity', so leave out its asset")
        if "returns" in self.tables and self.equity.drift is None and self.equity.risk_premium is None:
            raise ValueError("the returns table is of the real world, so equity needs drift or risk_premium")
        a_step = np.array([0, 1 / self.steps_per_year])
        check_fund(self.fund, self.source(self.rates, self.equity, a_step), quiet=True)
        return self

    @property
    def averages_returns(self) -> bool:
        return self.signal == "returns" if self.signal else self.method == "monte_carlo"

    @property
    def euler_laguerre(self) -> bool:
        """Forward Euler amplifies the fastest noise about exp(n·p·Δ) times. The paper's n·p·Δ is 3."""
        stable = max(self.laguerre.n, 15) * self.laguerre.p <= 3 * self.steps_per_year
        return self.method == "laguerre" and stable and not self.averages_returns

    @property
    def table_strikes(self) -> Floats:
        return np.array(self.strikes or [self.strike])

    @property
    def table_maturities(self) -> Floats:
        return np.array(self.maturities or [self.maturity])

    def fund_grid(self, maturities: Floats) -> Floats:
        """Steps of 1/steps_per_year, since the fund's rule depends on them, cut short only at a maturity."""
        regular = np.arange(math.ceil(maturities[-1] * self.steps_per_year)) / self.steps_per_year
        apart = abs(regular[:, None] - maturities).min(axis=1) > 1e-4 / self.steps_per_year
        return np.union1d(regular[apart | (regular == 0)], maturities)
