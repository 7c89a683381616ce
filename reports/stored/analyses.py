"""Greeks, hedges and the other analyses that are stored beside a set's results."""

from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from reports.errors import ReportError
from reports.stored.results import FORMAT_VERSION, Results


def analyses(sets: list[Results], kind: str) -> list[tuple[Results, xr.Dataset]]:
    """Pair each set with its stored analysis of this kind, if made from the same book and scenarios."""
    return [
        (results, _read(path, load=True))
        for results in sets
        for path in _files(results)
        if path.parent.name == kind and _is_current(path, results)
    ]


def outdated(sets: list[Results]) -> list[str]:
    """Return a warning for each stored analysis that is out of date, and so is left out."""
    return [
        f"{path.parent.name} of {results.name} was made from another book or other scenarios, and is left out"
        for results in sets
        for path in _files(results)
        if not _is_current(path, results)
    ]


def _files(results: Results) -> Iterator[Path]:
    source = Path(results.source)
    if source.is_file():
        yield from sorted(
            path for folder in source.parent.iterdir() if (path := folder / source.name).is_file()
        )


def _is_current(path: Path, results: Results) -> bool:
    attrs = _read(path, load=False).attrs
    return all(attrs.get(key) == results.dataset.attrs.get(key) for key in ("book_hash", "scenarios_hash"))


def _read(path: Path, *, load: bool) -> xr.Dataset:
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False) as dataset:
            analysis = dataset.load() if load else dataset
    except (OSError, RuntimeError, ValueError) as error:
        raise ReportError(f"{path}: is cut short, or is not NetCDF; make it again, or delete it") from error
    if analysis.attrs.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise ReportError(f"{path}: has format_version {analysis.attrs['format_version']}; upgrade tailcube")
    return analysis
