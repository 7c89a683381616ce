"""A fund for those who work in memory: a cube in, a DataArray out."""

import xarray as xr

from assets.funds import prices
from assets.funds.rules import Fund
from esg.core.variables import Variable
from esg.scenarios.cube import InMemory

_PRICE = Variable("unit_price", ("time", "scenario"), "1", "Unit price", "What 1 put in the fund has become.")


def unit_prices(fund: Fund, cube: xr.Dataset) -> xr.DataArray:
    """The fund's unit price on each path of a cube, over `scenario` and `time`. It starts at 1."""
    source = InMemory(cube)
    prices.check_fund(fund, source)
    values = prices.unit_prices(fund, source.paths(range(source.count)))
    return xr.Dataset(_PRICE.of(values), cube.coords)[_PRICE.name].transpose("scenario", "time")
