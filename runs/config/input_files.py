"""The record, kept in every stored file, of the input files behind it."""

import hashlib
from pathlib import Path
from typing import NamedTuple


class InputFile(NamedTuple):
    """A file that a run read, and its role, such as "policies" or "curve"."""

    role: str
    path: Path

    def record(self, relative_to: Path) -> dict[str, str]:
        """The file's role, path and SHA-256 hash. A path inside `relative_to` is given relative to it."""
        with self.path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        shown = self.path.relative_to(relative_to) if self.path.is_relative_to(relative_to) else self.path
        return {"role": self.role, "path": shown.as_posix(), "sha256": digest}
