"""The checksum of a stored NetCDF file: a CRC-32 of all its bytes, appended where HDF5 does not look.

HDF5's own Fletcher-32 filter covers neither text nor the index of chunks, and passes a small chunk that is
wholly zeroed. A file that another program wrote or edited has no checksum, and is not checked.
"""

import zlib
from pathlib import Path
from typing import BinaryIO

from esg.core.errors import InputError

_LABEL = b"\ntailcube crc32 "
_LENGTH = len(_LABEL) + 8
_BLOCK_BYTES = 1 << 20
_HDF5 = b"\x89HDF\r\n\x1a\n"


def append_checksum(path: Path) -> None:
    with path.open("r+b") as file:
        file.write(_checksum(file, path.stat().st_size))


def has_checksum(path: Path) -> bool:
    """Whether the file ends in a checksum, or in as many bytes beyond HDF5's own, if these are damaged."""
    end = path.stat().st_size - _LENGTH
    with path.open("rb") as file:
        header = file.read(48)
        file.seek(max(end, 0))
        return file.read().startswith(_LABEL) or _end_of_hdf5(header) == end


def verify_checksum(path: Path) -> None:
    if not has_checksum(path):
        return
    with path.open("rb") as file:
        if _checksum(file, path.stat().st_size - _LENGTH) != file.read():
            raise InputError(f"{path}: is damaged: its contents do not match their checksum")


def _checksum(file: BinaryIO, size: int) -> bytes:
    crc = 0
    for start in range(0, size, _BLOCK_BYTES):
        crc = zlib.crc32(file.read(min(_BLOCK_BYTES, size - start)), crc)
    return _LABEL + b"%08x" % crc


def _end_of_hdf5(header: bytes) -> int | None:
    """The end-of-file address in the superblock, whose place depends on the superblock's version."""
    if len(header) < 48 or not header.startswith(_HDF5):
        return None
    start = 40 if header[8] == 0 else 28
    return int.from_bytes(header[start : start + 8], "little")
