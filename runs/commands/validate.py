"""Testing a stored cube, and what to say about the result."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from esg.scenarios.cube import Stored
from esg.validation import validate
from esg.validation.real_world import MET, MISSED
from runs.storage.files import atomic_write


@dataclass(frozen=True)
class Validation:
    """`checks` has a row for each check, and the `check_*` variables as columns without that prefix."""

    measure: str
    count: int
    checks: pd.DataFrame

    @property
    def passed(self) -> bool:
        return not (self.checks["verdict"] == "fail").any()

    @property
    def skipped(self) -> list[str]:
        """Which figures were shown but could not be tested, and why."""
        untested = self.checks[~self.checks["note"].isin(["", MET, MISSED])]
        return [
            f"{len(rows)} of {sum(self.checks['test'] == test)} {test} checks: {note}"
            for (note, test), rows in untested.groupby(["note", "test"], sort=False)
        ]

    @property
    def c3_points(self) -> dict[str, dict[str, int]]:
        """For each asset of a real-world set, how many calibration points it meets and misses."""
        points = self.checks[self.checks["test"] == "wealth_factor"]
        return {
            str(asset): {"met": int((notes == MET).sum()), "missed": int((notes == MISSED).sum())}
            for asset, notes in points.groupby("subject", sort=False)["note"]
        }


def validate_cube(
    path: Path | str, out: Path | str | None = None, *, threads: int | None = None
) -> Validation:
    """Test the cube in this file. With `out`, write `validation.xlsx` to that folder."""
    with Stored(path) as source:
        checks = validate(source, threads)
    frame = checks.to_dataframe().rename(columns=lambda name: name.removeprefix("check_"))
    if out is not None:
        from reports.workbooks.validation import write_validation

        with atomic_write(Path(out, "validation.xlsx")) as partial:
            write_validation(frame, Path(path).stem, source.measure, partial)
    return Validation(source.measure, source.count, frame)
