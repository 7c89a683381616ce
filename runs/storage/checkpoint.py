"""The running sums of a projection, saved every few seconds so that an interrupted one can resume."""

import dataclasses
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from esg.core.errors import warn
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
        """The saved sums. A checkpoint that is damaged, or laid out by another version, is discarded."""
        if not (self._folder / "tally.npz").is_file():
            return Tally()
        try:
            tally = self._read_tally()
            for _ in self.load_chunks(tally):  # Reading verifies each array's checksum.
                pass
        except Exception as error:  # Damage to a zip file or to an array's header can raise anything.
            warn(
                f"{self._folder}: the checkpoint cannot be used ({error!r}), so the projection starts afresh"
            )
            shutil.rmtree(self._folder, ignore_errors=True)
            return Tally()
        return tally

    def _read_tally(self) -> Tally:
        saved = self._load("tally")
        slices = {}
        for first in saved["firsts"].tolist():
            parts: Arrays = {
                part.name: saved[f"{first}.{part.name}"] for part in dataclasses.fields(PolicySums)
            }
            parts["pair"] = int(parts["pair"])
            slices[first] = PolicySums(**parts)
        sums = {name: saved[name] for name in ("open_sums", "closed_sums", "open_splits", "split_flows")}
        return Tally(int(saved["tasks"]), int(saved["chunks"]), slices=slices, **sums)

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
        with (self._folder / f"{name}.npz").open("rb") as file, np.load(file) as saved:
            return dict(saved)


def delete_checkpoints(out: Path) -> None:
    shutil.rmtree(out / ".resume", ignore_errors=True)
