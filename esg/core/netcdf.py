"""Writing NetCDF files in chunks of scenarios, and opening them with clear errors."""

import errno
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

from esg.core.checksum import append_checksum, verify_checksum
from esg.core.errors import InputError
from esg.core.netcdf_paths import is_portable, open_mapped, portable_path
from esg.core.variables import FORMAT_VERSION

LOCK = threading.RLock()
"""Held around every call of the HDF5 library, which is not thread-safe."""


def stamp() -> dict[str, Any]:
    """The attributes that every stored file begins with."""
    return {"format_version": FORMAT_VERSION, "tailcube_version": version("tailcube")}


class ScenarioWriter:
    """A NetCDF file of `count` scenarios. Each variable is created when its first values arrive."""

    def __init__(self, file: Any, count: int) -> None:
        self._file, self._count = file, count

    def write(self, variables: Mapping[str, xr.Variable], scenarios: range | None = None) -> None:
        """Write whole variables, or the part of each that belongs to `scenarios`."""
        with _writing():
            for name, variable in variables.items():
                if name not in self._file.variables:
                    self._create(name, variable, chunked=scenarios is not None)
                part = slice(None) if scenarios is None else slice(scenarios.start, scenarios.stop)
                if variable.size:
                    place = tuple(part if dim == "scenario" else slice(None) for dim in variable.dims)
                    self._file[name][place] = variable.values

    def set_attrs(self, attrs: Mapping[str, Any]) -> None:
        with _writing():
            self._file.setncatts(dict(attrs))

    def _create(self, name: str, variable: xr.Variable, *, chunked: bool) -> None:
        for dim, size in variable.sizes.items():
            if dim not in self._file.dimensions:
                self._file.createDimension(dim, self._count if dim == "scenario" else size)
        # One HDF5 chunk for each write and each asset or product: writes and reads then need no shuffling.
        chunks = [size if dim in ("scenario", "time", "year") else 1 for dim, size in variable.sizes.items()]
        stored = self._file.createVariable(
            name,
            str if variable.dtype.kind in "OUT" else variable.dtype,
            variable.dims,
            chunksizes=chunks
            if chunked and variable.size and {"time", "year"} & set(variable.dims)
            else None,
            fill_value=False,
        )
        if stored.chunking() != "contiguous":
            stored.set_var_chunk_cache(size=1024)
        stored.set_auto_maskandscale(False)
        stored.setncatts(variable.attrs)


@contextmanager
def _writing() -> Iterator[None]:
    try:
        with LOCK:
            yield
    except RuntimeError as error:  # HDF5 does not pass on the system's reason.
        raise OSError(errno.EIO, f"{error}; is the disk full?") from error


@contextmanager
def create(path: Path, count: int) -> Iterator[ScenarioWriter]:
    """Write a file of `count` scenarios, which gets its checksum when the block ends."""
    with portable_path(path) as target:
        with _writing():
            file = netCDF4.Dataset(target, "w", format="NETCDF4")
        try:
            yield ScenarioWriter(file, count)
        finally:
            with _writing():
                file.close()
        append_checksum(target)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Hold the HDF5 lock, and turn a failure to read `path` into an `InputError`."""
    try:
        with LOCK:
            yield
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError, AttributeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: is not a NetCDF file, or is damaged or cut short ({cause})") from error


def open_stored(path: Path, *, verify: bool = True) -> xr.Dataset:
    """Open a stored file lazily, checking its checksum and version. Read its values inside `reading`."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    with reading(path):
        if verify:
            verify_checksum(path)
        options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "cache": False}
        if is_portable(path):
            dataset = xr.open_dataset(path, engine="netcdf4", **options)
        else:
            dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(open_mapped(path)), **options)
    stored_version = str(dataset.attrs.get("format_version", FORMAT_VERSION))
    if stored_version not in (f"{FORMAT_VERSION}", f"{FORMAT_VERSION}.0"):
        dataset.close()
        raise InputError(
            f"{path}: has format_version {stored_version}, and this tailcube reads version {FORMAT_VERSION}. "
            "If a newer tailcube wrote it, upgrade"
        )
    return dataset
