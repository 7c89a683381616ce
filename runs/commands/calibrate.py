"""The `calibrate` commands: models fitted to files of market data."""

import datetime
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from esg.calibration.fit import Fit, VarianceModel
from esg.calibration.index_history import fit_index_history
from esg.calibration.market_data import continuous_from_semiannual, forward_prices, select_quotes
from esg.calibration.rate_history import fit_rate_history
from esg.calibration.surface import fit_surface
from esg.calibration.surface_settings import FellerBound, LongRunVol, Weights
from esg.core.errors import InputError
from esg.core.spec import Positive, Rate
from esg.models.rates import Rates
from runs.config.rate_model import read_rate_model
from runs.readers.formats.documents import validated
from runs.readers.market.histories import HistoryFile, IndexHistory, read_index, read_rates, read_vix
from runs.readers.market.market_file import MarketFile
from runs.readers.market.vol_quotes import QuoteFile, read_vol_quotes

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
    weights: Weights = "equal",
    long_run_vol: float | None = None,
    feller: float | None = None,
    rates: Rates | Path | str | None = None,
    rates_set: str | None = None,
    read: Keys = None,
) -> Fit:
    """Fit a risk-neutral Heston or SVJD model to a file of implied volatilities.

    Parameters
    ----------
    path : path
        A table with the columns maturity, strike, and either vol or bid and ask. It may also have forward.
    model : {"heston", "svjd"}
        The model to fit.
    min_maturity : float
        Leave out quotes that expire sooner than this, in years.
    moneyness : (float, float), optional
        Use only quotes whose strike / forward is in this range.
    spot, rate, dividend_yield : float, optional
        Today's index level, and the continuously compounded yearly rate and dividend yield. A file without
        forwards needs `spot` and `rate`; a file with forwards takes none of the three.
    weights, long_run_vol, feller : optional
        The weights, long-run volatility and Feller bound that suit long guarantees, as in `esg.fit_surface`.
    rates : short-rate model or path, optional
        The stochastic rates to allow for, or a TOML file that has them: a run file, or a `[rates]` table.
    rates_set : str, optional
        The scenario set of that file whose rates are meant, if its sets differ in them.
    read : dict, optional
        Keys that say how to read the file, as for any table in a run file: `sheet`, `units` and so on.

    Returns
    -------
    Fit
        The fitted `model`, its run-file `table`, the `estimates` with standard errors, and notes on the fit.

    Examples
    --------
    >>> import pathlib, runs, tempfile
    >>> rows = [f"{years},{strike},100,0.2" for years in (1, 2, 5) for strike in (80, 100, 120)]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "vols.csv")
    ...     _ = path.write_text("\\n".join(["maturity,strike,forward,vol", *rows]))
    ...     fit = runs.calibrate_surface(path)
    >>> round(fit.model.v0, 3)
    0.04
    """
    quotes = read_vol_quotes(_file_settings(QuoteFile, path, read), imply_forwards=spot is None)
    if "forward" not in quotes:
        if spot is None or rate is None:
            raise InputError(
                f"{path}: has no column 'forward', so give --spot, --rate and any --dividend-yield"
            )
        quotes["forward"] = forward_prices(
            validated(Positive, spot, "--spot"),
            validated(Rate, rate, "--rate"),
            validated(Rate, dividend_yield or 0, "--dividend-yield"),
            quotes.maturity,
        )
    elif (spot, rate, dividend_yield) != (None, None, None):
        raise InputError(f"{path}: has its own forwards, so --spot, --rate and --dividend-yield do not apply")
    if isinstance(rates, Path | str):
        rates = read_rate_model(Path(rates), rates_set)
    elif rates_set is not None:
        raise InputError("--rates-set names a set in the file of --rates, which is not given")
    long_run_vol = validated(LongRunVol | None, long_run_vol, "--long-run-vol")
    feller = validated(FellerBound | None, feller, "--feller")
    quotes, notes = select_quotes(quotes, min_maturity, moneyness)
    with _naming_file(path, *notes):
        fit = fit_surface(
            quotes, model, weights=weights, long_run_vol=long_run_vol, feller=feller, rates=rates
        )
    return fit.noting(*notes, file=str(path))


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
    history = read_index(_file_settings(HistoryFile, path, read), total_return=dividends == "included")
    levels = _between(history.levels, start, end)
    added, notes = _dividend_adjustment(history, levels, dividends, dividend_yield, path)
    quotes = None if vix is None else read_vix(_file_settings(HistoryFile, vix, vix_read))
    averaged = history.averaged if averaged is None else averaged
    with _naming_file(path):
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
    history = read_rates(_file_settings(HistoryFile, path, read))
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
    with _naming_file(path):
        fit = fit_rate_history(rates, averaged=history.averaged if averaged is None else averaged)
    return fit.noting(*notes, file=str(path), column=rates.name)


def _file_settings(kind: type[MarketFile], path: Path | str, read: Keys) -> Any:
    return validated(kind, {**(read or {}), "file": str(path)}, "--read")


def _between(series: pd.Series, start: Day, end: Day) -> pd.Series:
    first, last = (None if day is None else pd.Timestamp(day) for day in (start, end))
    return series.loc[first:last]


@contextmanager
def _naming_file(path: Path | str, *notes: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(". ".join(filter(None, [f"{path}: {error}", " ".join(notes)]))) from error
