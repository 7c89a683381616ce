"""The fair fee of a product: the lowest guarantee fee at which its risk-neutral net cost is zero.

An indexed annuity has a fair cap instead.
"""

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
from liabilities.pricing.fee_search import CapSearch, FeeSearch
from liabilities.products.indexed import IndexedAnnuity
from liabilities.products.kinds import Product
from liabilities.risk.revaluation import estimated, require_risk_neutral, warn_of_horizon

_FEE = Variable("guarantee_fee", ("product",), "1/year", "Fair fee", "The fee at which net cost is zero")
_CAP = Variable("cap", ("product",), "1", "Fair cap", "The cap on a segment at which net cost is zero")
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
    policies. Riders' own fees stay as given. For an `IndexedAnnuity`, the `cap` is found in the same way.
    Every trial is projected on the same scenarios.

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
        to 50% a year covers the claims, and `reason` then says so. Indexed annuities have `cap` and
        `cap_std_error` instead.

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
        policies, cube, with_caps(products), funds, mortality, horizon_years, valuation_date, threads
    )
    require_risk_neutral(source, "a fair fee")
    warn_of_policy_fees(policies, products, "policies")
    warn_of_horizon(book, "the fair fees")
    controlled = control_variates and can_control(source, CUBE)
    return solve_fees(book, products, source, executor, CUBE, controlled=controlled)


def with_caps(products: Mapping[str, Product]) -> dict[str, Product]:
    """Give a cap to each indexed annuity that has none, so that its formulas have one to vary."""
    return {
        name: one.replace(cap=0.0) if isinstance(one, IndexedAnnuity) and one.cap is None else one
        for name, one in products.items()
    }


def warn_of_policy_fees(policies: pd.DataFrame, products: Mapping[str, Product], place: str) -> None:
    for term in dict.fromkeys(_search_for(product).term for product in products.values()):
        if term in policies:
            figure = term.removeprefix("guarantee_")
            warn(f"{place}: the column {term} is ignored, since one fair {figure} is found for each product")


def solve_fees(
    book: Book,
    products: Mapping[str, Product],
    source: Source,
    executor: Executor,
    place: str,
    *,
    controlled: bool,
) -> xr.Dataset:
    """Search for all the products' fees at once, and then their caps, on the set that messages call `place`.

    The book is one of `with_caps(products)`.
    """
    searches = [_search_for(products[name]) for name in book.products]
    variables = VARIABLES["product"].of(book.products)
    trial = 0
    for variable in (_FEE, _CAP):
        chosen = {index: search for index, search in enumerate(searches) if search.term == variable.name}
        while unsolved := {index: search for index, search in chosen.items() if not search.done}:
            trial += 1
            trial_book = _at_trial_values(book, variable.name, unsolved)
            title = f"Solving on {place.removeprefix('scenarios.')}, trial {trial}"
            advance = executor.progress(title, len(plan(trial_book, source)))
            costs = finite(net_costs(trial_book, source, executor.map, advance, controlled=controlled), place)
            means, errors = mean_and_error(costs, source.batch)
            for index, search in unsolved.items():
                search.record(float(means[index]), float(errors[index]))
        if chosen or variable is _FEE:
            found = np.full((2, len(searches)), np.nan)
            for index, search in chosen.items():
                found[:, index] = search.result()[:2]
            variables |= estimated(variable, found)
    reasons = [search.result()[2] for search in searches]
    return xr.Dataset(variables | _REASON.of(reasons), attrs={"control_variates": int(controlled)})


def _search_for(product: Product) -> FeeSearch:
    if isinstance(product, IndexedAnnuity):
        return CapSearch(first_step=min(0.05 * product.segment_years, 1))
    return FeeSearch()


def _at_trial_values(book: Book, term: str, searches: dict[int, FeeSearch]) -> Book:
    """Select the policies of the products that are being searched, and give them the next trial values."""
    book = book.select(np.flatnonzero(np.isin(book.segment_product[book.segment], list(searches))))
    book = book.with_values(term, lambda one: searches[one.product].fee if one.product in searches else 0)
    return replace(book, months=int(book.cohorts["months"].max()))
