"""The terms of a hedging programme: an instrument for each greek to match, and when to trade."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from esg.core.spec import Number, Share, Spec, Whole, decimal_between


class _Instrument(Spec):
    transaction_cost: Annotated[Number, decimal_between(0, 0.25)] = 0.0
    """The cost of a trade, as a decimal share of the value traded. That is the index value for futures, the
    price for a bond or a put, and the value of the remaining variance for a variance swap."""


class Futures(_Instrument):
    """Index futures, modelled as the index bought with borrowed cash, without margin or basis risk.

    Examples
    --------
    >>> Futures(transaction_cost=0.0002).kind
    'futures'
    """

    kind: Literal["futures"] = "futures"
    """Selects this instrument in a run file."""
    minimum_variance: bool = False
    """Whether the futures also offset the part of unhedged vega that moves with the index. This matters only
    under stochastic variance that is correlated with the index."""


class _RolledInstrument(_Instrument):
    maturity: Annotated[Number, Field(ge=0.25, le=100)]
    """The term of a new contract, in years. The contract is rolled every 12, 6, 3 or 1 months, whichever is
    the longest within half of this term. A roll pays transaction costs on both the sale and the purchase."""

    @property
    def roll_months(self) -> int:
        """The number of months for which a contract is held before it is replaced."""
        return max(months for months in (1, 3, 6, 12) if months <= 6 * self.maturity)


class ZeroCouponBond(_RolledInstrument):
    """A default-free zero-coupon bond that hedges rho, priced by the scenario set's interest rate model.

    Examples
    --------
    >>> ZeroCouponBond(maturity=10).roll_months
    12
    """

    kind: Literal["bond"] = "bond"
    """Selects this instrument in a run file."""


class VarianceSwap(_RolledInstrument):
    """A swap that pays realised variance less its fair strike, and hedges gamma or vega.

    The remaining variance is valued as if monitored continuously, which leaves a bias of the order of the
    time step. The swap is refused under local volatility.

    Examples
    --------
    >>> VarianceSwap(maturity=1).roll_months
    6
    """

    kind: Literal["variance_swap"] = "variance_swap"
    """Selects this instrument in a run file."""


class PutOption(_RolledInstrument):
    """A European put on the index that hedges gamma or vega, priced in the scenario set's model.

    Once the put's greek falls below a fifth of its value at purchase, the position is scaled down towards
    zero. The put is refused under local or time-dependent volatility, and under stochastic variance with a
    `rate_correlation`.

    Examples
    --------
    >>> PutOption(maturity=0.5, strike=0.9).roll_months
    3
    """

    kind: Literal["put"] = "put"
    """Selects this instrument in a run file."""
    strike: Annotated[Number, decimal_between(0.5, 1.5)] = 1.0
    """The strike, as a multiple of the index level on the date of purchase."""


Instrument = Futures | ZeroCouponBond | VarianceSwap | PutOption
_VolatilityInstrument = Annotated[VarianceSwap | PutOption, Field(discriminator="kind")]


class HedgeProgramme(Spec):
    """A dynamic hedging programme: the `[hedge]` table of a run file.

    Each index that the funds hold has its own futures, swaps and puts. Cross-gammas are not hedged.
    Instruments are financed in cash and priced in the hedger's model, with no volatility risk premium.

    Examples
    --------
    >>> list(HedgeProgramme().legs)
    ['delta']
    >>> list(HedgeProgramme(delta=Futures(), rho=ZeroCouponBond(maturity=10), band=0.05).legs)
    ['delta', 'rho']
    """

    delta: Futures | None = None
    """The futures that hedge delta, including the delta of the other instruments and, under skewed returns,
    the loss from gamma that moves with the index. If the programme names no greek, it hedges delta with
    futures that cost nothing to trade."""
    gamma: _VolatilityInstrument | None = None
    """The variance swap or put that hedges gamma. If vega is hedged too, this instrument may have at most
    half the maturity of vega's."""
    vega: _VolatilityInstrument | None = None
    """The variance swap or put that hedges vega. The position is zero unless variance is stochastic."""
    rho: ZeroCouponBond | None = None
    """The bond that hedges rho, including the rho of bond funds and of the other instruments."""
    rebalances_per_year: Annotated[Whole, Field(ge=1)] = 12
    """The number of rebalancing dates a year: 1, 2, 3, 4, 6, or a multiple of 12 that divides the scenario
    set's `steps_per_year`. Every position is also rebalanced when a contract is rolled."""
    band: Share = 0.0
    """The no-trade band. A position is rebalanced only if it differs from its target by more than this
    decimal share of the target."""
    fit_count: Annotated[Whole, Field(ge=1024, le=1_000_000)] | None = None
    """The number of risk-neutral scenarios on which the greeks are fitted. The default is between 2,048 and
    32,768, and is lower for a long or large book."""
    basis: Literal["net_cost", "total"] = "net_cost"
    """What is hedged: "net_cost" is claims less fees, and "total" adds expenses and takes off charges."""
    pricing: str | None = None
    """The name of the risk-neutral scenario set in whose model the greeks are fitted and the options are
    priced, along the paths of every set. By default each set is hedged in its own model, which external and
    Academy scenarios lack. In memory, pass the set itself as the argument `pricing`."""

    @model_validator(mode="before")
    @classmethod
    def _delta_by_default(cls, given: Any) -> Any:
        if isinstance(given, dict) and not any(map(given.get, ("gamma", "vega", "rho"))):
            return {"delta": Futures()} | given
        return given

    @model_validator(mode="after")
    def _check_frequency_and_maturities(self) -> Self:
        if self.dates_per_year % 12 or self.dates_per_year % self.rebalances_per_year:
            raise ValueError(
                f"rebalances_per_year is {self.rebalances_per_year}, and must be 1, 2, 3, 4, 6 or a multiple "
                "of 12: 48 is about weekly, and 252 daily"
            )
        if self.gamma and self.vega and self.gamma.maturity > self.vega.maturity / 2:
            raise ValueError(
                "the gamma instrument must have at most half the maturity of the vega instrument; "
                "otherwise their greeks are too similar to hedge both"
            )
        return self

    @property
    def legs(self) -> dict[str, Instrument]:
        """The instrument for each greek, in hedging order. Each leg also offsets the earlier legs' greek."""
        named = {"gamma": self.gamma, "vega": self.vega, "delta": self.delta, "rho": self.rho}
        return {greek: instrument for greek, instrument in named.items() if instrument}

    @property
    def dates_per_year(self) -> int:
        """The number of valuation dates a year: every month end, and every rebalancing date."""
        return max(12, self.rebalances_per_year)

    @property
    def rolls_per_year(self) -> int:
        """How often the shortest contract is rolled, or 0 if only futures are held."""
        rolled = [leg for leg in self.legs.values() if isinstance(leg, _RolledInstrument)]
        return max((12 // leg.roll_months for leg in rolled), default=0)
