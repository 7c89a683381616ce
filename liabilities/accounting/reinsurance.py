"""Quota-share reinsurance of the guarantees, applied to a projection's claims and fees by rider."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from esg.arrays import Floats
from esg.core.errors import InputError, suggest, warn
from esg.core.spec import Spec
from esg.core.variables import Variable
from esg.estimate import cte_and_error, cte_terms, mean_and_error
from liabilities.accounting.benefits import line_names
from liabilities.products.month import PARTS
from liabilities.risk.revaluation import estimated

_Riders = Annotated[
    tuple[Literal["withdrawal", "death", "accumulation", "maturity", "income", "other"], ...],
    Field(min_length=1),
]
_RIDERS = PARTS["claims"]
_LEVELS = {"cte70": 0.7, "cte98": 0.98}
_LABELS = (
    Variable("basis", ("basis",), "text", "Basis", "Gross, ceded, and net, which is gross less ceded"),
    Variable("line", ("line",), "text", "Product", "Each product, followed by the whole book"),
)
_FIGURES = tuple(
    Variable(name, ("basis", "line"), "money", heading, meaning)
    for name, heading, meaning in (
        ("pv_claims", "PV of claims", "The mean present value of claims. Those ceded are the recoveries"),
        ("pv_fees", "PV of fees", "That of guarantee fees. Those ceded are the reinsurance premium"),
        ("net_cost", "Net cost", "Claims less fees"),
        ("cte70", "CTE 70 of net cost", "The mean of the worst 30%. That ceded is gross less net"),
        ("cte98", "CTE 98 of net cost", "The mean of the worst 2%. That ceded is gross less net"),
    )
)


class QuotaShare(Spec):
    """A `[reinsurance.NAME]` table: a treaty that pays a share of some claims, for a share of some fees.

    Examples
    --------
    >>> QuotaShare(share=0.5, riders=["death"], premium=0.6).premium
    0.6
    """

    share: Annotated[float, Field(gt=0, le=1)]
    """The share of the covered claims that the reinsurer pays."""
    products: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """The products that are covered. By default all are."""
    riders: _Riders | None = None
    """The riders whose claims are covered. `"other"` is a formula's own claims. By default all are."""
    premium: Annotated[float, Field(ge=0, le=5)] | None = None
    """The reinsurance premium, as a share of the whole of the fees of `premium_riders`. It is paid as they
    are collected, and may exceed 1. The default is `share`."""
    premium_riders: _Riders | None = None
    """The riders whose fees the premium is a share of. `"other"` is the product's `guarantee_fee`, which
    its riders share. The default is `riders`."""


def ceded_shares(treaties: Mapping[str, QuotaShare], products: Sequence[str]) -> tuple[Floats, Floats]:
    """Return the shares of claims and of fees that each treaty takes, as (treaty, product, rider)."""
    claims, fees = np.zeros((2, len(treaties), len(products), len(_RIDERS)))
    for k, (name, treaty) in enumerate(treaties.items()):
        for product in treaty.products or ():
            if product not in products:
                raise InputError(
                    f"reinsurance.{name}.products: no policy has the product '{product}'; "
                    f"{suggest(product, products)}"
                )
        covered, riders = np.isin(products, treaty.products or products), treaty.riders or _RIDERS
        premium = treaty.share if treaty.premium is None else treaty.premium
        claims[k] = treaty.share * np.outer(covered, np.isin(_RIDERS, riders))
        fees[k] = premium * np.outer(covered, np.isin(_RIDERS, treaty.premium_riders or riders))
    if len(over := np.argwhere(claims.sum(axis=0) > 1 + 1e-12)):
        place, rider = over[0]
        raise InputError(
            f"reinsurance: the treaties cede more than all the {_RIDERS[rider]} claims of {products[place]}"
        )
    return claims, fees


def reinsure(results: xr.Dataset, treaties: Mapping[str, QuotaShare]) -> xr.Dataset:
    """Apply quota shares to a projection, and return its figures gross, ceded and net.

    Parameters
    ----------
    results
        What `project` returns, or a stored results file.
    treaties
        The treaties by name. Each takes its share of the gross claims, so their shares add up.

    Returns
    -------
    xarray.Dataset
        `pv_claims`, `pv_fees`, `net_cost`, `cte70` and `cte98` by `basis` and `line`, each with a
        `_std_error`. Ceded fees are the reinsurance premium. Control variates are not used.

    Examples
    --------
    >>> import assets, esg, liabilities, pandas as pd
    >>> market = esg.ScenarioSet(
    ...     measure="risk_neutral", count=256, years=3, rates=esg.ConstantRate(rate=0.03),
    ...     equity={"index": esg.BlackScholes(vol=0.2)},
    ... )
    >>> policy = {"policy_id": "1", "product": "gmab", "fund": "equity", "account_value": 100, "term": 3}
    >>> results = liabilities.project(
    ...     pd.DataFrame([policy]), esg.generate(market),
    ...     products={"gmab": liabilities.GuaranteedFund()}, funds={"equity": assets.FixedMix(weight=1)},
    ... )
    >>> gross, ceded, net = reinsure(results, {"half": QuotaShare(share=0.5)})["net_cost"].sel(line="gmab")
    >>> round(float(net / gross), 6)
    0.5
    """
    if not isinstance(results, xr.Dataset) or "pv_claims_by_rider" not in results:
        raise InputError("results: must be a projection's, with its claims by rider. Project the book again")
    if not isinstance(treaties, Mapping) or not all(isinstance(one, QuotaShare) for one in treaties.values()):
        raise InputError("treaties: must map each name to a liabilities.QuotaShare")
    products = [str(name) for name in results["product"].values]
    shares = ceded_shares(treaties, products)
    gross = [
        results[name].sel(rider=list(_RIDERS)).transpose("product", "rider", "scenario").values.astype(float)
        for name in ("pv_claims_by_rider", "pv_fees_by_rider")
    ]
    _warn_of_empty_legs(treaties, products, shares, gross)
    claims, fees = (_by_basis(flow, share.sum(axis=0)) for flow, share in zip(gross, shares, strict=True))
    batch = results["batch"].values.astype(int) if "batch" in results else None

    estimates = [np.stack(mean_and_error(one, batch), axis=1) for one in (claims, fees, claims - fees)]
    before, _, after = claims - fees
    for level in _LEVELS.values():
        was, now = (np.array([cte_terms(line, level) for line in one]) for one in (before, after))
        estimates.append(np.stack(mean_and_error(np.array([was, was - now, now]), batch), axis=1))
        if np.isnan(cte_and_error(before[-1], level, batch)[1]):  # too few scenarios in the tail
            estimates[-1][:, 1] = np.nan
    variables = _LABELS[0].of(["gross", "ceded", "net"]) | _LABELS[1].of(line_names(products))
    for variable, estimate in zip(_FIGURES, estimates, strict=True):
        variables |= estimated(variable, estimate)
    return xr.Dataset(variables)


def _by_basis(by_rider: Floats, shares: Floats) -> Floats:
    """Turn (product, rider, scenario) into (basis, line, scenario)."""
    weights = np.array([np.ones(shares.shape), shares, 1 - shares])
    values = np.einsum("bpr,prs->bps", weights, by_rider)
    return np.concatenate([values, values.sum(axis=1, keepdims=True)], axis=1)


def _warn_of_empty_legs(
    treaties: Mapping[str, QuotaShare], products: list[str], shares: Sequence[Floats], gross: Sequence[Floats]
) -> None:
    """A treaty on one rider finds no fees if the product charges one fee for all its riders."""
    has_claims, has_fees = (np.asarray(flow.any(axis=-1)) for flow in gross)
    for (name, treaty), claims, fees in zip(treaties.items(), *shares, strict=True):
        recovers = (claims * has_claims).any(axis=1)
        if not recovers.any():
            warn(f"reinsurance.{name}: the riders that it covers have no claims in any scenario")
        is_free = recovers & has_fees.any(axis=1) & ~(fees * has_fees).any(axis=1)
        if treaty.premium != 0 and is_free.any():
            warn(
                f"reinsurance.{name}: no premium is paid for {', '.join(np.array(products)[is_free])}, since "
                'these riders have no fee of their own. For a share of guarantee_fee, add "other" to '
                "premium_riders"
            )
