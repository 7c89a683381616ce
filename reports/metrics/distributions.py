"""Percentiles and histograms over the scenarios."""

import numpy as np

from reports.errors import ReportError
from reports.metrics.tail import Floats
from reports.stored.results import Results

FAN_PERCENTILES = {"5th": 5, "25th": 25, "Median": 50, "75th": 75, "95th": 95}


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
