"""NetCDF files whose paths the netCDF library cannot open: those beyond ASCII, unless the system is UTF-8."""

import mmap
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4


def is_portable(path: Path) -> bool:
    """Whether the library can be given the path. On Windows it resolves the path in a legacy code page."""
    name = str(path.absolute())
    is_utf8 = os.name != "nt" and sys.getfilesystemencoding() == "utf-8"
    return name.isascii() or (is_utf8 and not any("\ud800" <= letter <= "\udfff" for letter in name))


def open_mapped(path: Path) -> Any:
    """Map the file into memory, which reads only the parts that are used. Closing the result unmaps it."""
    with path.open("rb") as file:
        return netCDF4.Dataset("mapped.nc", memory=mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))


@contextmanager
def portable_path(path: Path) -> Iterator[Path]:
    """Yield a path that the library can write to, and then move the file to `path`."""
    if is_portable(path):
        yield path
        return
    # On Windows the temporary folder is under the user's name, which need not be ASCII.
    candidates = (tempfile.gettempdir(), os.environ.get("PUBLIC"), os.environ.get("PROGRAMDATA"), "/tmp")
    parent = next((one for one in candidates if one and is_portable(Path(one)) and Path(one).is_dir()), None)
    with tempfile.TemporaryDirectory(prefix="tailcube-", dir=parent) as folder:
        yield Path(folder, "new.nc")
        shutil.copyfile(Path(folder, "new.nc"), path)
