"""Files that appear whole or not at all, and the fingerprints of those that were read."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from esg.core.errors import InputError


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` only if the block ends without an error."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {_cause(error, path)}") from error
    finally:
        if partial.is_file():
            partial.unlink()


def _cause(error: OSError, path: Path) -> str:
    if error.errno == errno.ENOSPC:
        return "the disk is full"
    if isinstance(error, PermissionError) and path.suffix == ".xlsx":
        return "permission denied. If it is open in Excel, close it and try again"
    return error.strerror or str(error)


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Keep other commands out of an output folder, and clear away what a killed one left half written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / ".lock", timeout=0).acquire()
    except filelock.Timeout:
        raise InputError(
            f"{folder}: another tailcube is writing here; wait for it, or use another -o"
        ) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be the output folder: {_cause(error, folder)}") from error
    with lock:
        for pattern in ("", "scenarios/", "results/", "results/*/"):
            for partial in folder.glob(f"{pattern}.*.partial"):
                partial.unlink(missing_ok=True)
        yield


def require_space(folder: Path, needed: float, what: str) -> None:
    existing = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    if needed > (free := shutil.disk_usage(existing).free):
        raise InputError(
            f"{what} would take {needed / 1e9:,.1f} GB, and {folder} has {free / 1e9:,.1f} GB free"
        )
