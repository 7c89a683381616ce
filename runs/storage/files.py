"""Safe writing: atomic replacement of files, a lock on the output folder, and a check of disk space."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from esg.core.errors import InputError
from runs.storage.staging import Staging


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
        with suppress(OSError):  # On Windows a virus scanner may hold it. The next command deletes it.
            partial.unlink()


def _cause(error: OSError, path: Path) -> str:
    if error.errno == errno.ENOSPC:
        return "the disk is full"
    if isinstance(error, PermissionError) and path.is_file():
        program = "Excel" if path.suffix in (".xlsx", ".csv") else "another program"
        return f"permission denied. If it is open in {program}, close it and try again"
    return error.strerror or str(error)


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Lock an output folder against other commands, and undo what a killed one left unfinished."""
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
        Staging(folder).undo()
        for pattern in ("", "scenarios/", "results/", "results/*/"):
            for partial in folder.glob(f"{pattern}.*.partial"):
                with suppress(OSError):
                    partial.unlink()
        yield


def require_space(folder: Path, needed: float, run_file: Path) -> None:
    """Refuse a run whose outputs, of `needed` bytes, would not fit in `folder`."""
    existing = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{folder}: cannot be the output folder: {existing} is a file")
    if needed > (free := shutil.disk_usage(existing).free):
        raise InputError(
            f"{run_file}: at this scenario count, the outputs would take {needed / 1e9:,.1f} GB, "
            f"and {folder} has {free / 1e9:,.1f} GB free"
        )
