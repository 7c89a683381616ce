"""Model points in memory, from a DataFrame of policies and a scenario cube."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import pandas as pd
import xarray as xr

from assets.funds.rules import Fund
from esg.core.arguments import checking_types
from esg.core.errors import InputError
from liabilities.compression.errors import measure_errors, warn_of_gaps
from liabilities.compression.selection import select_points
from liabilities.engine.tasks import claims_and_fees
from liabilities.inforce.book import resolve
from liabilities.inputs import CUBE, prepare, projection_on
from liabilities.mortality.basis import Mortality
from liabilities.products.kinds import Product


@dataclass(frozen=True)
class ModelPoints:
    """The result of `model_points`."""

    policies: pd.DataFrame
    members: pd.DataFrame
    errors: xr.Dataset


@checking_types
def model_points(
    policies: pd.DataFrame,
    cube: xr.Dataset,
    *,
    products: Mapping[str, Product],
    funds: Mapping[str, Fund],
    count: int,
    mortality: Mortality | None = None,
    horizon_years: float | None = None,
    valuation_date: date | None = None,
    threads: int | None = None,
) -> ModelPoints:
    """Pick and weight a few policies to stand for the book, and measure their error.

    Parameters
    ----------
    policies, cube, products, funds, mortality, horizon_years, valuation_date, threads
        As for `project`.
    count : int
        The number of points. Each product in each fund has at least one, and policies with equal values
        may share one.

    Returns
    -------
    ModelPoints
        `policies` has the chosen rows with a new `count`, and takes the book's place in any function.
        `members` gives each policy's `model_point`. `errors` has the mean and CTEs of net cost, and each
        product's mean, by `figure`: the points' `value` and `std_error`, and their `gap` from the whole book
        on held-out scenarios.

    Examples
    --------
    >>> import pandas as pd
    >>> import assets, esg, liabilities
    >>> market = esg.ScenarioSet(
    ...     measure="risk_neutral",
    ...     count=256,
    ...     years=5,
    ...     rates={"model": "constant", "rate": 0.03},
    ...     equity={"index": esg.BlackScholes(vol=0.2)},
    ... )
    >>> policies = pd.DataFrame({"policy_id": range(500), "account_value": range(750, 1250)})
    >>> policies = policies.assign(product="put", fund="equity", benefit_base=1000, term=5)
    >>> products = {"put": liabilities.GuaranteedFund()}
    >>> funds = {"equity": assets.FixedMix(weight=1)}
    >>> cube = esg.generate(market)
    >>> points = liabilities.model_points(policies, cube, products=products, funds=funds, count=10)
    >>> len(points.policies), round(points.policies["count"].sum())
    (10, 500)
    """
    if count < 1:
        raise InputError(f"count: must be at least 1, not {count}")
    book, source, executor = prepare(
        policies, cube, products, funds, mortality, horizon_years, valuation_date, threads
    )
    selection = select_points({CUBE: (book, source)}, count, executor.map)
    table = selection.table(policies)
    points = resolve(table, products, funds, mortality, projection_on(cube, horizon_years, valuation_date))
    claims, fees = claims_and_fees(points, source, executor.map, lambda tasks: None).swapaxes(0, 1)
    errors = measure_errors((points, book), source, claims - fees, selection.pilots[CUBE], executor.map)
    warn_of_gaps(errors, CUBE, claims)
    return ModelPoints(table, selection.members(book), errors)
