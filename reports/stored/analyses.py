"""Greeks, hedges and the other analyses that are stored beside a set's results."""

from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from reports.errors import ReportError
from reports.stored.results import FORMAT_VERSION, Results


def analyses(sets: list[Results], kind: str) -> list[tuple[Results, xr.Dataset]]:
    """Each set that has this kind of analysis, made from the same book and scenarios as its results."""
    return [
        (results, _read(path, load=True))
        for results in sets
        for path in _files(results)
        if path.parent.name == kind and _is_current(path, results)
    ]


def outdated(sets: list[Results]) -> list[str]:
    """A warning for each analysis that is left out."""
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
    theirs, ours = _read(path, load=False).attrs, results.dataset.attrs
    return all(theirs.get(key) == ours.get(key) for key in ("book_hash", "scenarios_hash"))


def _read(path: Path, *, load: bool) -> xr.Dataset:
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False) as dataset:
            found = dataset.load() if load else dataset
    except (OSError, RuntimeError, ValueError) as error:
        raise ReportError(f"{path}: is cut short, or is not NetCDF; make it again, or delete it") from error
    if found.attrs.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise ReportError(f"{path}: has format_version {found.attrs['format_version']}; upgrade tailcube")
    return found
