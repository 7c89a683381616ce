"""Question a book's products, funds and policies, and the market in which it is projected."""

from collections.abc import Collection, Iterator, Mapping
from datetime import date

import pandas as pd

from assets.funds.rules import Cppi, Fund, VolTargeting
from esg.models.scenario_set import ScenarioSet
from liabilities.plausibility.policies import implausible_policies
from liabilities.plausibility.ranges import EQUITY_TERMS, FUND_TERMS, PRODUCT_TERMS, RATE_TERMS, unusual_terms
from liabilities.products.indexed import IndexedAnnuity
from liabilities.products.kinds import Product, riders_of
from liabilities.products.riders import Withdrawal
from liabilities.products.term_types import NO_START

_HIGH_VARIANCE = 0.14  # a volatility of 37%, which no index keeps for ever


def implausible_values(
    policies: pd.DataFrame, products: Mapping[str, Product], funds: Mapping[str, Fund], today: date | None
) -> Iterator[str]:
    """Question a valid policy table, and the products and funds that it uses."""
    for name, product in products.items():
        yield from unusual_terms(f"products.{name}", product, PRODUCT_TERMS)
        yield from _idle_terms(f"products.{name}", product, set(policies.columns))
    for name, fund in funds.items():
        yield from unusual_terms(f"funds.{name}", fund, FUND_TERMS)
        yield from _opening_weight(f"funds.{name}", fund)
    if today is not None and not 1970 <= today.year <= 2100:
        yield f"projection.valuation_date is {today}. Is the year right?"
    yield from implausible_policies(policies, products, today)


def implausible_market(place: str, model: object) -> Iterator[str]:
    """Question the parameters of a scenario set, if it is simulated. `place` is its key in a run file."""
    if not isinstance(model, ScenarioSet):
        return
    yield from unusual_terms(f"{place}.rates", model.rates, RATE_TERMS)
    for name, index in model.equity.items():
        yield from unusual_terms(f"{place}.equity.{name}", index, EQUITY_TERMS)
        # A fit can give a high theta alone, if the variance reverts slowly.
        if (variance := min(getattr(index, "v0", 0), getattr(index, "theta", 0))) > _HIGH_VARIANCE:
            yield (
                f"{place}.equity.{name}: v0 and theta are variances, so {variance:g} is a volatility of "
                f"{variance**0.5:.0%}. If {100 * variance:g}% is meant, write {variance**2:g}"
            )


def _idle_terms(place: str, product: Product, columns: Collection[str]) -> Iterator[str]:
    """Question terms that do not do what they seem to, because another is absent."""
    riders = riders_of(product)
    if not riders and product.guarantee_fee:
        yield f"{place} has a guarantee_fee but no rider, so it guarantees nothing"
    if (
        getattr(product, "dynamic_lapse", False)
        and not getattr(product, "lapse", 0)
        and "lapse" not in columns
    ):
        yield f"{place} has dynamic_lapse but no lapse rate for it to multiply, so nobody lapses"

    for name, one in riders.items():
        key = place if one is product else f"{place}.{name}"
        for term, is_set in (
            ("step_ups_per_year", one.step_ups_per_year > 1),
            ("greater_of", one.greater_of),
        ):
            if is_set and not one.step_up:
                yield f"{key} has {term} but not step_up = true, so it never steps up"
    if isinstance(product, IndexedAnnuity):
        yield from _crediting(place, product, columns)

    rider = riders.get("withdrawal")
    own_limits = {"deferral_years", "rollup_years", "withdrawal_rollup_years"}.intersection(columns)
    if not isinstance(rider, Withdrawal) or not rider.rollup or rider.rollup_years is not None or own_limits:
        return
    if rider.deferral_years == 0 and rider.eligible_age is None:
        yield (
            f"{place} never rolls up, since its roll-up ends when withdrawals start, and they start at "
            "issue. Give deferral_years or rollup_years"
        )
    never_start = isinstance(rider.deferral_years, dict) and rider.deferral_years.get(NO_START)
    if never_start and rider.rollup_cap is None and rider.until_age is None:
        yield (
            f"{place} rolls up for life for those who never start withdrawals. "
            "Give rollup_years, rollup_cap or until_age"
        )


def _crediting(place: str, product: IndexedAnnuity, columns: Collection[str]) -> Iterator[str]:
    stated = {*product.model_fields_set, *columns}
    if not stated & {"buffer", "floor"}:
        yield f"{place} has neither a buffer nor a floor, so the policyholder bears every fall in the index"
    if (product.floor or 0) > 0.5:
        yield f"{place}.floor is the most that can be lost, so a floor at 90% of the account is 0.1"
    if (product.cap or 0) > product.segment_years:
        yield f"{place}.cap is {product.cap:g}, which means {product.cap:.0%} and is unusually high"
    if "implied_vol" not in stated and (product.lapse or product.withdrawal or product.excess_withdrawal):
        yield (
            f"{place} has no implied_vol, so what leaves within a segment is valued with options at a "
            f"volatility of {product.implied_vol:.0%}. Give the volatility of its index"
        )


def _opening_weight(place: str, fund: Fund) -> Iterator[str]:
    if isinstance(fund, Cppi) and fund.underlying is not None:
        yield from _opening_weight(f"{place}.underlying", fund.underlying)
    if isinstance(fund, VolTargeting) and fund.is_realised and fund.initial_vol is None:
        yield (
            f"{place} has no initial_vol, so it opens with {min(fund.cap, 1):.0%} in risky assets, as if "
            f"their volatility had been only the target of {100 * fund.target:g}%. That misstates its delta "
            "and its loss in a crash. Give their recent realised volatility as initial_vol"
        )
