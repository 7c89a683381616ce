"""Yearly means, percentiles and histograms over the scenarios."""

import numpy as np

from reports.errors import ReportError
from reports.metrics.rounding import round_step
from reports.metrics.tail import Floats, mean
from reports.stored.results import YEARLY, Results, computed_once

FAN_PERCENTILES = {"5th": 5, "25th": 25, "Median": 50, "75th": 75, "95th": 95}
MAX_BINS = 60


@computed_once
def yearly_means(results: Results) -> dict[str, Floats]:
    """Return each variable of `YEARLY` as an array by line, year and (mean, standard error)."""
    means = {name: np.empty((len(results.lines), len(results.read("year")), 2)) for name in YEARLY}
    for name, estimates in means.items():
        for years in results.year_blocks():
            for line, values in enumerate(results.by_line(name, year=years)):
                estimates[line, years] = [mean(samples, results.batch) for samples in values]
    return means


def fan(values: Floats) -> Floats:
    """Return `FAN_PERCENTILES` along the last axis. Each is one of the values, as a VaR is."""
    if not np.isfinite(values).all():
        raise ReportError("percentiles need finite values, but these include NaN or infinity")
    return np.percentile(values, list(FAN_PERCENTILES.values()), axis=-1, method="inverted_cdf")


def yearly_fan(results: Results, name: str, product: str | None = None) -> tuple[Floats, Floats]:
    """Return the years, and a yearly variable's percentiles by (percentile, year).

    The account value and the benefit base start at year 0, with their opening amounts.
    """
    years = results.read("year")
    parts = [fan(results.total(name, product, year=block)) for block in results.year_blocks()]
    if name in ("account_value", "benefit_base"):
        opening = results.policy_totals(f"policy_{name}")[results.line_of(product)]
        parts.insert(0, np.full((len(FAN_PERCENTILES), 1), opening))
        years = np.append(0, years)
    return years, np.hstack(parts)


def tail_histogram(losses: Floats, tail: float, outliers: float) -> tuple[Floats, Floats, Floats]:
    """Return the bins' lower edges, and their shares of the scenarios outside and inside the worst `tail`.

    The share `outliers` at each end does not set the range, and is counted in the end bins.
    """
    ordered = np.sort(losses)
    first, last, width = _bins(ordered, outliers)
    first -= first % 5  # a chart labels every fifth bar from the first, so start at a round one
    bins = np.clip(ordered // width, first, last).astype(int) - first
    body, worst = (
        np.bincount(part, minlength=last - first + 1) / len(bins)
        for part in np.split(bins, [len(bins) - int(len(bins) * tail)])
    )
    return width * np.arange(first, last + 1, dtype=np.float64), body, worst


def shared_histograms(samples: Floats, outliers: float) -> tuple[Floats, list[Floats]]:
    """Return the midpoints of one set of bins, and each row's share of scenarios in them.

    About the share `outliers` at each end falls outside the bins, and is not counted.
    """
    first, last, width = _bins(samples, outliers)
    edges = width * np.arange(first, last + 2)
    return edges[:-1] + width / 2, [np.histogram(row, edges)[0] / len(row) for row in samples]


def root_mean_square(values: Floats) -> Floats:
    """Return the root mean square along the first axis."""
    return np.sqrt(np.square(values).mean(axis=0))


def _bins(values: Floats, outliers: float) -> tuple[int, int, float]:
    """Return the numbers of the first and last bins, and their round width. Bin n starts at n·width."""
    low, high = np.quantile(values, [outliers, 1 - outliers])
    width = round_step(max(high - low, 1e-3 * abs(high)) or 1, MAX_BINS)
    return int(low // width), int(high // width), width
