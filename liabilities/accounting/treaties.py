"""Quota shares, and the book whose claims and fees are net of them. Any analysis can run on that book."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Literal, Self

import xarray as xr
from pydantic import Field, model_validator

from esg.core.errors import InputError, suggest, warn
from esg.core.spec import Number, Spec, decimal_between
from liabilities.compiler.simplify import simplified
from liabilities.inforce.book import Book
from liabilities.inforce.variants import Variant
from liabilities.products.month import OTHER, PARTS, REINSURED

_Riders = Annotated[
    tuple[Literal["withdrawal", "death", "accumulation", "maturity", "income", "other"], ...],
    Field(min_length=1),
]
_RIDERS = PARTS["claims"]
_PREFIXES = {
    "gross": "Before reinsurance",
    "ceded": "Gross less net of reinsurance",
    "retained": "Net of reinsurance",
}


class QuotaShare(Spec):
    """A `[reinsurance.NAME]` table: a treaty that pays a share of some claims, in return for a premium.

    Examples
    --------
    >>> QuotaShare(share=0.5, riders=["death"], premium_rate=0.002, premium_base="account_value").share
    0.5
    """

    share: Annotated[float, Field(gt=0, le=1)]
    """The share of the covered claims that the reinsurer pays."""
    products: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """The products that are covered. By default all are, if they have any of `riders`."""
    riders: _Riders | None = None
    """The riders whose claims are covered. `"other"` is a formula's own claims. By default all are."""
    premium: Annotated[float, Field(ge=0, le=5)] | None = None
    """A premium that is a share of the whole of the fees of `premium_riders`. It is paid as they are
    collected, and may exceed 1. The default is `share`, or 0 if there is a `premium_rate`."""
    premium_riders: _Riders | None = None
    """The riders whose fees, or benefit bases, the premium is charged on. `"other"` is the product's
    `guarantee_fee`, which its riders share, or its largest base. The default is `riders`."""
    premium_rate: Annotated[Number, decimal_between(0, 0.1)] | None = None
    """A premium that is a yearly rate on the ceded `share` of `premium_base`, as a decimal. It is paid
    monthly, until the account is empty."""
    premium_base: Literal["account_value", "benefit_base"] | None = None
    """What `premium_rate` is charged on. Each of `premium_riders` pays on its own benefit base, and a treaty
    that names no riders pays on the largest."""

    @model_validator(mode="after")
    def _check_premium(self) -> Self:
        if (self.premium_rate is None) != (self.premium_base is None):
            raise ValueError('give premium_rate with premium_base, "account_value" or "benefit_base"')
        return self

    @property
    def fee_share(self) -> float:
        if self.premium is not None:
            return self.premium
        return self.share if self.premium_rate is None else 0.0


Treaties = Mapping[str, QuotaShare]


def net_of(book: Book, treaties: Treaties | None) -> Book:
    """The book with recoveries taken off its claims, and reinsurance premiums off its fees."""
    if not treaties:
        return book
    variants = []
    for variant in book.variants:
        changes: Counter[str] = Counter()
        paid = _flows_paid(variant)
        for treaty in treaties.values():
            changes.update(_changes(treaty, book.products[variant.product], variant, paid))
        values = {name: round(variant.values[name] + change, 12) for name, change in changes.items()}
        variants.append(replace(variant, values=variant.values | values))
    return replace(book, variants=tuple(variants))


def check_treaties(book: Book, treaties: Treaties | None) -> None:
    """Refuse treaties that do not fit the book, and warn of one that recovers nothing or costs nothing."""
    if not treaties:
        return
    variants = [(book.products[one.product], one, _flows_paid(one)) for one in book.variants]
    for name, treaty in treaties.items():
        for product in treaty.products or ():
            if product not in book.products:
                raise InputError(
                    f"reinsurance.{name}.products: no policy has the product '{product}'; "
                    f"{suggest(product, book.products)}"
                )
        recovers, is_free = False, []
        for product, variant, paid in variants:
            changed = {key for key, change in _changes(treaty, product, variant, paid).items() if change}
            legs = {flow.partition(".")[0] for flow in paid if f"shock.kept.{flow}" in changed}
            recovers |= "claims" in legs
            if legs == {"claims"} and treaty.fee_share and not treaty.premium_rate:
                is_free.append(product)
        if not recovers:
            warn(f"reinsurance.{name}: the products that it covers have no claims from its riders")
        if is_free:
            warn(
                f"reinsurance.{name}: no premium is paid for {', '.join(dict.fromkeys(is_free))}, since the "
                'covered riders have no fee of their own. Give a premium_rate, or add "other" to '
                "premium_riders for a share of guarantee_fee"
            )
    for variant in net_of(book, treaties).variants:
        for rider in _RIDERS:
            if variant.values[f"shock.kept.claims.{rider}"] < 0:
                raise InputError(
                    f"reinsurance: the treaties cede more than all the {rider} claims of "
                    f"{book.products[variant.product]}"
                )


def on_basis(basis: str, variables: Mapping[str, xr.Variable]) -> dict[str, xr.Variable]:
    """Rename figures to stand beside those of another basis: "gross", "ceded" or "retained"."""
    renamed = {f"{basis}_{name}": one.copy(deep=False) for name, one in variables.items()}
    for one in renamed.values():
        one.attrs["description"] += f". {_PREFIXES[basis]}"
    return renamed


def _changes(treaty: QuotaShare, product: str, variant: Variant, paid: set[str]) -> dict[str, float]:
    """What the treaty adds to the variant's parameters."""
    riders = treaty.riders or _RIDERS
    has_riders = not treaty.riders or any(f"claims.{rider}" in paid for rider in riders)
    if not has_riders or product not in (treaty.products or (product,)):
        return {}
    changes = {f"shock.kept.claims.{rider}": -treaty.share for rider in riders}
    changes |= {f"shock.kept.fees.{rider}": -treaty.fee_share for rider in treaty.premium_riders or riders}
    if treaty.premium_rate:
        changes |= dict.fromkeys(_premium_bases(treaty, variant), treaty.share * treaty.premium_rate)
    return changes


def _premium_bases(treaty: QuotaShare, variant: Variant) -> Iterable[str]:
    """A rider without a base of its own, such as an endowment's death guarantee, pays on the largest."""
    if treaty.premium_base == "account_value":
        return ["shock.premium.account"]
    named = {f"shock.premium.{rider}" for rider in treaty.premium_riders or treaty.riders or ()}
    return named.intersection(variant.program.loop.names("parameter")) or [f"shock.premium.{OTHER}"]


def _flows_paid(variant: Variant) -> set[str]:
    """The claims and fees that its formulas can pay, such as "claims.death"."""
    flows = [f"{flow}.{part}" for flow in REINSURED for part in PARTS[flow]]
    loop = simplified(variant.program.loop, flows, variant.known)
    return {flow for flow in flows if loop.nodes[loop.results[flow]].operation != "constant"}
