"""`tailcube calibrate`: fit a model to market data, and print its table for a run file."""

import datetime
import re
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from esg.core.errors import InputError, warn
from runs.cli.shared import Json, Threads, show

app = typer.Typer(
    help="Fit a model to market data, and print its table for a run file.", no_args_is_help=True
)


class Model(StrEnum):
    heston = "heston"
    svjd = "svjd"


class Dividends(StrEnum):
    included = "included"
    excluded = "excluded"


def _option(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False, **more)


File = Annotated[
    Path, typer.Argument(metavar="FILE", help="A CSV, Excel or Parquet table.", show_default=False)
]
ModelName = Annotated[Model, typer.Option(help="The model to fit.")]
Read = Annotated[
    list[str] | None, _option("KEY=VALUE", "How to read FILE, as in units=percent or sheet=Data.")
]
Column = Annotated[str | None, _option("HEADING", "The column of the series.")]
Start = Annotated[
    datetime.datetime | None, _option("YYYY-MM-DD", "The first date used.", formats=["%Y-%m-%d"])
]
End = Annotated[datetime.datetime | None, _option("YYYY-MM-DD", "The last date used.", formats=["%Y-%m-%d"])]
Averaged = Annotated[
    bool | None,
    typer.Option("--averaged/--not-averaged", help="Each value is its period's average, as Shiller's are."),
]


@app.command()
def surface(
    file: File,
    model: ModelName = Model.heston,
    min_maturity: Annotated[float, typer.Option(metavar="YEARS", help="Leave out earlier expiries.")] = 0.25,
    moneyness: Annotated[
        tuple[float, float] | None,
        _option("LOW HIGH", "Use only strikes between these shares of the forward."),
    ] = None,
    spot: Annotated[float | None, _option("LEVEL", "The index today, if FILE has no forwards.")] = None,
    rate: Annotated[float | None, _option("DECIMAL", "The continuous rate, with --spot.")] = None,
    dividend_yield: Annotated[float | None, _option("DECIMAL", "The index's yield, with --spot.")] = None,
    read: Read = None,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Risk-neutral Heston or SVJD, from implied volatilities."""
    from runs.commands.calibrate import calibrate_surface

    choice = {"min_maturity": min_maturity, "moneyness": moneyness, "read": _keys(read)}
    _print(
        calibrate_surface,
        as_json,
        file,
        model.value,
        spot=spot,
        rate=rate,
        dividend_yield=dividend_yield,
        **choice,
    )


@app.command()
def index(
    file: File,
    model: ModelName = Model.heston,
    dividends: Annotated[
        Dividends | None, typer.Option(help="Whether the series includes dividends.")
    ] = None,
    dividend_yield: Annotated[float | None, _option("DECIMAL", "The yield to add to a price index.")] = None,
    vix: Annotated[
        Path | None, _option("FILE", "A history of the index's 30-day implied volatility.")
    ] = None,
    column: Column = None,
    start: Start = None,
    end: End = None,
    averaged: Averaged = None,
    read: Read = None,
    vix_read: Annotated[list[str] | None, _option("KEY=VALUE", "As --read, for the --vix file.")] = None,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Real-world Heston or SVJD, from an index's history."""
    from runs.commands.calibrate import calibrate_index

    income = {"dividends": dividends and dividends.value, "dividend_yield": dividend_yield}
    series = {"start": start, "end": end, "averaged": averaged, "read": _keys(read, column)}
    more = {"vix": vix, "vix_read": _keys(vix_read), "threads": threads}
    _print(calibrate_index, as_json, file, model.value, **income, **series, **more)


@app.command()
def rates(
    file: File,
    column: Column = None,
    start: Start = None,
    end: End = None,
    averaged: Averaged = None,
    read: Read = None,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Vasicek, from a rate's history."""
    from runs.commands.calibrate import calibrate_rates

    _print(calibrate_rates, as_json, file, start=start, end=end, averaged=averaged, read=_keys(read, column))


def _keys(settings: list[str] | None, column: str | None = None) -> dict[str, Any]:
    """Keys as a run file would have them, but text needs no quotation marks."""
    keys: dict[str, Any] = {} if column is None else {"column": column}
    for setting in settings or []:
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"--read takes KEY=VALUE, as in units=percent, not '{setting}'")
        if key == "missing":
            keys[key] = [*keys.get(key, []), value.strip("[]\"'")]
        else:
            keys[key] = int(value) if key.endswith("_row") and value.isdecimal() else value.strip("\"'")
    return keys


def _print(calibrate: Callable[..., Any], as_json: bool, *arguments: Any, **options: Any) -> None:
    from runs.commands.calibrate import fit_summary, fit_toml

    try:
        fit = calibrate(*arguments, **options)
    except InputError as error:
        # The readers' advice is worded for a run file.
        flag = "--vix-read" if str(error).startswith(f"{options.get('vix')}") else "--read"
        advice = re.sub(r'\b(set |Set |as in )(\w+) = \[?("[^"]*"|\d+)\]?', rf"\1{flag} \2=\3", str(error))
        raise InputError(advice.replace("--read column=", "--column ")) from error
    if fit.unidentified:
        warn(f"the data cannot identify {', '.join(fit.unidentified)}")
    show(fit_summary(fit), as_json, fit_toml(fit))
