"""The SHA-256 hashes of the input files that a command reads, taken from the bytes that it read."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from esg.core.errors import InputError


class Digest(NamedTuple):
    """What a file was first read for, and the hash of its contents."""

    role: str
    sha256: str


Digests = dict[Path, Digest]
_RECORDERS: ContextVar[tuple[tuple[Digests, str], ...]] = ContextVar("recorders", default=())


@contextmanager
def recording_reads(digests: Digests, role: str | None = None) -> Iterator[None]:
    """Add each file that the block reads to `digests`, and to those of the enclosing blocks.

    The files have the `role`, or by default that of the enclosing block.
    """
    outer = _RECORDERS.get()
    token = _RECORDERS.set((*outer, (digests, role or (outer[-1][1] if outer else "other input"))))
    try:
        yield
    finally:
        _RECORDERS.reset(token)


def record_bytes(path: Path, data: bytes) -> None:
    """Record that `data` is the whole of the file."""
    if _RECORDERS.get():
        _record(path, hashlib.sha256(data).hexdigest())


def record_file(path: Path) -> None:
    """Record a file that is too large for memory, and that a library has just opened to read in parts."""
    if _RECORDERS.get():
        with path.open("rb") as file:
            _record(path, hashlib.file_digest(file, "sha256").hexdigest())


def _record(path: Path, sha256: str) -> None:
    recorders = _RECORDERS.get()
    _, role = recorders[-1]
    for digests, _ in recorders:
        if digests.setdefault(path, Digest(role, sha256)).sha256 != sha256:
            raise InputError(f"{path}: the file was changed while this command was using it. Run it again")
