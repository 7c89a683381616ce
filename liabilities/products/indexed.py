"""The indexed annuity, whose account is credited with a formula of a fund's price return."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from esg.core.spec import Fee, Number, Share, Volatility, decimal_between
from liabilities.compiler.tracing import step
from liabilities.products.month import Month
from liabilities.products.product import Product
from liabilities.products.riders import BenefitBase, Withdrawal
from liabilities.products.riders.death import DeathRider
from liabilities.products.segments import NO_CAP, Segment
from liabilities.products.state import Policy, State, Value
from liabilities.products.term_types import Period

HIGHEST_CAP = 10.0


class IndexedAnnuity(Product):
    """A registered index-linked annuity (RILA) or, with a floor of 0, a fixed indexed annuity.

    The index is the policy's fund, less dividends. The account is the crediting base: it earns the insurer
    the short rate, which counts as fees, and at the end of each segment it receives the index credit, which
    counts as claims and may be negative. Within a segment, money leaves at the interim value.

    Examples
    --------
    >>> IndexedAnnuity(segment_years=6, buffer=0.1, cap=1.0, dividend_yield=0.02).participation
    1.0
    """

    takes_premiums: ClassVar[bool] = False
    holds_fund: ClassVar[bool] = False

    kind: Literal["indexed_annuity"] = "indexed_annuity"
    """The kind of product, as a run file names it."""
    segment_years: Period = 1.0
    """The length of a segment, in years, rounded to whole months. Segments run from issue, and each renews
    on the same terms."""
    buffer: Share = 0.0
    """The fall in the index over a segment that the insurer absorbs, as a decimal. The policyholder bears any
    further fall."""
    floor: Share | None = None
    """In place of `buffer`, the most that can be lost in a segment, as a positive decimal."""
    cap: Annotated[Number, decimal_between(0, HIGHEST_CAP)] | None = None
    """The highest credit for a whole segment, as a decimal. By default there is no cap."""
    participation: Annotated[Number, decimal_between(0.01, 10)] = 1.0
    """The share of a rise in the index that is credited, before the cap."""
    dividend_yield: Fee = 0.0
    """The continuous yearly yield that is taken off the fund's return to give the index's price return."""
    implied_vol: Annotated[Volatility, Field(gt=0)] = 0.2
    """The yearly Black-Scholes volatility of the options in the interim value, as a decimal."""
    trading_cost: Fee = 0.0
    """The share of each option's value that the interim value deducts as the cost of selling it."""
    withdrawal: Withdrawal | None = None
    """The guaranteed minimum withdrawal benefit (GMWB or GLWB), if any."""
    death: DeathRider = None
    """The guaranteed minimum death benefit (GMDB), if any."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.buffer and self.floor is not None:
            raise ValueError("give either buffer or floor")
        if self.death and not self.mortality:
            raise ValueError("a death rider needs mortality")
        return self

    def riders(self) -> list[BenefitBase]:
        return [rider for rider in (self.withdrawal, self.death) if rider]

    def segment_months(self) -> Value:
        return np.floor(12 * self.segment_years + 0.5)

    def segment(self, cap: Value) -> Segment:
        return Segment(
            self.segment_months() / 12,
            self.buffer,
            self.floor,
            cap,
            self.participation,
            self.dividend_yield,
            self.implied_vol,
            self.trading_cost,
        )

    def start(self, s: State, policy: Policy) -> None:
        super().start(s, policy)
        s.index = 1 + policy.index_return
        s.segment_cap = s.segment_rate = s.option_cost = 0.0  # The first month sets these.
        s.interim_ratio = 1.0

    @step
    def grow_account(self, s: State, m: Month) -> None:
        """2. Earn the insurer interest. Credit a segment that ends, or else mark it to its interim value."""
        m.pay("fees", s.lives * s.account * (m.cash_growth - 1))
        self._open_segment(s, m)
        s.index *= m.growth * np.exp(-self.dividend_yield / 12)
        segment, months_left = self.segment(s.segment_cap), -m.duration % self.segment_months()
        if months_left == 0:
            self._credit(s, m, 1 + segment.credit(s.index))
            s.index = s.interim_ratio = 1.0
        else:
            years = months_left / 12
            s.interim_ratio = segment.interim_value(
                s.index, years, m.zero_rate(years), s.segment_rate, s.option_cost
            )
            self._credit(s, m, s.interim_ratio)

    @step
    def pay_lapses(self, s: State, m: Month) -> None:
        """8. Pay lapses. What stays returns to its crediting base, unless the horizon now pays it out."""
        super().pay_lapses(s, m)
        if m.duration < m.policy.duration_months + m.policy.projected_months:
            self._credit(s, m, 1 / s.interim_ratio)

    @step
    def _open_segment(self, s: State, m: Month) -> None:
        """Fix a segment's cap, rate and cost of options. A row may state those of its current segment."""
        is_first_month = m.duration == m.policy.duration_months + 1

        def stated(column: str, otherwise: Value) -> Value:
            is_stated = is_first_month & (getattr(m.policy, f"has_{column}") > 0)
            return np.where(is_stated, getattr(m.policy, column), otherwise)

        if is_first_month | ((m.duration - 1) % self.segment_months() == 0):
            s.segment_cap = stated("segment_cap", NO_CAP if self.cap is None else self.cap)
            segment = self.segment(s.segment_cap)
            s.segment_rate = stated("segment_rate", m.opening_zero_rate(segment.years))
            s.option_cost = stated("option_cost", segment.option_cost(s.segment_rate))

    def _credit(self, s: State, m: Month, factor: Value) -> None:
        credited = s.account * factor
        m.pay("claims", s.lives * (credited - s.account))
        s.account = credited
