"""The unit prices of a fund on a scenario cube held in memory."""

import xarray as xr

from assets.funds import prices
from assets.funds.rules import Fund
from esg.core.variables import Variable
from esg.scenarios.cube import InMemory

_PRICE = Variable("unit_price", ("time", "scenario"), "1", "Unit price", "The value of 1 invested at time 0.")


def unit_prices(fund: Fund, cube: xr.Dataset) -> xr.DataArray:
    """Compute a fund's unit price on every scenario of a cube.

    Parameters
    ----------
    fund : FixedMix, TargetVol, MultiTargetVol, Cppi or FormulaFund
        The fund's investment rule.
    cube : xarray.Dataset
        Scenarios, as `esg.generate` returns them. The fund can trade only at the cube's time steps.

    Returns
    -------
    xarray.DataArray
        The unit price by `scenario` and `time`. It starts at 1, and stays at 0 if it reaches 0.

    Examples
    --------
    A fund held wholly in cash grows at the short rate.

    >>> import assets, esg
    >>> scenarios = esg.ScenarioSet(
    ...     measure="risk_neutral", count=2, years=1,
    ...     rates=esg.ConstantRate(rate=0.03), equity={"index": esg.BlackScholes(vol=0.2)},
    ... )
    >>> prices = assets.unit_prices(assets.FixedMix(weight=0), esg.generate(scenarios))
    >>> round(float(prices[0, -1]), 4)
    1.0305
    """
    source = InMemory(cube)
    prices.check_fund(fund, source)
    values = prices.unit_prices(fund, source.paths(range(source.count)))
    return xr.Dataset(_PRICE.of(values), cube.coords)[_PRICE.name].transpose("scenario", "time")
