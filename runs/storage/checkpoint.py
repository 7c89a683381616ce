"""The running sums of a projection, saved every few seconds so that an interrupted one can resume."""

import dataclasses
import shutil
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from esg.core.errors import InputError
from liabilities.engine.tasks import Tally
from liabilities.outputs.totals import PolicySums
from runs.storage.files import atomic_write

Arrays = dict[str, Any]
SECONDS_BETWEEN_SAVES = 2.0
_WORK_PER_SAVE = 20  # Work for this many times as long as a save takes before saving again.


class Checkpoint:
    """The saved progress of one projection, whose inputs hash to `key`.

    A projection that ends within a few seconds saves nothing.
    """

    def __init__(self, out: Path, key: str) -> None:
        self._folder = out / ".resume" / key
        self._unsaved: dict[str, Arrays] = {}
        self._due = time.monotonic() + SECONDS_BETWEEN_SAVES

    def load_tally(self) -> Tally:
        if not (self._folder / "tally.npz").is_file():
            return Tally()
        saved = self._load("tally")
        slices = {}
        for first in saved["firsts"].tolist():
            parts: Arrays = {
                part.name: saved[f"{first}.{part.name}"] for part in dataclasses.fields(PolicySums)
            }
            parts["pair"] = int(parts["pair"])
            slices[first] = PolicySums(**parts)
        return Tally(
            int(saved["tasks"]), int(saved["chunks"]), saved["open_sums"], saved["closed_sums"], slices
        )

    def load_chunks(self, tally: Tally) -> Iterator[Arrays]:
        return (self._load(f"chunk-{number}") for number in range(1, tally.chunks + 1))

    def record(self, tally: Tally, chunk: Arrays | None) -> None:
        """Record a completed task and the chunk that it finished, if any. Save them if a save is due."""
        if chunk is not None:
            self._unsaved[f"chunk-{tally.chunks}"] = chunk
        if time.monotonic() < self._due:
            return
        while self._unsaved:
            self._save(*self._unsaved.popitem())
        started = time.monotonic()
        sums = {name: value for name, value in vars(tally).items() if name != "slices"}
        for first, policies in tally.slices.items():
            sums |= {f"{first}.{name}": value for name, value in vars(policies).items()}
        self._save("tally", sums | {"firsts": list(tally.slices)})
        self._due = time.monotonic() + max(
            SECONDS_BETWEEN_SAVES, _WORK_PER_SAVE * (time.monotonic() - started)
        )

    def _save(self, name: str, arrays: Arrays) -> None:
        with atomic_write(self._folder / f"{name}.npz") as partial, partial.open("wb") as file:
            np.savez(file, **arrays)

    def _load(self, name: str) -> Arrays:
        try:
            with np.load(self._folder / f"{name}.npz") as saved:
                return dict(saved)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{self._folder.parent}: an interrupted run's checkpoint is damaged ({error}). "
                "Delete this folder to start afresh"
            ) from error


def delete_checkpoints(out: Path) -> None:
    shutil.rmtree(out / ".resume", ignore_errors=True)
