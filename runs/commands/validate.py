"""The `validate` command."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from esg.scenarios.cube import Stored
from esg.validation import validate
from esg.validation.real_world import MET, MISSED
from runs.storage.files import atomic_write


@dataclass(frozen=True)
class Validation:
    """The outcome of validating a cube. `checks` has a row for each check, with its verdict."""

    measure: str
    count: int
    checks: pd.DataFrame

    @property
    def passed(self) -> bool:
        return not (self.checks["verdict"] == "fail").any()

    @property
    def skipped(self) -> list[str]:
        """The checks that could not be judged, each with the reason."""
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
    """Test a stored scenario cube against its model and for arbitrage.

    Parameters
    ----------
    path : path
        The cube's NetCDF file.
    out : path, optional
        A folder that receives `validation.xlsx`.
    threads : int, optional
        The most threads to use; all cores by default.

    Returns
    -------
    Validation
        `passed` is the overall verdict. `checks` has a row for each check, with the observed and expected
        values, the standard error and the tolerance.

    Examples
    --------
    >>> import runs, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run_file, _ = runs.init(folder)
    ...     validation = runs.validate_cube(runs.generate(run_file, folder).cubes["pricing"])
    >>> validation.passed
    True
    """
    with Stored(path) as source:
        checks = validate(source, threads)
    frame = checks.to_dataframe().rename(columns=lambda name: name.removeprefix("check_"))
    if out is not None:
        from reports.workbooks.validation import write_validation

        with atomic_write(Path(out, "validation.xlsx")) as partial:
            write_validation(frame, Path(path).stem, source.measure, partial)
    return Validation(source.measure, source.count, frame)
