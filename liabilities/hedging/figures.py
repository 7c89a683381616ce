"""A hedge's outcomes as stored variables, each figure with its standard error."""

from typing import Any

import numpy as np
import xarray as xr

from assets.hedging.holdings import ratio
from esg.arrays import Floats, Ints
from esg.core.variables import Variable
from esg.estimate import mean_and_error
from liabilities.hedging.outcomes import Outcome, Trial
from liabilities.risk.revaluation import estimated, lines
from reports.metrics.tail import tail_expectation

LEVELS, PERCENTILES = (0.7, 0.9, 0.98, 0.995), (5, 50, 95)
PARTS = ("Opening value", "Equity", "Rates", "Volatility", "The rest", "Transaction costs")
_BY_PART, _BY_DATE = ("line", "hedging", "part"), ("line", "figure", "time")
_PRINTED = ("unhedged_std", "hedged_std", "effectiveness", "mean_gain", "mean_cost")
_VARIABLES = {
    name: Variable(name, tuple(dims.split()) if isinstance(dims, str) else dims, *rest)
    for name, dims, *rest in (
        ("hedging", "hedging", "text", "Hedging", "Without the hedge, or with it"),
        ("part", "part", "text", "Part", "A source of profit and loss"),
        ("level", "level", "share", "Level", "The level of a CTE"),
        (
            "frequency",
            "frequency",
            "count",
            "Rebalances a year",
            "A frequency that the programme was tried at",
        ),
        (
            "figure",
            "figure",
            "text",
            "Figure",
            "Value; delta for 1%; vega for a point; rho for 1 bp of the short rate",
        ),
        ("time", "time", "years", "Year", "A date along the paths"),
        ("percentile", "percentile", "1", "Percentile", "A percentile over scenarios"),
        (
            "net_cost",
            "line hedging scenario",
            "money",
            "Net cost",
            "Its present value; if hedged, less gains plus costs",
        ),
        (
            "hedge_gain",
            "line scenario",
            "money",
            "Hedge gain",
            "The present value of the hedge's gains, before costs",
        ),
        ("unhedged_std", "line", "money", "Unhedged", "The standard deviation of net cost"),
        ("hedged_std", "line", "money", "Hedged", "The standard deviation of hedged net cost"),
        (
            "effectiveness",
            "line",
            "share",
            "Effectiveness",
            "The share of net cost's variance that the hedge removes",
        ),
        (
            "mean_gain",
            "line",
            "money",
            "Hedge gain",
            "The mean present value of the hedge's gains, before costs",
        ),
        ("mean_cost", "line", "money", "Transaction costs", "The mean present value of transaction costs"),
        ("cte", "line hedging level", "money", "CTE", "The conditional tail expectation of net cost"),
        ("part_mean", _BY_PART, "money", "Mean", "The mean of a part of net cost"),
        (
            "part_share",
            _BY_PART,
            "share",
            "Share of variance",
            "A part's covariance with net cost over its variance",
        ),
        ("frequency_std", "line frequency", "money", "Hedged", "The standard deviation of hedged net cost"),
        ("path_mean", _BY_DATE, "money", "Mean", "The mean of a fitted figure, in money of its date"),
        (
            "path_percentile",
            (*_BY_DATE, "percentile"),
            "money",
            "Percentile",
            "A percentile of a fitted figure",
        ),
        (
            "beyond_fit",
            "line",
            "share",
            "Beyond the fit",
            "The share in force whose moneyness the fit never met",
        ),
        ("check_time", "check", "years", "Year", "The date of a check against nested simulation"),
        ("check_scenario", "check", "count", "Scenario", "The path that is checked"),
        (
            "check_futures",
            "check",
            "count",
            "Futures",
            "The fresh risk-neutral futures that were joined to it",
        ),
        ("fitted_value", "check line", "money", "Fitted", "The value by regression"),
        ("nested_value", "check line", "money", "Nested", "The value by nested simulation"),
        ("fitted_delta", "check line", "money", "Fitted", "The delta for 1% by regression"),
        ("nested_delta", "check line", "money", "Nested", "The delta for 1% by nested simulation"),
    )
}


def hedge_dataset(trial: Trial, outcome: Outcome, checks: Floats) -> xr.Dataset:
    """`checks` are those of `Trial.check`, at each of its points."""
    batch, points = trial.source.batch, trial.points
    net_cost = np.stack([outcome.net_cost, outcome.net_cost - outcome.gains + outcome.costs], axis=1)
    parts, profiled = _parts(outcome, net_cost), outcome.profile.shape[-1]
    plain = {
        "hedging": ("Unhedged", "Hedged"),
        "part": PARTS,
        "level": LEVELS,
        "frequency": trial.frequencies,
        "figure": ("Value", "Delta", "Vega", "Rho"),
        "time": np.divide(trial.profile_months, 12),
        "percentile": PERCENTILES,
        "net_cost": net_cost,
        "hedge_gain": outcome.gains,
        "path_percentile": np.moveaxis(np.percentile(outcome.profile, PERCENTILES, axis=-1), 0, -1),
        "beyond_fit": ratio(*outcome.in_force.sum(axis=-1).T),
        "check_time": [point.month / 12 for point in points],
        "check_scenario": [point.scenario + 1 for point in points],
        "check_futures": [len(point.futures) for point in points],
        "fitted_value": checks[:, 0, 0],
        "fitted_delta": checks[:, 1, 0],
    }
    unhedged, hedged = (_centred(net_cost[:, row]) ** 2 for row in range(2))
    tails = [[[tail_expectation(one, level, batch) for level in LEVELS] for one in line] for line in net_cost]
    whole = _centred(net_cost)[:, :, None]
    estimates: dict[str, Any] = {
        "unhedged_std": _deviation(net_cost[:, 0], batch),
        "hedged_std": _deviation(net_cost[:, 1], batch),
        "effectiveness": _quotient(unhedged - hedged, unhedged, batch),
        "mean_gain": mean_and_error(outcome.gains, batch),
        "mean_cost": mean_and_error(outcome.costs, batch),
        "cte": np.moveaxis(np.array(tails), -1, 0),
        "part_mean": mean_and_error(parts, batch),
        "part_share": _quotient(_centred(parts) * whole, whole**2, batch),
        "frequency_std": _deviation(outcome.by_frequency, batch),
        "path_mean": mean_and_error(outcome.profile, None if batch is None else batch[:profiled]),
        "nested_value": checks[:, 0, 1:].swapaxes(0, 1),
        "nested_delta": checks[:, 1, 1:].swapaxes(0, 1),
    }
    variables = lines(trial.hedger.book)
    for name, values in plain.items():
        variables |= _VARIABLES[name].of(np.array(values))
    for name, pair in estimates.items():
        variables |= estimated(_VARIABLES[name], np.stack(list(pair), axis=-2))
    counts = [fit.count for fit in trial.hedger.valuation.fits]
    return xr.Dataset(variables, attrs={"least_fit_count": min(counts), "most_fit_count": max(counts)})


def headline(line: xr.Dataset) -> dict[str, Any]:
    """What `--json` prints of one product."""
    figures = {name + end: line[name + end] for name in _PRINTED for end in ("", "_std_error")}
    for hedging in line["hedging"].values:
        tail = line.sel(hedging=hedging, level=0.98)
        figures |= {f"{hedging.lower()}_cte98{end}": tail[f"cte{end}"] for end in ("", "_std_error")}
    return {name: float(value) for name, value in figures.items()}


def _parts(outcome: Outcome, net_cost: Floats) -> Floats:
    """(line, hedging, part, scenario), adding up to `net_cost`."""
    parts = np.zeros((*net_cost.shape[:2], len(PARTS), net_cost.shape[-1]))
    parts[:, :, 0], parts[:, :, 1:4], parts[:, 1, 5] = (
        outcome.opening[:, None],
        outcome.explained,
        outcome.costs,
    )
    parts[:, :, 4] = net_cost - parts.sum(axis=2)
    return parts


def _centred(samples: Floats) -> Floats:
    shifted = samples - samples[..., :1]  # so that a constant comes out as exactly 0
    return shifted - shifted.mean(axis=-1, keepdims=True)


def _deviation(samples: Floats, batch: Ints | None) -> tuple[Floats, Floats]:
    """The sample standard deviation, with its error by the delta method."""
    count = samples.shape[-1]
    variance, error = mean_and_error(_centred(samples) ** 2 * count / max(count - 1, 1), batch)
    return np.sqrt(variance), ratio(error, 2 * np.sqrt(variance))


def _quotient(top: Floats, bottom: Floats, batch: Ints | None) -> tuple[Floats, Floats]:
    """A ratio of means, with its error by the delta method. NaN where `bottom` is always 0."""
    scale = bottom.mean(axis=-1)
    scale = np.where(scale > 0, scale, np.nan)
    value = top.mean(axis=-1) / scale
    return value, mean_and_error(top - value[..., None] * bottom, batch)[1] / scale
