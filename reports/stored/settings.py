"""Flatten nested settings into rows for a table."""

from collections.abc import Iterator
from typing import Any

LONGEST_LIST = 40
KEY_YEARS = (1, 2, 5, 10, 20, 30, 50, 100)
FIRST_KEYS = ("kind", "model", "name")


def flatten(data: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield the path of keys to each value, and the value as a number or text. Long tables are sampled."""
    match data:
        case None | []:
            return
        case dict():
            for key, value in sorted(_sampled(data).items(), key=lambda item: item[0] not in FIRST_KEYS):
                yield from flatten(value, (*path, key))
        case [list(), *_] if len(data) > LONGEST_LIST:
            yield path, f"a table of {len(data):,} rows"
        case [list() | dict(), *_]:
            yield from flatten({f"row {number}": row for number, row in enumerate(data, 1)}, path)
        case list() | bool():
            yield path, _as_text(data)
        case int() if abs(data) >= 10**11:
            yield path, str(data)  # Excel would round a long seed.
        case _:
            yield path, data


def _sampled(table: dict[str, Any]) -> dict[str, Any]:
    """Reduce a long curve to its key maturities, and return any other table unchanged."""
    match table:
        case {"maturities": list(years), "rates": list(rates), **rest} if len(rates) > LONGEST_LIST:
            nearest = sorted({min(years, key=lambda year: abs(year - key)) for key in KEY_YEARS})
            sample = {f"rate at year {year:g}": rates[years.index(year)] for year in nearest}
            return {"maturities": f"{len(years):,}, from {years[0]:g} to {years[-1]:g} years"} | sample | rest
    return table


def _as_text(value: Any) -> str:
    match value:
        case list() if len(value) > LONGEST_LIST:
            return f"{len(value):,} values: {_as_text(value[:5])}, …, {_as_text(value[-1])}"
        case list():
            return ", ".join(map(_as_text, value))
        case bool() | None:
            return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)
