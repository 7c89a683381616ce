"""Select the series to plot from a scenario cube or a DataArray."""

from collections.abc import Sequence

import xarray as xr

from reports.errors import ReportError
from reports.stored.results import MEASURES


def select_series(
    data: xr.Dataset | xr.DataArray, variable: str | None, asset: str | None, product: str | None
) -> tuple[xr.DataArray, str]:
    """Return one series over (time, scenario), and the end of the plot's title."""
    if isinstance(data, xr.Dataset):
        series = data[one_of("variable", variable or "equity", list(map(str, data.data_vars)))]
    elif variable is None:
        series = data
    else:
        raise ReportError("a DataArray is already one variable, so leave out the argument variable")
    subject = ""
    for dimension, wanted in (("asset", asset), ("product", product)):
        if dimension not in series.dims:
            if wanted is not None:
                raise ReportError(f"{series.name or 'the array'} has no dimension {dimension} to choose from")
        elif wanted is None and dimension == "product":
            series = series.sum("product", skipna=False, keep_attrs=True)
        else:
            names = list(map(str, series[dimension].values))
            name = one_of(dimension, wanted or names[0], names)
            series = series.isel({dimension: names.index(name)})
            subject += f": {name}"
    if set(series.dims) not in ({"scenario", "time"}, {"scenario", "year"}) or not series.size:
        raise ReportError(
            f"a fan needs values by scenario and by time or year, but {series.name or 'the array'} has the "
            f"dimensions {dict(series.sizes)}"
        )
    if measure := MEASURES.get(str(data.attrs.get("measure"))):
        subject += f" ({measure})"
    return series.compute().transpose(..., "scenario"), subject


def one_of(what: str, wanted: str, choices: Sequence[str]) -> str:
    if wanted not in choices:
        raise ReportError(f"there is no {what} {wanted!r} to plot; choose from {', '.join(choices)}")
    return wanted
