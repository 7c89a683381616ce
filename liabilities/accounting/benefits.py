"""Market risk benefits: the present value of claims, less that of the fees attributed to them.

The attributed-fee ratio makes a policy's value 0 at issue, unless that would take more than all its fees.
It and the credit spread at issue then stay fixed. For the period's new business, both can be approximated by
those of the valuation date.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from esg.arrays import Floats
from esg.core.errors import InputError, suggest, warn
from esg.core.parallel import Mapper
from esg.core.variables import Variable
from esg.estimate import mean_and_error
from esg.paths import Source
from liabilities.accounting.policy_values import Weights, policy_values
from liabilities.accounting.settings import LARGEST_SPREAD, LONGEST_PERIOD, MarketRiskBenefits
from liabilities.accounting.treaties import Treaties, net_of
from liabilities.engine.tasks import finite, net_costs
from liabilities.inforce.book import Book
from liabilities.inforce.rows import Rows, otherwise
from liabilities.products.indexed import IndexedAnnuity
from liabilities.products.product import Product
from liabilities.risk.revaluation import BOOK, estimated

RATIO, ISSUE_SPREAD = "attributed_fee_ratio", "issue_credit_spread"
_BY_LINE = tuple(
    Variable(name, ("line",), "money", heading, meaning)
    for name, heading, meaning in (
        ("pv_claims", "Claims", "The present value of the claims, with own credit"),
        ("pv_attributed_fees", "Attributed fees", "The present value of the attributed fees, likewise"),
        ("fair_value", "Fair value", "Claims less attributed fees: liabilities less assets"),
        ("liabilities", "Liabilities", "The sum of the policies' positive fair values"),
        ("assets", "Assets", "The sum of the policies' negative fair values, as a positive amount"),
        ("before_own_credit", "Before changes in own credit", "The value at each policy's spread at issue"),
        ("own_credit", "Changes in own credit", "The fair value less the value at the spreads at issue"),
    )
)
_CEDED = Variable("ceded_fair_value", ("line",), "money", "Ceded", "Recoveries less reinsurance premiums")
_RETAINED = Variable("retained_fair_value", ("line",), "money", "Net", "The fair value less that ceded")
_LABELS = (
    Variable("line", ("line",), "text", "Product", "Each product, followed by the whole book"),
    Variable("policy", ("policy",), "text", "Policy", "The policy's identifier"),
    Variable("policy_product", ("policy",), "text", "Product", "The policy's product"),
    Variable(RATIO, ("policy",), "share", "Attributed-fee ratio", "The share of the fees that is attributed"),
    Variable("ratio_source", ("policy",), "text", "Ratio is", "given, solved, approximated or capped"),
    Variable(ISSUE_SPREAD, ("policy",), "1/year", "Spread at issue", "The own-credit spread at issue"),
)
_POLICY_VALUE = Variable("policy_fair_value", ("policy",), "money", "Fair value", "For all the row's lives")


@dataclass(frozen=True)
class Benefits:
    """The policies that have market risk benefits. `fixed` has, by id, what was fixed at their issue."""

    book: Book
    fixed: pd.DataFrame
    settings: MarketRiskBenefits

    @classmethod
    def read(
        cls,
        book: Book,
        policies: pd.DataFrame,
        products: Mapping[str, Product],
        settings: MarketRiskBenefits,
        known: pd.DataFrame | None = None,
    ) -> Self:
        """Check the policies' columns. Blanks come from `known`, and a ratio still to be solved is NaN."""
        for name in settings.products or ():
            if name not in book.products:
                raise InputError(
                    f"market_risk_benefits.products: no policy has the product '{name}'; "
                    f"{suggest(name, book.products)}"
                )
        covered = np.isin(products_of(book), settings.products or book.products)
        for name in settings.products or book.products:
            if isinstance(products[name], IndexedAnnuity):
                raise InputError(
                    f"market_risk_benefits: {name} is an indexed annuity, whose index credits are not a "
                    "market risk benefit. List the other products in products"
                )
        rows = Rows(policies)
        ratio, spread = (rows.numbers(name, least=0) for name in (RATIO, ISSUE_SPREAD))
        for name, values, most in ((RATIO, ratio, 1), (ISSUE_SPREAD, spread, LARGEST_SPREAD)):
            rows.refuse(values > most, name, f"is over {most:.0%}. Give it as a decimal")
        if "fees" not in settings.model_fields_set:
            rows.warn(
                covered & (ratio > 0),
                f"{RATIO} is taken as a share of the guarantee fees and the M&E and surrender charges",
                'Confirm this with fees = "contract", or set fees = "guarantee"',
            )
        is_dated = rows.given("duration_months") | rows.given("issue_date")
        duration = book.cohorts["duration"][book.starts[:-1]]
        is_new = is_dated & (duration < settings.new_business_months)
        is_recent = covered & is_new & (duration > 0)
        if known is not None:
            earlier = known.reindex(book.policy_ids)
            rows.warn(
                is_recent & np.isnan(ratio) & earlier[RATIO].notna().to_numpy(),
                f"{RATIO} is blank and keeps its opening value",
                "A run of this valuation alone would solve it again, and so differ. Give these ratios",
            )
            ratio = otherwise(ratio, earlier[RATIO].to_numpy())
            spread = otherwise(spread, earlier[ISSUE_SPREAD].to_numpy())
        blank = covered & np.isnan(ratio)
        undated = "is missing. To solve it for a policy that is issued today, give duration_months = 0"
        rows.refuse(blank & ~is_dated, RATIO, undated)
        rows.refuse(blank & ~is_new, RATIO, lambda row: _too_old(duration[row]))
        rows.raise_problems()
        rows.warn(blank & ~is_recent, f"{RATIO} is solved at issue", "Give these ratios in later valuations")
        rows.warn(
            blank & is_recent,
            f"{RATIO} is approximated at the valuation date, not solved at issue,",
            "The ratio absorbs their gains and losses since issue, which the fair value therefore leaves "
            "out. Give the ratios from pricing if you have them, and otherwise these in later valuations",
        )
        if settings.own_credit_spread:
            rows.warn(is_recent & np.isnan(spread), f"{ISSUE_SPREAD} is taken as today's spread")
            rows.warn(
                covered & np.isnan(spread) & ~is_new,
                f"{ISSUE_SPREAD} is taken as 0",
                "The whole effect of the spread then counts as a change in own credit",
            )
        for message in rows.warnings:
            warn(message)
        spread = otherwise(spread, np.where(is_new, settings.own_credit_spread, 0.0))
        origin = np.select([~blank, is_recent], ["given", "approximated"], "solved")
        columns = {RATIO: ratio, ISSUE_SPREAD: spread, "ratio_source": origin}
        fixed = pd.DataFrame(columns, pd.Index(book.policy_ids, object))[covered]
        return cls(book.select(np.flatnonzero(covered)), fixed, settings)

    @property
    def products(self) -> list[str]:
        return [name for name in self.book.products if name in (self.settings.products or self.book.products)]

    @property
    def issue_spreads(self) -> Floats:
        return self.fixed[ISSUE_SPREAD].to_numpy()

    def weights(self, scale: Floats | float = 1.0) -> Weights:
        """The weights that give each policy's value, times `scale`."""
        attributed = -scale * self.fixed[RATIO].to_numpy()
        return {"claims": scale, **dict.fromkeys(self.settings.fee_flows, attributed)}

    def solved(self, source: Source, mapper: Mapper) -> Self:
        """Fill in each missing ratio: claims over fees at the spread at issue, and at most 1."""
        blank = np.flatnonzero(self.fixed[RATIO].isna())
        if not len(blank):
            return self
        figures = [{"claims": 1.0}, dict.fromkeys(self.settings.fee_flows, 1.0)]
        values = policy_values(self.book.select(blank), source, figures, self.issue_spreads[blank], mapper)
        claims, fees = values.by_policy[:, 0]
        fixed, ids, capped = self.fixed.copy(), self.fixed.index[blank], claims > fees
        fixed.loc[ids, RATIO] = np.divide(claims, fees, out=1.0 * capped, where=~capped & (fees > 0)).clip(0)
        fixed.loc[ids[capped], "ratio_source"] = "capped"
        return type(self)(self.book, fixed, self.settings)


def _too_old(duration: int) -> str:
    cause = f"is missing. It was fixed at issue, {duration} month(s) ago: give the ratio that was found then"
    if duration >= LONGEST_PERIOD:
        return cause
    return (
        f"{cause}. If the policy is new in this reporting period, set market_risk_benefits."
        "new_business_months to the period's length, to approximate the ratio today"
    )


def products_of(book: Book) -> np.ndarray:
    return np.array(book.products, object)[book.segment_product[book.segment]]


def line_names(products: list[str]) -> list[str]:
    return [*products, f"{BOOK} (all products)" if BOOK in products else BOOK]


def recoverable(benefits: Benefits, treaties: Treaties, source: Source, mapper: Mapper) -> Floats:
    """Recoveries less reinsurance premiums, by (product, scenario). The insurer's own credit has no part."""
    gross, net = (
        finite(net_costs(book, source, mapper, lambda tasks: None), "market_risk_benefits")
        for book in (benefits.book, net_of(benefits.book, treaties))
    )
    return gross - net


def fair_values(
    benefits: Benefits, source: Source, mapper: Mapper, treaties: Treaties | None = None
) -> xr.Dataset:
    """Value each policy, and total the assets and the liabilities apart."""
    benefits = benefits.solved(source, mapper)
    book, spread, weights = benefits.book, benefits.settings.own_credit_spread, benefits.weights()
    today = policy_values(book, source, [weights, {"claims": 1.0}], spread, mapper)
    (value, error), (claims, _) = today.by_policy
    value = np.where(abs(value) <= 1e-11 * claims, 0, value)  # A solved ratio leaves only rounding.
    sides = [benefits.weights((value > 0).astype(float)), benefits.weights(-(value < 0).astype(float))]
    liabilities, assets = policy_values(book, source, sides, spread, mapper).by_product
    net, all_claims = today.by_product
    before = net
    if (benefits.issue_spreads != spread).any():
        before = policy_values(book, source, [weights], benefits.issue_spreads, mapper).by_product[0]

    labels = {
        "line": line_names(benefits.products),
        "policy": book.policy_ids,
        "policy_product": products_of(book),
        **{name: benefits.fixed[name].to_numpy() for name in benefits.fixed},
    }
    variables = {one.name: one.of(labels[one.name])[one.name] for one in _LABELS}
    places = [book.products.index(name) for name in benefits.products]
    samples = (all_claims, all_claims - net, net, liabilities, assets, before, net - before)
    figures = dict(zip(_BY_LINE, samples, strict=True))
    if treaties:
        ceded = recoverable(benefits, treaties, source, mapper)
        figures |= {_CEDED: ceded, _RETAINED: net - ceded}
    for variable, by_product in figures.items():
        lines = np.vstack([by_product[places], by_product.sum(axis=0)])
        variables |= estimated(variable, mean_and_error(lines, source.batch))
    return xr.Dataset(variables | estimated(_POLICY_VALUE, [value, error]))
