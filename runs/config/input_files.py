"""The record, kept in every stored file, of the input files behind it."""

import datetime
from pathlib import Path
from typing import NamedTuple

from runs.readers.formats.digests import Digests, record_file, recording_reads

PYTHON_CODE = "Python code"


class InputFile(NamedTuple):
    """A file that a run read, and its role, such as "policies" or "curve"."""

    role: str
    path: Path
    date: datetime.date | None = None  # of the market data that were read from it
    has_volatility_adjustment: bool = False

    def record(self, relative_to: Path, digests: Digests) -> dict[str, str]:
        """The file's role, path and SHA-256 hash. A path inside `relative_to` is given relative to it."""
        if self.path not in digests:  # The command has no need to read it.
            with recording_reads(digests):
                record_file(self.path)
        shown = self.path.relative_to(relative_to) if self.path.is_relative_to(relative_to) else self.path
        record = {"role": self.role, "path": shown.as_posix(), "sha256": digests[self.path].sha256}
        return record | ({"date": self.date.isoformat()} if self.date else {})
