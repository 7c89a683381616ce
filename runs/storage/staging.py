"""Replacing several files of the results folder together: all of them, or none.

New files are written in a hidden folder. A journal then lists them, and each is swapped with the file that it
replaces. Deleting the journal completes the change. While it exists, `undo` restores the old files, even
after the process was killed.
"""

import json
import shutil
from pathlib import Path

from esg.core.errors import InputError


class Staging:
    """The hidden folder for new files of `out/results`. The caller holds the lock on `out`."""

    def __init__(self, out: Path) -> None:
        self.results = out / "results"
        self.out = self.results / ".new.partial"
        """Stands in for the output folder: the new files go in its `results`."""
        self.new = self.out / "results"
        self._old = self.out / "old"
        self._journal = self.out / "journal.json"

    @property
    def is_half_done(self) -> bool:
        return self._journal.is_file()

    def commit(self, names: list[str]) -> None:
        """Move the named files into the results folder, or delete those with no new version.

        If this fails, call `undo`.
        """
        existed = {name: (self.results / name).is_file() for name in names}
        draft = self._journal.with_suffix(".draft")
        draft.write_text(json.dumps(existed), encoding="ascii")
        draft.rename(self._journal)
        for name in names:
            try:
                if existed[name]:
                    _move(self.results / name, self._old / name)
                if (self.new / name).is_file():
                    _move(self.new / name, self.results / name)
            except OSError as error:
                raise InputError(
                    f"{self.results / name}: cannot be replaced: {error.strerror or error}. If it is open in "
                    "another program, close it and try again. The earlier results are kept"
                ) from error
        self._journal.unlink()

    def undo(self) -> None:
        """Restore the old files if a commit did not finish, and delete the hidden folder."""
        if self.is_half_done:
            failures = []
            for name, existed in json.loads(self._journal.read_bytes()).items():
                try:
                    if (self._old / name).is_file():
                        _move(self._old / name, self.results / name)
                    elif not existed and (self.results / name).is_file():
                        (self.results / name).unlink()
                except OSError as error:
                    failures.append(f"{self.results / name}: cannot be replaced: {error.strerror or error}")
            if failures:
                raise InputError(
                    f"{failures[0]}. Close it, and the next command restores the earlier results"
                )
            self._journal.unlink()
        shutil.rmtree(self.out, ignore_errors=True)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)
