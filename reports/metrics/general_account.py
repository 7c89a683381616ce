"""The general account's balance sheet and durations today, and its surplus by year."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from reports.metrics.tail import NO_ESTIMATE, Estimate, Floats, mean, value_at_risk

SURPLUS_PERCENTILES = {"5th": 0.05, "Median": 0.5, "95th": 0.95}
BASIS_POINT = 1e-4


class BalanceSheet(NamedTuple):
    """Each field has an estimate for the assets, the outgo, the income, the liabilities and the surplus."""

    values: list[Estimate]
    durations: list[Estimate]
    changes_per_bp: list[Estimate]


class Surplus(NamedTuple):
    """Each series has an estimate for every year end."""

    means: dict[str, list[Estimate]]
    percentiles: dict[str, list[Estimate]]
    probability_negative: list[Estimate]
    probability_exhausted: list[Estimate]


def balance_sheet(analysis: xr.Dataset) -> BalanceSheet:
    """Value the general account today. The liabilities' durations come from central differences."""
    batch = analysis.get("batch")
    shift_range = float(np.ptp(analysis["rate_shift"].values))

    def value_and_money_duration(name: str) -> Floats:
        down, central, up = analysis[name].transpose("rate_shift", "scenario").values
        return np.array([central, (down - up) / shift_range])

    outgo = value_and_money_duration("pv_outgo")
    income = value_and_money_duration("pv_income")
    opening = analysis["assets"].isel(year_end=0).values
    assets = np.array([opening, np.full(len(opening), float(analysis["asset_money_duration"]))])
    lines = [assets, outgo, income, outgo - income, assets - (outgo - income)]
    return BalanceSheet(
        [mean(value, batch) for value, _ in lines],
        [_duration(value, money_duration, batch) for value, money_duration in lines],
        [mean(-BASIS_POINT * money_duration, batch) for _, money_duration in lines],
    )


def surplus_by_year(analysis: xr.Dataset) -> Surplus:
    """Summarise the surplus at each year end.

    The means use each path's realised later outgo, which is unbiased. The percentiles and the probability of
    a negative surplus need the regression's liabilities, and are NaN where there was no regression.
    """
    batch = analysis.get("batch")
    assets, liabilities, realised = (
        analysis[name].transpose("year_end", "scenario").values
        for name in ("assets", "liabilities", "later_outgo")
    )

    def means(values: np.ndarray) -> list[Estimate]:
        return [mean(year, batch) for year in values]

    surplus = assets - liabilities
    fitted = np.isfinite(surplus).all()
    missing = [NO_ESTIMATE] * len(assets)
    return Surplus(
        {"Assets": means(assets), "Liabilities": means(realised), "Surplus": means(assets - realised)},
        {
            name: [value_at_risk(year, level, batch) for year in surplus] if fitted else missing
            for name, level in SURPLUS_PERCENTILES.items()
        },
        means(surplus < 0) if fitted else missing,
        means(np.logical_or.accumulate(assets < 0)),
    )


def _duration(value: Floats, money_duration: Floats, batch: xr.DataArray | None) -> Estimate:
    """Return the ratio of the two means, with its error by the delta method, unless the value may be zero."""
    mean_value, error = mean(value, batch)
    if mean_value == 0 or abs(mean_value) < 3 * error:
        return NO_ESTIMATE
    years = money_duration.mean() / mean_value
    return years, mean((money_duration - years * value) / mean_value, batch)[1]
