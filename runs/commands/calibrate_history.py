"""The `calibrate index` and `calibrate rates` commands: models fitted to histories."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from esg.calibration.fit import Fit, VarianceModel
from esg.calibration.index_history import fit_index_history
from esg.calibration.market_data import continuous_from_semiannual
from esg.calibration.rate_history import fit_rate_history
from esg.core.errors import InputError
from esg.core.spec import Rate
from runs.readers.formats.documents import located, validated
from runs.readers.market.histories import HistoryFile, IndexHistory, read_index, read_rates, read_vix

Dividends = Literal["included", "excluded"]
Keys = Mapping[str, Any] | None
Day = datetime.date | str | None


def calibrate_index(
    path: Path | str,
    model: VarianceModel = "heston",
    *,
    dividends: Dividends | None = None,
    dividend_yield: float | None = None,
    vix: Path | str | None = None,
    averaged: bool | None = None,
    start: Day = None,
    end: Day = None,
    read: Keys = None,
    vix_read: Keys = None,
    threads: int | None = None,
) -> Fit:
    """Fit a real-world Heston or SVJD model to the history of an equity index.

    Parameters
    ----------
    path : path
        A table of index levels by date.
    model : {"heston", "svjd"}
        The model to fit.
    dividends : {"included", "excluded"}, optional
        Whether the levels include dividends. Required unless `dividend_yield` or the file gives a yield.
    dividend_yield : float, optional
        The yearly yield to add to the drift of a price index.
    vix : path, optional
        A history of the index's 30-day implied volatility, which is used on the dates that it covers.
    averaged : bool, optional
        Whether each value is an average over its period. By default only Shiller's file is taken to be.
    start, end : date or str, optional
        The first and last dates to use.
    read : dict, optional
        Keys that say how to read the file, as for any table in a run file: `sheet`, `units` and so on.
    vix_read : dict, optional
        As `read`, for the `vix` file.
    threads : int, optional
        The most threads to use; all cores by default.

    Returns
    -------
    Fit
        The fitted `model`, its run-file `table`, the `estimates` with standard errors, and notes on the fit.

    Examples
    --------
    >>> import numpy as np, pandas as pd, runs, tempfile
    >>> returns = np.random.default_rng(1).normal(0.005, 0.04, 240)
    >>> dates = pd.date_range("2000-01-31", periods=240, freq="ME")
    >>> history = pd.DataFrame({"date": dates, "close": 100 * np.exp(returns.cumsum())})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     history.to_csv(f"{folder}/index.csv", index=False)
    ...     fit = runs.calibrate_index(f"{folder}/index.csv", dividends="included")
    >>> fit.measure
    'real_world'
    """
    dividends = validated(Dividends | None, dividends, "--dividends")
    history = read_index(_history_file(path, read), total_return=dividends == "included")
    levels = _between(history.levels, start, end)
    added, notes = _dividend_adjustment(history, levels, dividends, dividend_yield, path)
    quotes = None if vix is None else read_vix(_history_file(vix, vix_read))
    averaged = history.averaged if averaged is None else averaged
    with located(path):
        fit = fit_index_history(
            levels, model, vix=quotes, dividend_yield=added, averaged=averaged, threads=threads
        )
    dividend_record = {"dividends": dividends or "excluded", "dividend_yield_added": added}
    return fit.noting(*notes, file=str(path), column=levels.name, **dividend_record)


def _dividend_adjustment(
    history: IndexHistory,
    levels: pd.Series,
    dividends: Dividends | None,
    given: float | None,
    path: Path | str,
) -> tuple[float, list[str]]:
    """The dividend yield to add to the series, and notes that explain the choice."""
    if dividends == "included":
        if given is not None:
            raise InputError("--dividend-yield is for a series that excludes dividends")
        notes = ["The series includes dividends, so drift is a total return."]
        if history.adjusted_for_nothing or history.dividend_yields is not None:
            notes.append(
                "But the file looks like a price index. If it is one, drift omits its dividend yield."
            )
        return 0.0, notes
    yields = None if history.dividend_yields is None else history.dividend_yields.reindex(levels.index)
    if given is not None:
        added, source = validated(Rate, given, "--dividend-yield"), "as given"
    elif yields is not None and yields.count():
        added, source = float(yields.mean()), "the mean in the file"
    elif dividends == "excluded":
        return 0.0, [
            "The series excludes dividends, and so does drift. Equity in a run file is a total return, so "
            "add the dividend yield to drift, or fit again with --dividend-yield."
        ]
    else:
        raise InputError(
            f"{path}: does not say whether the series includes dividends. For a total-return index give "
            "--dividends included; for a price index, such as the S&P 500, give its --dividend-yield "
            "(0.02 is 2%), or --dividends excluded to leave them out of the drift"
        )
    return added, [f"The series excludes dividends. A yield of {added:.2%} ({source}) is added to drift."]


def calibrate_rates(
    path: Path | str, *, averaged: bool | None = None, start: Day = None, end: Day = None, read: Keys = None
) -> Fit:
    """Fit a Vasicek model to the history of an interest rate, which is taken as the short rate.

    Parameters
    ----------
    path : path
        A table of rates by date. Published Treasury yields are converted to continuous compounding.
    averaged : bool, optional
        Whether each value is an average over its period. By default only Shiller's file is taken to be.
    start, end : date or str, optional
        The first and last dates to use.
    read : dict, optional
        Keys that say how to read the file, as for any table in a run file: `sheet`, `units` and so on.

    Returns
    -------
    Fit
        The fitted `model`, its run-file `table`, the `estimates` with standard errors, and notes on the fit.

    Examples
    --------
    >>> import numpy as np, pandas as pd, runs, tempfile
    >>> rates = 0.03 + np.random.default_rng(1).normal(0, 0.001, 240).cumsum()
    >>> history = pd.DataFrame({"date": pd.date_range("2000-01-31", periods=240, freq="ME"), "rate": rates})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     history.to_csv(f"{folder}/rates.csv", index=False)
    ...     fit = runs.calibrate_rates(f"{folder}/rates.csv", read={"units": "decimal"})
    >>> round(fit.model.vol, 3)
    0.003
    """
    history = read_rates(_history_file(path, read))
    rates = _between(history.rates, start, end)
    notes = []
    if history.zeros_dropped:
        notes.append(f"{history.zeros_dropped} zeros next to rates above 1% are taken as missing.")
    if history.tenor:
        rates = continuous_from_semiannual(rates)
        notes.append("The yields are converted from half-yearly to continuous compounding.")
    if history.tenor and history.tenor > 1:
        notes.append(
            f"This is a {history.tenor:g}-year yield and no short rate: its level includes a term premium."
        )
    with located(path):
        fit = fit_rate_history(rates, averaged=history.averaged if averaged is None else averaged)
    return fit.noting(*notes, file=str(path), column=rates.name)


def _history_file(path: Path | str, read: Keys) -> HistoryFile:
    settings: HistoryFile = validated(HistoryFile, {**(read or {}), "file": str(path)}, "--read")
    return settings


def _between(series: pd.Series, start: Day, end: Day) -> pd.Series:
    first, last = (None if day is None else pd.Timestamp(day) for day in (start, end))
    return series.loc[first:last]
