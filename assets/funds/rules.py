"""The investment rules of managed funds.

Over a time step Δ, let the risky asset grow by a factor G and cash by a factor C. A fund with weight w in the
risky asset has the unit price

    U₀ = 1,    Uₖ₊₁ = Uₖ·max(0, w·G + (1 − w)·C)·exp(−fee·Δ).

Each rule is a way to choose w. Rebalancing is discrete, so results depend on the scenarios' time step.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from assets.funds.formula import FormulaFund
from assets.funds.terms import FundTerms
from esg.core.spec import (
    NonNegative,
    Number,
    Rate,
    Share,
    Volatility,
    Years,
    decimal_between,
)

Multiple = Annotated[Number, decimal_between(0, 10)]
Weight = Annotated[Number, decimal_between(-10, 10)]
Weights = Annotated[dict[str, Weight], Field(min_length=1)]
CppiMultiplier = Annotated[Number, Field(ge=0, le=100)]


class FixedMix(FundTerms):
    """A fund that rebalances to constant weights in risky assets, and holds the rest in cash.

    Give either `weight`, for one asset, or `weights`, for several.

    Examples
    --------
    >>> from assets import FixedMix
    >>> FixedMix(weights={"equity": 0.6, "bonds": 0.4}, fee=0.01).asset_names
    ('equity', 'bonds')
    """

    kind: Literal["fixed_mix"] = "fixed_mix"
    """Selects this rule in a run file."""
    asset: str | None = None
    """The name of the asset that `weight` refers to. It may be omitted if the scenarios have only one asset.
    """
    weight: Multiple | None = None
    """The share of the fund held in `asset`, as a decimal. Above 1 the fund borrows at the short rate."""
    weights: Weights | None = None
    """The share of the fund held in each named asset, as decimals. A negative weight is a short position."""

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if self.weight is None and self.weights is None:
            raise ValueError("give weight, or weights for several assets")
        if self.weights is not None and (self.weight is not None or self.asset is not None):
            raise ValueError("weights names the assets and their weights, so leave out asset and weight")
        return self

    @property
    def asset_names(self) -> tuple[str, ...]:
        return tuple(self.weights or ()) if self.asset is None else (self.asset,)


class VolTargeting(FundTerms):
    """The terms that target-volatility funds share.

    The risky weight is w = min(`cap`, `target`/√V), where V is the annualised variance estimated `lag` years
    earlier. Where V is 0, the weight is `cap`.
    """

    target: Annotated[Volatility, Field(gt=0)]
    """The target volatility, as a decimal a year."""
    cap: NonNegative = 1.0
    """The largest risky weight, as a share of the fund. Above 1 the fund may borrow at the short rate."""
    initial_vol: Volatility | None = None
    """The realised volatility before time 0, as a decimal a year. It stands in for the returns that precede
    the scenarios, and so sets the opening weight. The default is `target`, which opens the fund at a weight
    of min(`cap`, 1).
    """
    window: Years | None = None
    """The length in years of the moving window over which squared log returns are averaged. It is rounded to
    a whole number of time steps, at least one. Give this or `half_life`, not both.
    """
    half_life: Years | None = None
    """The half-life in years of an exponentially weighted moving average (EWMA) of squared log returns."""
    oldest_weight: Annotated[Share, Field(gt=0)] = 1.0
    """The weight of the oldest return in `window` relative to the newest; weights decay exponentially between
    them. The values 1 and 0.5 give the weightings h₁ and h₂ of Torricelli (2018).
    """
    lag: Annotated[Number, Field(ge=0, le=1)] = 0.0
    """The delay in years between estimating the variance and trading on it, rounded to whole time steps."""

    @model_validator(mode="after")
    def _check_estimator(self) -> Self:
        if self.window is not None and self.half_life is not None:
            raise ValueError(
                "give window or half_life, not both; oldest_weight makes a window's weights decay"
            )
        if self.oldest_weight != 1 and self.window is None:
            raise ValueError("oldest_weight needs a window")
        return self

    @property
    def is_realised(self) -> bool:
        """Whether the variance is estimated from past returns, rather than read from the model."""
        return self.window is not None or self.half_life is not None

    @property
    def initial_variance(self) -> float:
        return (self.target if self.initial_vol is None else self.initial_vol) ** 2


class TargetVol(VolTargeting):
    """A target-volatility fund, which moves between one asset and cash, after Torricelli (2018).

    The risky weight is min(`cap`, `target`/√V). V is the annualised mean of past squared log returns, over a
    `window` or with a `half_life`; one of the two must be given. If V rests on few returns, the fund's
    volatility overshoots the target, because E[1/V] > 1/E[V].

    Examples
    --------
    >>> from assets import TargetVol
    >>> fund = TargetVol(target=0.10, window=1 / 12, initial_vol=0.20)
    >>> round(fund.initial_variance, 4)
    0.04
    """

    kind: Literal["target_vol"] = "target_vol"
    """Selects this rule in a run file."""
    asset: str | None = None
    """The name of the risky asset. It may be omitted if the scenarios have only one asset."""

    @model_validator(mode="after")
    def _check_has_estimator(self) -> Self:
        if not self.is_realised:
            raise ValueError("give window or half_life, in years")
        return self

    @property
    def asset_names(self) -> tuple[str, ...]:
        return () if self.asset is None else (self.asset,)


class MultiTargetVol(VolTargeting):
    """A target-volatility fund that moves between a basket of assets and cash.

    The basket has relative weights α, and the fund holds ω·α with ω = min(`cap`, `target`/√V). This is
    equation 17 of Daluiso, Pallavicini, Nastasi and Polo, whose bound ω ≤ 1 is the default cap.

    With `window` or `half_life`, V is the realised variance of the weighted sum of the assets' log returns.
    With neither, V is the model's instantaneous variance of the basket, which excludes jumps.

    Examples
    --------
    >>> from assets import MultiTargetVol
    >>> MultiTargetVol(target=0.10, weights={"us": 0.7, "europe": 0.3}, half_life=0.25).asset_names
    ('us', 'europe')
    """

    kind: Literal["multi_target_vol"] = "multi_target_vol"
    """Selects this rule in a run file."""
    weights: Weights
    """The weight of each named asset in the basket, as decimals, before scaling to the target volatility."""
    carry: dict[str, Rate] = Field(default_factory=dict)
    """The cost of carry of each named asset, as a decimal a year, deducted continuously from its return. The
    default is 0.
    """

    @model_validator(mode="after")
    def _check_basket(self) -> Self:
        if unknown := sorted(self.carry.keys() - self.weights.keys()):
            raise ValueError(f"carry names '{unknown[0]}', which is not in weights")
        if self.initial_vol is not None and not self.is_realised:
            raise ValueError("initial_vol needs a window or a half_life")
        return self

    @property
    def asset_names(self) -> tuple[str, ...]:
        return tuple(self.weights)


class Cppi(FundTerms):
    """A constant proportion portfolio insurance (CPPI) fund.

    The risky weight is min(`cap`, `multiplier`·max(U − F, 0)/U), where U is the unit price and F is the
    guarantee discounted from `term`. The difference U − F is the cushion. The unit price can fall below F
    between two rebalancing dates, which is the fund's gap risk.

    Examples
    --------
    >>> from assets import Cppi
    >>> fund = Cppi(multiplier=4, floor=0.9, term=10, floor_rate=0.02)
    >>> fund.replace(ratchet=0.8).ratchet
    0.8
    """

    kind: Literal["cppi"] = "cppi"
    """Selects this rule in a run file."""
    asset: str | None = None
    """The name of the risky asset. It may be omitted if the scenarios have only one asset."""
    underlying: Annotated[FixedMix | TargetVol | MultiTargetVol, Field(discriminator="kind")] | None = None
    """Another fund to hold as the risky asset, in place of `asset`."""
    multiplier: CppiMultiplier
    """The amount held in the risky asset, as a multiple of the cushion."""
    floor: Multiple
    """The guarantee at `term`, as a multiple of the opening unit price."""
    floor_rate: Rate = 0.0
    """The continuously compounded rate, as a decimal a year, at which the guarantee is discounted from
    `term`.
    """
    term: Annotated[Number, Field(ge=0, le=200)]
    """The time in years at which the guarantee is due. After it the guarantee is no longer discounted."""
    cap: NonNegative = 1.0
    """The largest risky weight, as a share of the fund. Above 1 the fund may borrow."""
    ratchet: Share = 0.0
    """The share of the highest unit price on a rebalancing date that is locked in. The guarantee is the
    greater of this and `floor`.
    """
    bond_floor: StrictBool = False
    """If true, the guarantee is discounted by the simulated zero-coupon bond that matures at `term`, in place
    of `floor_rate`, and the fund holds that bond in place of cash.
    """

    @model_validator(mode="after")
    def _check_alternatives(self) -> Self:
        if self.asset is not None and self.underlying is not None:
            raise ValueError("give asset or underlying, not both; the underlying fund names its own asset")
        if self.bond_floor and self.floor_rate:
            raise ValueError("give floor_rate or bond_floor, not both")
        return self

    @property
    def asset_names(self) -> tuple[str, ...]:
        if self.underlying is not None:
            return self.underlying.asset_names
        return () if self.asset is None else (self.asset,)


Fund = Annotated[FixedMix | TargetVol | Cppi | MultiTargetVol | FormulaFund, Field(discriminator="kind")]
