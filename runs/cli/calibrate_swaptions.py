"""The `calibrate swaptions` command."""

import re
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import runs
from esg.core.errors import InputError
from runs.cli.calibrate import File, parse_keys
from runs.cli.options import command, option
from runs.cli.printing import Printout

_TEXT_KEYS = ("sheet", "country", "encoding", "delimiter", "decimal")


class RateModel(StrEnum):
    hull_white = "hull_white"
    g2 = "g2"


@command
def swaptions(
    file: File,
    curve: Annotated[Path, option("FILE", "Today's curve, in any file that a run file's curve may name.")],
    model: Annotated[RateModel, typer.Option(help="The model to fit.")] = RateModel.hull_white,
    vol_times: Annotated[
        str | None,
        option(
            "YEARS", "Fit Hull-White's volatility in periods that end at these years (2,5,10), or 'expiries'."
        ),
    ] = None,
    speed: Annotated[float | None, option("DECIMAL", "Fix Hull-White's speed of mean reversion.")] = None,
    relative: Annotated[
        bool, typer.Option("--relative", help="Minimise errors relative to the quotes.")
    ] = False,
    min_expiry: Annotated[float, option("YEARS", "Leave out earlier expiries.")] = 0.0,
    read: Annotated[
        list[str] | None,
        option(
            "KEY=VALUE", "How to read FILE, as in vol_type=lognormal, units=bp, shift=0.02 or rows=tenor."
        ),
    ] = None,
    curve_read: Annotated[
        list[str] | None, option("KEY=VALUE", "How to read the curve, as in country=Euro.")
    ] = None,
) -> Printout:
    """Fit Hull-White or G2++ to swaption volatilities."""
    from runs.cli.fitted_model import fit_summary, swaption_fit_toml

    options: dict[str, Any] = {"read": _typed_keys(read), "curve_read": _typed_keys(curve_read)}
    options |= {"vol_times": _parse_times(vol_times), "speed": speed, "relative": relative}
    try:
        fit = runs.calibrate_swaptions(file, curve, model.value, min_expiry=min_expiry, **options)
    except InputError as error:
        # The readers advise setting a run-file key, so restate their advice as a flag.
        flag = "--curve-read" if str(error).startswith(str(curve)) else "--read"
        advice = r'\b(set |Set |as in )([\w.]+) = \[?("[^"]*"|\d+)\]?'
        raise InputError(re.sub(advice, rf"\1{flag} \2=\3", str(error))) from error
    return Printout(fit_summary(fit), swaption_fit_toml(fit))


def _parse_times(text: str | None) -> Any:
    if text is None or text == "expiries":
        return text
    try:
        return [float(time) for time in text.split(",")]
    except ValueError:
        raise InputError(
            f"--vol-times takes years, as in 2,5,10, or the word expiries, not '{text}'"
        ) from None


def _typed_keys(settings: list[str] | None) -> dict[str, Any]:
    """Parse KEY=VALUE options, among which are numbers and switches."""
    keys = parse_keys(settings)
    for key, value in keys.items():
        if isinstance(value, str) and key not in _TEXT_KEYS:
            keys[key] = {"true": True, "false": False}.get(value, value)
            with suppress(ValueError):
                keys[key] = float(value)
    return keys
