"""A product's formulas on plain floats, so that a debugger can step through them."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd
import xarray as xr

from assets.funds.rules import Fund
from esg.core.arguments import checking_types
from esg.core.errors import InputError, suggest
from esg.scenarios.cube import InMemory
from liabilities.engine.floats import FloatInputs, months_on_floats
from liabilities.engine.market import Market
from liabilities.engine.projection import check_inputs, month_ends
from liabilities.inforce.book import Projection, resolve
from liabilities.mortality.basis import Mortality
from liabilities.products.month import FLOWS
from liabilities.products.product import Product


@checking_types
def step_through(
    policies: pd.DataFrame,
    cube: xr.Dataset,
    *,
    products: Mapping[str, Product],
    funds: Mapping[str, Fund],
    policy: str | int,
    scenario: int = 1,
    mortality: Mortality | None = None,
    horizon_years: float | None = None,
    valuation_date: date | None = None,
) -> pd.DataFrame:
    """Run one policy along one scenario by calling its product's methods on floats, without compiling.

    `print` and breakpoints then show real numbers. The methods are first called a few times on symbols, to
    find the columns that they read, so make a breakpoint conditional on `isinstance(s.account, float)`.
    NaN and money that vanishes are shown, and not refused.

    Parameters
    ----------
    policies, cube, products, funds, mortality, horizon_years, valuation_date
        As for `project`.
    policy : str
        The policy's `policy_id`.
    scenario : int, default 1
        The scenario's place in the cube, counting from 1.

    Returns
    -------
    pandas.DataFrame
        By `month`: each variable of the state at the month's end, the six cash flows and their present
        values, and the `leakage`. If withdrawals may start on several dates, each date's months follow in
        turn.

    Examples
    --------
    >>> import pandas as pd
    >>> import assets, esg, liabilities
    >>> rates, equity = {"model": "constant", "rate": 0}, {"index": esg.BlackScholes(vol=0.2)}
    >>> market = esg.ScenarioSet(measure="risk_neutral", count=2, years=1, rates=rates, equity=equity)
    >>> row = {"policy_id": "A", "product": "plain", "fund": "cash", "account_value": 100, "term": 1}
    >>> months = liabilities.step_through(
    ...     pd.DataFrame([row]),
    ...     esg.generate(market),
    ...     products={"plain": liabilities.Product(me_fee=0.12, mortality=False)},
    ...     funds={"cash": assets.FixedMix(weight=0)},
    ...     policy="A",
    ... )
    >>> months.account.head(2).round(2).tolist()
    [99.0, 98.01]
    """
    projection = Projection(horizon_years=horizon_years, valuation_date=valuation_date)
    book, source = resolve(policies, products, funds, mortality, projection), InMemory(cube)
    if str(policy) not in book.policy_ids:
        raise InputError(f"there is no policy '{policy}'; {suggest(str(policy), book.policy_ids[:50_000])}")
    if not 1 <= scenario <= source.count:
        raise InputError(f"the cube has scenarios 1 to {source.count}, not {scenario}")
    check_inputs(book, source)
    book = book.select(np.flatnonzero(book.policy_ids == str(policy)))
    market = Market(book, source.paths(range(scenario - 1, scenario)), month_ends(book, source.times))
    variant = book.variants[book.cohorts["variant"][0]]
    state = {name: f"closing/{name}" for name in (*variant.program.variables, "benefit_base")}
    columns = state | {name: name for name in (*FLOWS, *(f"pv_{flow}" for flow in FLOWS), "leakage")}
    product = products[book.products[variant.product]]
    rows = [
        {"month": month} | {column: float(results[name]) for column, name in columns.items()}
        for cohort in range(len(book.cohorts))
        for month, results in enumerate(months_on_floats(product, FloatInputs(market, cohort, 0)), 1)
    ]
    return pd.DataFrame(rows).set_index("month")
