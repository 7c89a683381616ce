"""The terms of a European option on a managed fund, and the choice of pricing method."""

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

_MIN_KERNEL_MASS = 0.5


class FundOption(MonteCarlo):
    """A European option on a managed fund, priced by simulation, after Torricelli (2018).

    The fund invests in `equity` and cash, and starts at the equity's spot price. `runs.price_contract`
    returns `value` and `implied_vol`, each with its standard error, and the `tables` asked for.

    Examples
    --------
    >>> import assets, esg, runs
    >>> call = assets.FundOption(
    ...     option="call", strike=100, maturity=1, count=2000,
    ...     fund=assets.TargetVol(target=0.10, window=0.25, initial_vol=0.20),
    ...     rates=esg.ConstantRate(rate=0.02), equity=esg.BlackScholes(spot=100, vol=0.20),
    ... )
    >>> round(runs.price_contract(call)["implied_vol"], 1)
    0.1
    """

    kind: Literal["fund_option"] = "fund_option"
    """Selects this contract in a price file."""
    option: Option
    """Whether the option is a "call" or a "put"."""
    strike: NonNegative
    """The strike, in the same units as the equity's spot price."""
    maturity: Years
    """The time to expiry, in years."""
    rates: Rates
    """The interest rate model."""
    equity: Equity
    """The model of the fund's risky asset."""
    fund: Fund
    """The fund's investment rule. It names no asset, since there is only one."""
    method: Literal["monte_carlo", "laguerre"] = "monte_carlo"
    """"monte_carlo" simulates the fund's rule directly. "laguerre" uses Torricelli's Markov approximation of
    the realised variance, which is biased, and is for a target-volatility fund only.
    """
    signal: Literal["returns", "variance"] | None = None
    """What a target-volatility fund averages: squared "returns", as a real fund does, or the model's
    instantaneous "variance", which excludes jumps, as in Torricelli (2018). The default is "returns" for the
    method "monte_carlo" and "variance" for "laguerre".
    """
    laguerre: Laguerre = Laguerre()
    """The basis functions of the method "laguerre"."""
    tables: tuple[Literal["surface", "vega", "insurance", "returns"], ...] = ()
    """Further results. "surface" (values and implied volatilities), "vega" (per volatility point) and
    "insurance" (puts on the fund and on the equity) cover `strikes` and `maturities`. "returns" gives
    real-world statistics up to `maturity`, and needs the equity's `drift` or `risk_premium`.
    """
    strikes: Annotated[tuple[Positive, ...], increasing("strikes")] | None = None
    """The strikes of the tables, in increasing order and in the units of `strike`. The default is `strike`
    alone.
    """
    maturities: Annotated[tuple[Years, ...], increasing("maturities")] | None = None
    """The maturities of the tables, in years and in increasing order. The default is `maturity` alone."""

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        if not isinstance(self.fund, TargetVol):
            if self.method == "laguerre":
                raise ValueError(f'method "laguerre" cannot price a {self.fund.kind} fund; "monte_carlo" can')
            if self.signal is not None:
                raise ValueError(f"signal is for a target_vol fund, not for {self.fund.kind}")
        elif self.method == "laguerre" and (mass := kernel_mass(self.fund, self.laguerre)) < _MIN_KERNEL_MASS:
            raise ValueError(
                f"with p = {self.laguerre.p:g} and n = {self.laguerre.n} the Laguerre functions hold only "
                f"{mass:.0%} of the fund's weighting; raise n, or bring p nearer to 1 over the window"
            )
        if self.method != "laguerre" and self.laguerre != Laguerre():
            raise ValueError('laguerre has no effect unless method = "laguerre"')
        return self

    @model_validator(mode="after")
    def _check_market(self) -> Self:
        if set(self.fund.asset_names) - {"equity"}:
            raise ValueError("the fund invests in the contract's one asset, 'equity', so leave out its asset")
        if "returns" in self.tables and self.equity.drift is None and self.equity.risk_premium is None:
            raise ValueError("the returns table is real-world, so equity needs drift or risk_premium")
        one_step = np.array([0, 1 / self.steps_per_year])
        check_fund(self.fund, self.source(self.rates, self.equity, one_step), quiet=True)
        return self

    @property
    def averages_returns(self) -> bool:
        """Whether the fund averages squared returns, rather than the model's variance."""
        return self.signal == "returns" if self.signal else self.method == "monte_carlo"

    @property
    def euler_laguerre(self) -> bool:
        """Whether the Laguerre processes take forward Euler steps, as in the paper.

        Euler steps amplify high-frequency noise by about exp(n·p·Δ), so they are used only on the model's
        variance, and only up to the paper's n·p·Δ of 3. Otherwise the trapezium rule is used.
        """
        stable = max(self.laguerre.n, 15) * self.laguerre.p <= 3 * self.steps_per_year
        return self.method == "laguerre" and stable and not self.averages_returns

    @property
    def table_strikes(self) -> Floats:
        return np.array(self.strikes or [self.strike])

    @property
    def table_maturities(self) -> Floats:
        return np.array(self.maturities or [self.maturity])

    def fund_grid(self, maturities: Floats) -> Floats:
        """The simulation times: regular steps of 1/`steps_per_year`, with the maturities inserted.

        The steps are not stretched to fit the maturities, because the fund's rule depends on their length.
        """
        regular = np.arange(math.ceil(maturities[-1] * self.steps_per_year)) / self.steps_per_year
        clear_of_maturities = abs(regular[:, None] - maturities).min(axis=1) > 1e-4 / self.steps_per_year
        return np.union1d(regular[clear_of_maturities | (regular == 0)], maturities)
