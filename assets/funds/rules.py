"""Fund rules as frozen data.

With w the weight of a risky asset that grows by G over a step Δ, in which cash grows by C, the unit price is

    U₀ = 1,    Uₖ₊₁ = Uₖ·max(0, w·G + (1 − w)·C)·exp(−fee·Δ).

Rebalancing is discrete, so results depend on the step. `asset` may be omitted where the set has only one.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from esg.core.spec import (
    Fee,
    NonNegative,
    Number,
    Rate,
    Share,
    Spec,
    Volatility,
    Whole,
    Years,
    decimal_between,
)

Multiple = Annotated[Number, decimal_between(0, 10)]
Weights = Annotated[dict[str, Annotated[Number, decimal_between(-10, 10)]], Field(min_length=1)]


class _Rule(Spec):
    """What every fund has: a yearly `fee`, and how it trades.

    It starts at the weights that it wants. At each step, or `rebalances_per_year` times a year, it trades
    back to them if that would turn over more than `band` of its value, and pays `transaction_cost` on the
    risky assets bought and sold. Otherwise its weights drift.
    """

    fee: Fee = 0.0
    rebalances_per_year: Annotated[Whole, Field(ge=1)] | None = None
    band: Share = 0.0
    transaction_cost: Annotated[Number, decimal_between(0, 0.1)] = 0.0


class FixedMix(_Rule):
    """A constant `weight` in `asset`, or constant `weights` in several assets. The rest is in cash."""

    kind: Literal["fixed_mix"] = "fixed_mix"
    asset: str | None = None
    weight: Multiple | None = None
    weights: Weights | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.weight is None and self.weights is None:
            raise ValueError("give weight, or weights for several assets")
        if self.weights is not None and (self.weight is not None or self.asset is not None):
            raise ValueError("weights names the assets and their weights, so leave out asset and weight")
        return self

    @property
    def asset_names(self) -> tuple[str, ...]:
        return tuple(self.weights or ()) if self.asset is None else (self.asset,)


class VolTargeting(_Rule):
    """w = min(`cap`, `target`/√V), and `cap` where V = 0, with V the variance as known `lag` years before.

    V is the yearly mean of squared log returns, either over a `window` or fading with a `half_life`. Returns
    before time 0 count as `initial_vol`. In a window the weights fall exponentially from 1 to
    `oldest_weight`: 1 and 0.5 are h₁ and h₂ of Torricelli (2018). The fund's volatility overshoots the
    target where V rests on few returns, since E[1/V] > 1/E[V].
    """

    target: Annotated[Volatility, Field(gt=0)]
    cap: NonNegative = 1.0
    initial_vol: Volatility | None = None
    window: Years | None = None
    half_life: Years | None = None
    oldest_weight: Annotated[Share, Field(gt=0)] = 1.0
    lag: Annotated[Number, Field(ge=0, le=1)] = 0.0

    @model_validator(mode="after")
    def _one_estimator(self) -> Self:
        if self.window is not None and self.half_life is not None:
            raise ValueError(
                "give window or half_life, not both; oldest_weight fades returns within a window"
            )
        if self.oldest_weight != 1 and self.window is None:
            raise ValueError("oldest_weight needs a window")
        return self

    @property
    def is_realised(self) -> bool:
        """Whether V is estimated from the past."""
        return self.window is not None or self.half_life is not None

    @property
    def initial_variance(self) -> float:
        return (self.target if self.initial_vol is None else self.initial_vol) ** 2


class TargetVol(VolTargeting):
    """One `asset` and cash, weighted to hold the fund's volatility near `target`."""

    kind: Literal["target_vol"] = "target_vol"
    asset: str | None = None

    @model_validator(mode="after")
    def _has_estimator(self) -> Self:
        if not self.is_realised:
            raise ValueError("give window or half_life, in years")
        return self

    @property
    def asset_names(self) -> tuple[str, ...]:
        return () if self.asset is None else (self.asset,)


class MultiTargetVol(VolTargeting):
    """A basket with relative `weights` α, scaled by ω = min(`cap`, `target`/√V), and cash.

    This is equation 17 of Daluiso, Pallavicini, Nastasi and Polo, with their bound ω ≤ 1 as the default cap.
    Each asset's growth is cut by its yearly cost of `carry`. V is the model's instantaneous variance of the
    basket, jumps left out, or with `window` or `half_life` the realised variance of Σαᵢ·ln Gᵢ.
    """

    kind: Literal["multi_target_vol"] = "multi_target_vol"
    weights: Weights
    carry: dict[str, Rate] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if strays := sorted(self.carry.keys() - self.weights.keys()):
            raise ValueError(f"carry names '{strays[0]}', which is not in weights")
        if self.initial_vol is not None and not self.is_realised:
            raise ValueError("initial_vol needs a window or a half_life")
        return self

    @property
    def asset_names(self) -> tuple[str, ...]:
        return tuple(self.weights)


class Cppi(_Rule):
    """Constant proportion portfolio insurance: w = min(`cap`, `multiplier`·max(U − F, 0)/U).

    The floor F is the guarantee discounted from `term` at `floor_rate`. With `bond_floor` it is discounted by
    the simulated zero-coupon bond instead, and the fund holds that bond in place of cash. The guarantee is
    `floor`, or `ratchet` times the highest U on a rebalancing date if that is more. The risky asset is
    `asset`, or a fund that is `underlying`. U can fall through the floor between two rebalancing dates.
    """

    kind: Literal["cppi"] = "cppi"
    asset: str | None = None
    underlying: Annotated[FixedMix | TargetVol | MultiTargetVol, Field(discriminator="kind")] | None = None
    multiplier: Annotated[Number, Field(ge=0, le=100)]
    floor: Multiple
    floor_rate: Rate = 0.0
    term: Annotated[Number, Field(ge=0, le=200)]
    cap: NonNegative = 1.0
    ratchet: Share = 0.0
    bond_floor: StrictBool = False

    @model_validator(mode="after")
    def _no_conflict(self) -> Self:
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


Fund = Annotated[FixedMix | TargetVol | Cppi | MultiTargetVol, Field(discriminator="kind")]
