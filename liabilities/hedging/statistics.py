"""The stored results of a hedge simulation, each figure with its standard error."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from esg.arrays import Floats, Ints, ratio
from esg.core.variables import Variable
from esg.estimate import cte_and_error, mean_and_error
from liabilities.hedging.fit_check import FitCheck
from liabilities.hedging.simulation import PERIOD_ITEMS, HedgeOutcome, HedgeSimulation
from liabilities.risk.revaluation import estimated, lines

LEVELS = (0.7, 0.9, 0.98, 0.995)
PERCENTILES = (5, 50, 95)
PARTS = ("Opening value", "Equity", "Rates", "Volatility", "The rest", "Transaction costs")
_BY_PART = "line hedging part"
_BY_DATE = "line figure time"
_BY_PERIOD = "line item time"
_BY_INDEX = "check line index"
_DEFINITIONS = (
    ("hedging", "hedging", "text", "Hedging", "Without the hedge, or with it"),
    ("part", "part", "text", "Part", "A source of profit and loss"),
    ("level", "level", "share", "Level", "The confidence level of a CTE"),
    ("frequency", "frequency", "count", "Rebalances a year", "A rebalancing frequency that was simulated"),
    ("figure", "figure", "text", "Figure", "Value, delta per 1%, vega per point, or short-rate rho per bp"),
    ("time", "time", "years", "Year", "A date along the paths"),
    ("percentile", "percentile", "1", "Percentile", "A percentile over scenarios"),
    ("net_cost", "line hedging scenario", "money", "Net cost", "PV of net cost, before and after hedging"),
    ("hedge_gain", "line scenario", "money", "Hedge gain", "PV of hedge gains, before transaction costs"),
    ("unhedged_std", "line", "money", "Unhedged", "The standard deviation of net cost"),
    ("hedged_std", "line", "money", "Hedged", "The standard deviation of hedged net cost"),
    ("effectiveness", "line", "share", "Effectiveness", "The share of net cost variance removed by hedging"),
    ("mean_gain", "line", "money", "Hedge gain", "The mean PV of hedge gains, before transaction costs"),
    ("mean_cost", "line", "money", "Transaction costs", "The mean PV of transaction costs"),
    ("cte", "line hedging level", "money", "CTE", "The conditional tail expectation of net cost"),
    ("part_mean", _BY_PART, "money", "Mean", "The mean of a component of net cost"),
    ("part_share", _BY_PART, "share", "Share of variance", "Covariance with net cost, over its variance"),
    ("frequency_std", "line frequency", "money", "Hedged", "The standard deviation of hedged net cost"),
    ("path_mean", _BY_DATE, "money", "Mean", "The mean of a fitted value or greek, undiscounted"),
    ("path_percentile", f"{_BY_DATE} percentile", "money", "Percentile", "A percentile of a value or greek"),
    ("item", "item", "text", "Item", "An item of a period's profit and loss"),
    ("period_mean", _BY_PERIOD, "money", "Mean", "The mean PV of profit in the period that starts at `time`"),
    ("period_std", _BY_PERIOD, "money", "Std dev", "The standard deviation of the PV of a period's profit"),
    ("beyond_fit", "line", "share", "Extrapolated", "The share in force that is outside the fitted range"),
    ("check_time", "check", "years", "Year", "The date of a check against nested simulation"),
    ("check_scenario", "check", "count", "Scenario", "The outer scenario that is checked"),
    ("check_futures", "check", "count", "Inner scenarios", "The number of risk-neutral inner scenarios"),
    ("fitted_value", "check line", "money", "Fitted", "The value by regression"),
    ("nested_value", "check line", "money", "Nested", "The value by nested simulation"),
    ("fitted_delta", "check line", "money", "Fitted", "The delta per 1% by regression"),
    ("nested_delta", "check line", "money", "Nested", "The delta per 1% by nested simulation"),
    ("index", "index", "text", "Index", "An equity index on which the book depends"),
    ("fitted_index_delta", _BY_INDEX, "money", "Fitted", "The delta per 1% of one index, by regression"),
    (
        "nested_index_delta",
        _BY_INDEX,
        "money",
        "Nested",
        "The delta per 1% of one index, by nested simulation",
    ),
    ("delta_gap", "line", "share", "Gap", "RMS of fitted less nested index deltas, over RMS of the nested"),
)
_VARIABLES = {name: Variable(name, tuple(dims.split()), *rest) for name, dims, *rest in _DEFINITIONS}


def hedge_dataset(simulation: HedgeSimulation, outcome: HedgeOutcome, check: FitCheck) -> xr.Dataset:
    """Label and summarise the outcome and the check of its fit."""
    batch = simulation.source.batch
    points = check.points
    net_cost = np.stack([outcome.net_cost, outcome.net_cost - outcome.gains + outcome.costs], axis=1)
    parts = _attribute(outcome, net_cost)
    without_errors = {
        "hedging": ("Unhedged", "Hedged"),
        "part": PARTS,
        "level": LEVELS,
        "frequency": simulation.frequencies,
        "figure": ("Value", "Delta", "Vega", "Rho"),
        "time": np.divide(simulation.profile_months, 12),
        "percentile": PERCENTILES,
        "net_cost": net_cost,
        "hedge_gain": outcome.gains,
        "path_percentile": np.moveaxis(np.percentile(outcome.profile, PERCENTILES, axis=-1), 0, -1),
        "beyond_fit": ratio(*outcome.in_force.sum(axis=-1).T),
        "check_time": [point.month / 12 for point in points],
        "check_scenario": [point.scenario + 1 for point in points],
        "check_futures": [len(point.inner_scenarios) for point in points],
        "fitted_value": check.value[0],
        "fitted_delta": check.delta[0, ..., -1],
        "index": np.array(check.indices, str),
        "fitted_index_delta": check.delta[0, ..., :-1],
        "delta_gap": check.delta_gap,
        "item": PERIOD_ITEMS,
    }
    profile_batch = None if batch is None else batch[: outcome.profile.shape[-1]]
    unhedged, hedged = (_centred(net_cost[:, row]) ** 2 for row in range(2))
    tails = [[[cte_and_error(one, level, batch) for level in LEVELS] for one in line] for line in net_cost]
    deviations = _centred(net_cost)[:, :, None]
    estimates: dict[str, Any] = {
        "unhedged_std": _standard_deviation(net_cost[:, 0], batch),
        "hedged_std": _standard_deviation(net_cost[:, 1], batch),
        "effectiveness": _ratio_of_means(unhedged - hedged, unhedged, batch),
        "mean_gain": mean_and_error(outcome.gains, batch),
        "mean_cost": mean_and_error(outcome.costs, batch),
        "cte": np.moveaxis(np.array(tails), -1, 0),
        "part_mean": mean_and_error(parts, batch),
        "part_share": _ratio_of_means(_centred(parts) * deviations, deviations**2, batch),
        "frequency_std": _standard_deviation(outcome.by_frequency, batch),
        "path_mean": mean_and_error(outcome.profile, profile_batch),
        "nested_value": check.value[1:],
        "nested_delta": check.delta[1:, ..., -1],
        "nested_index_delta": check.delta[1:, ..., :-1],
        "period_mean": _by_line(mean_and_error, outcome.by_period, profile_batch),
        "period_std": _by_line(_standard_deviation, outcome.by_period, profile_batch),
    }
    variables = lines(simulation.hedger.book)
    for name, values in without_errors.items():
        variables |= _VARIABLES[name].of(np.array(values))
    for name, pair in estimates.items():
        variables |= estimated(_VARIABLES[name], np.stack(list(pair), axis=-2))
    counts = [fit.count for fit in simulation.hedger.valuation.fits]
    return xr.Dataset(variables, attrs={"least_fit_count": min(counts), "most_fit_count": max(counts)})


def _by_line(estimate: Callable[..., tuple[Floats, Floats]], samples: Floats, batch: Ints | None) -> Floats:
    """An estimate and its error, a line at a time, so that few samples are in double precision at once."""
    return np.stack([estimate(line.astype(float), batch) for line in samples], axis=1)


def _attribute(outcome: HedgeOutcome, net_cost: Floats) -> Floats:
    """Split `net_cost` into `PARTS`, with shape (line, hedging, part, scenario)."""
    parts = np.zeros((*net_cost.shape[:2], len(PARTS), net_cost.shape[-1]))
    parts[:, :, 0] = outcome.opening[:, None]
    parts[:, :, 1:4] = outcome.attribution
    parts[:, 1, 5] = outcome.costs
    parts[:, :, 4] = net_cost - parts.sum(axis=2)
    return parts


def _centred(samples: Floats) -> Floats:
    shifted = samples - samples[..., :1]  # so that a constant comes out as exactly 0
    return shifted - shifted.mean(axis=-1, keepdims=True)


def _standard_deviation(samples: Floats, batch: Ints | None) -> tuple[Floats, Floats]:
    """The sample standard deviation, with its standard error by the delta method."""
    count = samples.shape[-1]
    variance, error = mean_and_error(_centred(samples) ** 2 * count / max(count - 1, 1), batch)
    return np.sqrt(variance), ratio(error, 2 * np.sqrt(variance))


def _ratio_of_means(numerator: Floats, denominator: Floats, batch: Ints | None) -> tuple[Floats, Floats]:
    """The ratio, with its standard error by the delta method. Both are NaN where the denominator is 0."""
    scale = denominator.mean(axis=-1)
    scale = np.where(scale > 0, scale, np.nan)
    value = numerator.mean(axis=-1) / scale
    return value, mean_and_error(numerator - value[..., None] * denominator, batch)[1] / scale
