"""The `calibrate surface` command: an equity model fitted to a file of implied volatilities."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from esg.calibration.fit import Fit, VarianceModel
from esg.calibration.market_data import forward_prices, select_quotes
from esg.calibration.surface import fit_surface
from esg.calibration.surface_settings import FellerBound, LongRunVol, Weights
from esg.core.errors import InputError
from esg.core.spec import Positive, Rate
from esg.models.rates import Rates
from runs.config.rate_model import read_rate_model
from runs.readers.formats.documents import validated
from runs.readers.market.vol_quotes import QuoteFile, read_vol_quotes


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
    read: Mapping[str, Any] | None = None,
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
    settings = validated(QuoteFile, {**(read or {}), "file": str(path)}, "--read")
    quotes = read_vol_quotes(settings, imply_forwards=spot is None)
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
    try:
        fit = fit_surface(
            quotes, model, weights=weights, long_run_vol=long_run_vol, feller=feller, rates=rates
        )
    except InputError as error:
        raise InputError(". ".join(filter(None, [f"{path}: {error}", " ".join(notes)]))) from error
    return fit.noting(*notes, file=str(path))
