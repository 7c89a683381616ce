"""The monthly projection in memory, from a DataFrame of policies and a scenario cube."""

from collections.abc import Mapping
from datetime import date

import pandas as pd
import xarray as xr

from assets.funds.rules import Fund
from esg.core.arguments import checking_types
from esg.scenarios.cube import InMemory
from liabilities.inforce.book import resolve
from liabilities.inputs import projection_on
from liabilities.mortality.basis import Mortality
from liabilities.outputs.policy_details import policy_details
from liabilities.outputs.results import project as project_book
from liabilities.products.kinds import Product


@checking_types
def project(
    policies: pd.DataFrame,
    cube: xr.Dataset,
    *,
    products: Mapping[str, Product],
    funds: Mapping[str, Fund],
    mortality: Mortality | None = None,
    horizon_years: float | None = None,
    valuation_date: date | None = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Project each policy monthly over every scenario.

    Parameters
    ----------
    policies : pandas.DataFrame
        One row for each policy or model point, with the columns of a policy table: `policy_id`, `product`,
        `fund` and `account_value`, and those that its product needs, such as `sex`, `age` and `term`. A
        column named after a numeric term of the product overrides that term for the row.
    cube : xarray.Dataset
        The scenarios, as `esg.generate` returns them. An external cube needs only `equity`, `discount`, the
        coordinates `time` and `asset`, and the attribute `measure`.
    products : mapping of str to Gmwb, Endowment, GuaranteedFund, VariableAnnuity or IndexedAnnuity
        The terms of each product that the column `product` names.
    funds : mapping of str to a fund of `assets`
        The investment rule of each fund that the policies hold.
    mortality : Mortality, optional
        The death rates of each sex. The default is the Gompertz-Makeham fit to Norway in 2018.
    horizon_years : float, optional
        Ends the projection after this many years, and so excludes later claims and fees. By default the
        horizon is the scenario set's, and without one the scenarios must last as long as the policies.
    valuation_date : datetime.date, optional
        The date of time 0. It is needed for policies with dates, and for mortality improvement.
    threads : int, optional
        The largest number of threads to use. The default is one for each core. Results do not depend on it.

    Returns
    -------
    xarray.Dataset
        The variables of a results file, except the validation of the scenarios. `pv_claims`, `pv_fees` and
        their difference `net_cost` are present values by `product` and `scenario`. `claims`, `fees` and
        `account_value` are also by `year`, and `policy_pv_claims` is a mean by `policy`. Each variable's
        attributes give its meaning and unit.

    Raises
    ------
    InputError
        If a policy is invalid, or the scenarios are too short or lack an asset that a fund holds.

    Examples
    --------
    A fund that guarantees its premium after five years costs as much as a put.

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
    >>> results = liabilities.project(policies, cube, products=products, funds=funds)
    >>> round(float(results.net_cost.mean()))
    10
    """
    projection = projection_on(cube, horizon_years, valuation_date)
    book = resolve(policies, products, funds, mortality, projection)
    return project_book(book, InMemory(cube), threads).assign(policy_details(book, products))
