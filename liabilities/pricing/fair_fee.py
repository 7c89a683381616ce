"""The fair fee of a product: the lowest guarantee fee at which its risk-neutral net cost is zero."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import xarray as xr

from assets.funds.rules import Fund
from esg.core.arguments import checking_types
from esg.core.errors import warn
from esg.core.parallel import Executor
from esg.core.variables import Variable
from esg.estimate import mean_and_error
from esg.paths import Source
from liabilities.engine.tasks import finite, net_costs, plan
from liabilities.inforce.book import Book
from liabilities.inputs import CUBE, prepare
from liabilities.mortality.basis import Mortality
from liabilities.outputs.control_variates import can_control
from liabilities.outputs.results import VARIABLES
from liabilities.pricing.fee_search import FeeSearch
from liabilities.products.kinds import Product
from liabilities.risk.revaluation import estimated, require_risk_neutral, warn_of_horizon

_FEE = Variable("guarantee_fee", ("product",), "1/year", "Fair fee", "The fee at which net cost is zero")
_REASON = Variable("reason", ("product",), "text", "Remark", "Why there is no fair fee; otherwise empty")


@checking_types
def fair_fees(
    policies: pd.DataFrame,
    cube: xr.Dataset,
    *,
    products: Mapping[str, Product],
    funds: Mapping[str, Fund],
    control_variates: bool = False,
    mortality: Mortality | None = None,
    horizon_years: float | None = None,
    valuation_date: date | None = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Find, for each product, the lowest guarantee fee at which the value of fees equals that of claims.

    The fee is charged on the product's `fee_base`, and replaces the `guarantee_fee` of the product and of its
    policies. Every trial fee is projected on the same scenarios.

    Parameters
    ----------
    policies, products, funds, mortality, horizon_years, valuation_date, threads
        As for `project`.
    cube : xarray.Dataset
        Risk-neutral scenarios.
    control_variates : bool, default False
        Whether to reduce the standard errors with control variates. They need a cube from `esg.generate` with
        at least 128 scenarios, and are otherwise left out with a warning.

    Returns
    -------
    xarray.Dataset
        `guarantee_fee`, a yearly rate, and `guarantee_fee_std_error`, by `product`. Both are NaN if no fee up
        to 50% a year covers the claims, and `reason` then says so.

    Examples
    --------
    >>> import pandas as pd
    >>> import assets, esg, liabilities
    >>> market = esg.ScenarioSet(
    ...     measure="risk_neutral",
    ...     count=2048,
    ...     years=5,
    ...     sobol=True,
    ...     rates={"model": "constant", "rate": 0.03},
    ...     equity={"index": esg.BlackScholes(vol=0.2)},
    ... )
    >>> cube = esg.generate(market)
    >>> policies = pd.DataFrame(
    ...     [{"policy_id": "A", "product": "put", "fund": "equity", "account_value": 100, "term": 5}]
    ... )
    >>> products = {"put": liabilities.GuaranteedFund()}
    >>> funds = {"equity": assets.FixedMix(weight=1)}
    >>> fees = liabilities.fair_fees(policies, cube, products=products, funds=funds)
    >>> round(float(fees.guarantee_fee.sel(product="put")), 3)
    0.035
    """
    book, source, executor = prepare(
        policies, cube, products, funds, mortality, horizon_years, valuation_date, threads
    )
    require_risk_neutral(source, "a fair fee")
    warn_of_policy_fees(policies, "policies")
    warn_of_horizon(book, "the fair fees")
    return solve_fees(book, source, executor, CUBE, controlled=control_variates and can_control(source, CUBE))


def warn_of_policy_fees(policies: pd.DataFrame, place: str) -> None:
    if "guarantee_fee" in policies:
        warn(f"{place}: the column guarantee_fee is ignored, since one fair fee is found for each product")


def solve_fees(book: Book, source: Source, executor: Executor, place: str, *, controlled: bool) -> xr.Dataset:
    """Search for all the products' fees at once, on the scenario set that messages call `place`."""
    searches = [FeeSearch() for _ in book.products]
    name = place.removeprefix("scenarios.")
    trial = 0
    while not all(search.done for search in searches):
        trial += 1
        trial_book = _at_trial_fees(book, searches)
        advance = executor.progress(f"Solving on {name}, trial {trial}", len(plan(trial_book, source)))
        costs = finite(net_costs(trial_book, source, executor.map, advance, controlled=controlled), place)
        for search, mean, error in zip(searches, *mean_and_error(costs, source.batch), strict=True):
            search.record(float(mean), float(error))
    fees, errors, reasons = zip(*(search.result() for search in searches), strict=True)
    variables = VARIABLES["product"].of(book.products) | estimated(_FEE, [fees, errors]) | _REASON.of(reasons)
    return xr.Dataset(variables, attrs={"control_variates": int(controlled)})


def _at_trial_fees(book: Book, searches: list[FeeSearch]) -> Book:
    """Select the policies of the products that are still unsolved, and charge them the next trial fees."""
    solved = np.array([search.done for search in searches])
    book = book.select(np.flatnonzero(~solved[book.segment_product[book.segment]]))
    book = book.with_values("guarantee_fee", lambda variant: searches[variant.product].fee)
    return replace(book, months=int(book.cohorts["months"].max()))
