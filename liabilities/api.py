"""The projection for those who work in memory: a DataFrame and a cube in, a Dataset out."""

from collections.abc import Mapping
from datetime import date

import pandas as pd
import xarray as xr

from assets.funds.rules import Fund
from esg.scenarios.cube import InMemory
from liabilities.inforce.book import Projection, resolve
from liabilities.mortality.basis import Mortality
from liabilities.outputs.results import project as project_book
from liabilities.products.kinds import Product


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
    """The variables of a results file, without the tests of the cube. `policies` has our column names."""
    projection = Projection(horizon_years=horizon_years, valuation_date=valuation_date)
    return project_book(resolve(policies, products, funds, mortality, projection), InMemory(cube), threads)
