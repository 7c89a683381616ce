"""The `calibrate` commands."""

import datetime
import re
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import runs
from esg.core.errors import InputError, warn
from runs.cli.options import argument, command, option
from runs.cli.printing import Printout

app = typer.Typer(
    help="Fit a model to market data, and print its table for a run file.", no_args_is_help=True
)


class Model(StrEnum):
    heston = "heston"
    svjd = "svjd"


class Weights(StrEnum):
    equal = "equal"
    vega = "vega"
    long_term = "long_term"


class Dividends(StrEnum):
    included = "included"
    excluded = "excluded"


File = Annotated[Path, argument("FILE", "A CSV, Excel or Parquet table.")]
ModelName = Annotated[Model, typer.Option(help="The model to fit.")]
Read = Annotated[
    list[str] | None, option("KEY=VALUE", "How to read FILE, as in sheet=Data or columns.date=Day.")
]
Column = Annotated[str | None, option("HEADING", "The column that holds the series.")]
Start = Annotated[
    datetime.datetime | None, option("YYYY-MM-DD", "The first date used.", formats=["%Y-%m-%d"])
]
End = Annotated[datetime.datetime | None, option("YYYY-MM-DD", "The last date used.", formats=["%Y-%m-%d"])]
Averaged = Annotated[
    bool | None,
    typer.Option("--averaged/--not-averaged", help="Each value is its period's average, as Shiller's are."),
]


@app.command()
@command
def surface(
    file: File,
    model: ModelName = Model.heston,
    min_maturity: Annotated[float, option("YEARS", "Leave out earlier expiries.")] = 0.25,
    moneyness: Annotated[
        tuple[float, float] | None,
        option("LOW HIGH", "Use only quotes with strike / forward in this range."),
    ] = None,
    spot: Annotated[float | None, option("LEVEL", "Today's index level, if FILE has no forwards.")] = None,
    rate: Annotated[float | None, option("DECIMAL", "The continuously compounded rate, with --spot.")] = None,
    dividend_yield: Annotated[float | None, option("DECIMAL", "The dividend yield, with --spot.")] = None,
    weights: Annotated[
        Weights, typer.Option(help="How the quotes are weighted; long_term suits long guarantees.")
    ] = Weights.equal,
    long_run_vol: Annotated[float | None, option("DECIMAL", "Fix the index's long-run volatility.")] = None,
    feller: Annotated[
        float | None, option("RATIO", "The least 2·kappa·theta/xi²; at 1 the Feller condition holds.")
    ] = None,
    rates: Annotated[
        Path | None, option("FILE.toml", "Allow for the stochastic rates of a run file or a [rates] table.")
    ] = None,
    rates_set: Annotated[str | None, option("NAME", "The scenario set whose rates --rates takes.")] = None,
    read: Read = None,
) -> Printout:
    """Fit a risk-neutral Heston or SVJD model to implied volatilities."""
    selection = {"min_maturity": min_maturity, "moneyness": moneyness, "read": parse_keys(read)}
    market: dict[str, Any] = {"spot": spot, "rate": rate, "dividend_yield": dividend_yield}
    market |= {"rates": rates, "rates_set": rates_set}
    settings = {"weights": weights.value, "long_run_vol": long_run_vol, "feller": feller}
    return _fit(runs.calibrate_surface, file, model.value, **selection, **market, **settings)


@app.command()
@command
def index(
    file: File,
    model: ModelName = Model.heston,
    dividends: Annotated[
        Dividends | None, typer.Option(help="Whether the series includes dividends.")
    ] = None,
    dividend_yield: Annotated[
        float | None, option("DECIMAL", "The dividend yield to add to a price index.")
    ] = None,
    vix: Annotated[Path | None, option("FILE", "A history of the index's 30-day implied volatility.")] = None,
    column: Column = None,
    start: Start = None,
    end: End = None,
    averaged: Averaged = None,
    read: Read = None,
    vix_read: Annotated[list[str] | None, option("KEY=VALUE", "As --read, for the --vix file.")] = None,
    *,
    threads: int | None,
) -> Printout:
    """Fit a real-world Heston or SVJD model to an index's history."""
    income = {"dividends": dividends and dividends.value, "dividend_yield": dividend_yield}
    series = {"start": start, "end": end, "averaged": averaged, "read": parse_keys(read, column)}
    more = {"vix": vix, "vix_read": parse_keys(vix_read), "threads": threads}
    return _fit(runs.calibrate_index, file, model.value, **income, **series, **more)


@app.command()
@command
def rates(
    file: File,
    column: Column = None,
    start: Start = None,
    end: End = None,
    averaged: Averaged = None,
    read: Read = None,
) -> Printout:
    """Fit a Vasicek model to an interest rate's history."""
    return _fit(
        runs.calibrate_rates, file, start=start, end=end, averaged=averaged, read=parse_keys(read, column)
    )


def parse_keys(settings: list[str] | None, column: str | None = None) -> dict[str, Any]:
    """Parse KEY=VALUE options into run-file keys. Text needs no quotation marks."""
    keys: dict[str, Any] = {} if column is None else {"column": column}
    for setting in settings or []:
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"--read takes KEY=VALUE, as in units=percent, not '{setting}'")
        if key == "missing":
            keys[key] = [*keys.get(key, []), value.strip("[]\"'")]
        elif key.startswith("columns.") and isinstance(keys.setdefault("columns", {}), dict):
            keys["columns"][key.partition(".")[2]] = int(value) if value.isdecimal() else value.strip("\"'")
        else:
            is_number = key.endswith(("_row", "_epoch")) and value.isdecimal()
            keys[key] = int(value) if is_number else value.strip("\"'")
    return keys


def _fit(calibrate: Callable[..., Any], *arguments: Any, **options: Any) -> Printout:
    from runs.cli.fitted_model import fit_summary, fit_toml

    try:
        fit = calibrate(*arguments, **options)
    except InputError as error:
        # The readers advise setting a run-file key, so restate their advice as a flag.
        flag = "--vix-read" if str(error).startswith(f"{options.get('vix')}") else "--read"
        advice = re.sub(r'\b(set |Set |as in )([\w.]+) = \[?("[^"]*"|\d+)\]?', rf"\1{flag} \2=\3", str(error))
        raise InputError(advice.replace("--read column=", "--column ")) from error
    if fit.unidentified:
        warn(f"the data cannot identify {', '.join(fit.unidentified)}")
    return Printout(fit_summary(fit), fit_toml(fit))
