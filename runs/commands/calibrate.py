"""Models fitted to users' files, and the run-file table that states each fit."""

import datetime
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from esg.calibration.fit import Fit, VarianceModel
from esg.calibration.index_history import fit_index_history
from esg.calibration.rate_history import fit_rate_history
from esg.calibration.surface import fit_surface
from esg.core.errors import InputError
from esg.core.spec import Positive, Rate
from runs.readers.formats.documents import validated
from runs.readers.market.histories import HistoryFile, IndexHistory, read_index, read_rates, read_vix
from runs.readers.market.market_file import MarketFile
from runs.readers.market.vol_quotes import read_vol_quotes

Dividends = Literal["included", "excluded"]
Keys = Mapping[str, Any] | None
Day = datetime.date | str | None


def calibrate_surface(
    path: Path | str,
    model: VarianceModel = "heston",
    *,
    min_maturity: float = 0.25,
    moneyness: tuple[float, float] | None = None,
    spot: float | None = None,
    rate: float | None = None,
    dividend_yield: float | None = None,
    read: Keys = None,
) -> Fit:
    """A risk-neutral model from implied volatilities. `read` has a table's keys, such as sheet or units.

    `moneyness` bounds strike over forward. A file without forwards needs `spot` and a continuous `rate`.
    """
    quotes = read_vol_quotes(_settings(MarketFile, path, read))
    if "forward" not in quotes:
        if spot is None or rate is None:
            raise InputError(
                f"{path}: has no column 'forward', so give --spot, --rate and any --dividend-yield"
            )
        carry = validated(Rate, rate, "--rate") - validated(Rate, dividend_yield or 0, "--dividend-yield")
        quotes["forward"] = validated(Positive, spot, "--spot") * np.exp(carry * quotes.maturity)
    elif (spot, rate, dividend_yield) != (None, None, None):
        raise InputError(f"{path}: has its own forwards, so --spot, --rate and --dividend-yield do not apply")
    low, high = moneyness or (0, math.inf)
    ratio, notes = quotes.strike / quotes.forward, []
    for reason, wanted in {
        f"mature within {min_maturity:g} years": (quotes.maturity >= min_maturity) & (quotes.maturity > 0),
        f"have a strike outside {low:g} to {high:g} of the forward": ratio.between(low, high),
        "lack a volatility, a bid or an ask": quotes.vol.notna(),
    }.items():
        if count := int((~wanted[quotes.index]).sum()):
            notes.append(f"{count:,} quotes that {reason} are left out.")
        quotes = quotes[wanted[quotes.index]]
    with _about(path, *notes):
        return fit_surface(quotes, model).noting(*notes, file=str(path))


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
    """A real-world model from an index's levels by date, and from a volatility index where it has a value.

    `dividends` says whether the levels include them, and `dividend_yield` is added to those that do not.
    """
    dividends = validated(Dividends | None, dividends, "--dividends")
    history = read_index(_settings(HistoryFile, path, read), total_return=dividends == "included")
    levels = _between(history.levels, start, end)
    added, notes = _dividends(history, levels, dividends, dividend_yield, path)
    quotes = None if vix is None else read_vix(_settings(HistoryFile, vix, vix_read))
    averaged = history.averaged if averaged is None else averaged
    with _about(path):
        fit = fit_index_history(
            levels, model, vix=quotes, dividend_yield=added, averaged=averaged, threads=threads
        )
    said = {"dividends": dividends or "excluded", "dividend_yield_added": added}
    return fit.noting(*notes, file=str(path), column=levels.name, **said)


def _dividends(
    history: IndexHistory,
    levels: pd.Series,
    dividends: Dividends | None,
    given: float | None,
    path: Path | str,
) -> tuple[float, list[str]]:
    """The yield to add to the series, and what to say of it."""
    if dividends == "included":
        if given is not None:
            raise InputError("--dividend-yield is for a series that excludes dividends")
        notes = ["The series includes dividends, so drift is a total return."]
        if history.adjusted_for_nothing or history.dividend_yields is not None:
            notes.append(
                "But the file looks like a price index. If it is one, drift is too low by its yield."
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
    """Vasicek from a rate by date, which is taken as the short rate."""
    history = read_rates(_settings(HistoryFile, path, read))
    rates, notes = _between(history.rates, start, end), []
    if history.zeros_dropped:
        notes.append(f"{history.zeros_dropped} zeros next to rates above 1% are taken as missing.")
    if history.tenor:
        rates = 2 * np.log1p(rates / 2)
        notes.append("The yields are converted from half-yearly to continuous compounding.")
    if history.tenor and history.tenor > 1:
        notes.append(
            f"This is no short rate, but a {history.tenor:g}-year yield, whose level includes a term premium."
        )
    with _about(path):
        fit = fit_rate_history(rates, averaged=history.averaged if averaged is None else averaged)
    return fit.noting(*notes, file=str(path), column=rates.name)


def _settings(kind: type[MarketFile], path: Path | str, read: Keys) -> Any:
    return validated(kind, {**(read or {}), "file": str(path)}, "--read")


def _between(series: pd.Series, start: Day, end: Day) -> pd.Series:
    first, last = (None if day is None else pd.Timestamp(day) for day in (start, end))
    return series.loc[first:last]


@contextmanager
def _about(path: Path | str, *notes: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(". ".join(filter(None, [f"{path}: {error}", " ".join(notes)]))) from error
