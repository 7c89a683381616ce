"""Plots of scenarios and results, for notebooks and scripts. They need matplotlib, the `plot` extra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from reports.errors import ReportError
from reports.metrics.distributions import FAN_PERCENTILES, fan, yearly_fan, yearly_means
from reports.metrics.tail import Floats, mean, tail_expectation, value_at_risk
from reports.palette import COLOURS, INNER_BAND, NAVY, OUTER_BAND
from reports.stored.results import YEARLY, Results
from reports.stored.series import one_of, select_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

CASH_FLOWS = ("fees", "claims", "charges", "expenses", "premiums", "benefits")
UNITS = {"money": "policy currency", "1/year": "per year"}
YEARS = "Time (years from the valuation date)"
BINS = 60


def plot_fan(
    data: xr.Dataset | xr.DataArray,
    variable: str | None = None,
    *,
    asset: str | None = None,
    product: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the median over time, with bands from the 25th to the 75th and the 5th to the 95th percentile.

    Parameters
    ----------
    data
        A scenario cube from `esg.generate`, results from `liabilities.project`, or a stored file of either
        opened with `xarray.open_dataset`. It may also be any DataArray over `scenario` and `time` or `year`,
        such as a fund's `assets.unit_prices`.
    variable
        Of a cube: "equity" (the default), "variance", "short_rate" or "discount". Of results:
        "account_value" (the default), "benefit_base", "fees" or "claims".
    asset
        Which of a cube's assets to plot. By default, the first.
    product
        Which product of the results to plot. By default, the sum of them all.
    ax
        The matplotlib Axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import esg, reports
    >>> market = esg.ScenarioSet(
    ...     measure="risk_neutral",
    ...     count=100,
    ...     years=5,
    ...     rates=esg.ConstantRate(rate=0.03),
    ...     equity={"index": esg.BlackScholes(vol=0.2)},
    ... )
    >>> reports.plot_fan(esg.generate(market)).get_title()
    'Index level: index (risk-neutral)'
    """
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise ReportError(f"plot_fan takes an xarray Dataset or DataArray, not a {type(data).__name__}")
    if isinstance(data, xr.Dataset) and "pv_claims" in data:
        if asset is not None:
            raise ReportError("results have no assets; choose a product instead")
        results = Results.from_dataset(data)
        variable = one_of("variable", variable or "account_value", YEARLY)
        times, percentiles = yearly_fan(results, variable, product)
        series, subject = data[variable], _subject(results, product)
    else:
        series, subject = select_series(data, variable, asset, product)
        times = series[series.dims[0]].values
        percentiles = np.array([fan(values) for values in np.asarray(series)]).T

    ax = _axes(ax)
    lowest, lower, median, upper, highest = percentiles
    names = list(FAN_PERCENTILES)
    ax.fill_between(times, lowest, highest, color=OUTER_BAND, label=f"{names[0]} to {names[4]} percentile")
    ax.fill_between(times, lower, upper, color=INNER_BAND, label=f"{names[1]} to {names[3]} percentile")
    ax.plot(times, median, color=NAVY, label="Median")
    ax.margins(x=0)

    heading, unit = series.attrs.get("long_name", series.name or "Value"), series.attrs.get("units", "1")
    if unit == "money":
        _format_money(ax.yaxis, percentiles)
    elif series.name == "short_rate":
        ax.yaxis.set_major_formatter(lambda rate, _: f"{round(100 * rate, 6) + 0:g}%")
    label = heading if unit == "1" else f"{heading} ({UNITS.get(unit, unit)})"
    _label(ax, f"{heading}{subject}", YEARS, label)
    _legend_above(ax, lowest.min(), highest.max())
    return ax


def plot_losses(
    results: xr.Dataset | ArrayLike,
    *,
    level: float = 0.95,
    product: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the distribution of net cost, and mark its mean, its VaR and its CTE.

    Net cost is the present value of claims less guarantee fees, so a positive value is a loss. The legend
    gives each marked figure with its standard error. The mean is the plain one, without control variates.

    Parameters
    ----------
    results
        Results from `liabilities.project`, or a results file opened with `xarray.open_dataset`. It may also
        be an array with one loss for each scenario, or a DataArray that is also by `product`. Its scenarios
        are taken to be independent, unless it has a `batch` coordinate.
    level
        The confidence level of the value at risk (VaR) and the conditional tail expectation (CTE), as a
        decimal from 0 to below 1.
    product
        Which product of the results to plot. By default, the sum of them all.
    ax
        The matplotlib Axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import reports
    >>> ax = reports.plot_losses(range(1, 101), level=0.9)
    >>> [float(line.get_xdata()[0]) for line in ax.lines]
    [50.5, 90.0, 95.5]
    """
    if isinstance(results, xr.Dataset):
        opened = Results.from_dataset(results)
        losses, batch = opened.net_cost(product), opened.batch
        title, quantity = f"Net cost{_subject(opened, product)}", "Present value of claims less fees"
    else:
        if isinstance(results, xr.DataArray) and "product" in results.dims:
            names = [str(name) for name in results["product"].values]
            chosen = [one_of("product", product, names)] if product else names
            results = results.sel(product=chosen).sum("product", skipna=False)
        elif product is not None:
            raise ReportError("an array of losses has no products; pass the results Dataset instead")
        losses = np.asarray(results, dtype=float)
        batch = getattr(results, "coords", {}).get("batch")
        title, quantity = "Distribution of losses", "Loss"
    var, cte = value_at_risk(losses, level, batch), tail_expectation(losses, level, batch)
    marks = {"Mean": mean(losses, batch), f"VaR {100 * level:g}%": var, f"CTE {100 * level:g}%": cte}

    ax = _axes(ax)
    shares = ax.hist(losses, BINS, weights=np.full(len(losses), 1 / len(losses)), color=INNER_BAND)[0]
    styles = ((NAVY, "solid"), (COLOURS[1], "dashed"), (COLOURS[7], "dashdot"))
    for (name, (value, error)), (colour, dashes) in zip(marks.items(), styles, strict=True):
        label = f"{name}: {_amount(value)}" + ("" if np.isnan(error) else f" (std error {_amount(error)})")
        ax.axvline(value, color=colour, linestyle=dashes, label=label)
    _format_money(ax.xaxis, losses)
    ax.yaxis.set_major_formatter(lambda share, _: f"{round(100 * share, 6):g}%")
    _label(ax, title, f"{quantity} ({UNITS['money']})", "Share of scenarios")
    below_legend = _legend_above(ax, 0, np.max(shares))
    for mark in ax.lines[-len(marks) :]:
        mark.set_ydata([0, below_legend])
    return ax


def plot_cash_flows(
    results: xr.Dataset,
    *,
    flows: Sequence[str] = ("fees", "claims"),
    product: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean cash flows of each projection year, undiscounted.

    Parameters
    ----------
    results
        Results from `liabilities.project`, or a results file opened with `xarray.open_dataset`.
    flows
        The cash flows to plot, from "fees" (the guarantee fees), "claims", "charges", "expenses", "premiums"
        and "benefits". Each is drawn as a positive amount, whoever pays it.
    product
        Which product to plot. By default, the sum of them all.
    ax
        The matplotlib Axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import assets, esg, liabilities, pandas, reports
    >>> market = {"rates": esg.ConstantRate(rate=0.03), "equity": {"index": esg.BlackScholes(vol=0.2)}}
    >>> policy = {"policy_id": "1", "product": "income", "fund": "mix", "sex": "F", "age": 85}
    >>> results = liabilities.project(
    ...     pandas.DataFrame([policy | {"account_value": 100_000}]),
    ...     esg.generate(esg.ScenarioSet(measure="risk_neutral", count=100, years=40, **market)),
    ...     products={"income": liabilities.Gmwb(withdrawal_rate=0.07, guarantee_fee=0.01)},
    ...     funds={"mix": assets.FixedMix(weight=0.6)},
    ... )
    >>> [line.get_label() for line in reports.plot_cash_flows(results).lines]
    ['Guarantee fees', 'Claims']
    """
    opened = Results.from_dataset(results)
    line = opened.line_of(product)
    flows = [one_of("cash flow", flow, CASH_FLOWS) for flow in ([flows] if isinstance(flows, str) else flows)]
    if not flows:
        raise ReportError(f"flows is empty; choose from {', '.join(CASH_FLOWS)}")
    means = [
        yearly_means(opened)[flow][line, :, 0] if flow in YEARLY else opened.total(f"mean_{flow}", product)
        for flow in flows
    ]

    ax = _axes(ax)
    for flow, amounts in zip(flows, means, strict=True):
        heading = opened.heading(flow if flow in YEARLY else f"mean_{flow}")
        ax.plot(
            opened.read("year"), amounts, color=COLOURS[CASH_FLOWS.index(flow)], marker=".", label=heading
        )
    _format_money(ax.yaxis, np.array(means))
    ax.locator_params("x", integer=True)
    title = f"Cash flows{_subject(opened, product)}"
    return _label(ax, title, "Projection year", f"Mean, undiscounted ({UNITS['money']})")


def _subject(results: Results, product: str | None) -> str:
    return f": {product or 'whole book'} ({results.measure})"


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ReportError("plots need matplotlib, which is not installed; install tailcube[plot]") from None
    return pyplot.subplots(figsize=(7.5, 4.2), layout="constrained")[1]


def _label(ax: Axes, title: str, x_label: str, y_label: str) -> Axes:
    # Names of products and assets are the user's text, and a pair of dollar signs must not start a formula.
    ax.set_title(title, parse_math=False)
    ax.set_xlabel(x_label)
    ax.set_ylabel(y_label, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#E3E3E3")
    ax.set_axisbelow(True)
    ax.legend(frameon=False)
    return ax


def _legend_above(ax: Axes, lowest: float, highest: float) -> float:
    """Put the legend at the top, and extend the axis to fit it. Return the share of the height below it."""
    legend = ax.legend(frameon=False, loc="upper left")
    below = max(0.5, 0.92 - legend.get_window_extent().height / ax.get_window_extent().height)
    ax.update_datalim([(0, lowest + (highest - lowest) / below)], updatex=False)
    ax.autoscale_view()
    return below


def _format_money(axis: Axis, amounts: Floats) -> None:
    """Show an axis in thousands or millions where the amounts are large, as the workbook's charts do."""
    largest = np.abs(amounts).max()
    scale, suffix = (1e6, "m") if largest >= 2e6 else (1e3, "k") if largest >= 2e4 else (1, "")
    axis.set_major_formatter(lambda tick, _: f"{tick / scale:,.10g}{suffix}" if round(tick, 12) else "0")


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
