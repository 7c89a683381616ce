"""The `compare` command."""

from pathlib import Path

from esg.core.errors import InputError, warn
from reports.metrics.changes import Changes, changes
from reports.workbooks.comparison import MODEL_POINTS, write_comparison
from runs.storage.files import atomic_write, lock_folder
from runs.storage.stored_run import as_input_error, open_run, require_results


def compare(old: Path | str, new: Path | str, out: Path | str = "out") -> Changes:
    """Compare two runs: their results, their assumptions and their policies.

    Parameters
    ----------
    old, new : path
        The output folders of the earlier and the later run.
    out : path
        The folder that receives `compare.xlsx`.

    Returns
    -------
    Changes
        Tables of the differences. `results` has each figure's old and new value, and the change with its
        standard error.

    Examples
    --------
    >>> import runs, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run_file, _ = runs.init(folder)
    ...     _ = runs.project(run_file, folder, cubes=False)
    ...     changes = runs.compare(folder, folder, folder)
    >>> float(changes.results["change"].abs().max())
    0.0
    """
    for folder in (old, new):
        _require_run(Path(folder))
    with as_input_error():
        with open_run(Path(old)) as before, open_run(Path(new)) as after:
            found = changes(before, after)
            if found.has_model_points:
                warn(MODEL_POINTS)
            for name in sorted({one.name for one in before} ^ {one.name for one in after}):
                warn(f"only one of the runs has the set {name}, so its results are not compared")
        with lock_folder(Path(out)), atomic_write(Path(out, "compare.xlsx")) as partial:
            write_comparison(found, str(old), str(new), partial)
    return found


def _require_run(folder: Path) -> None:
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder. Name the output folder of a run, as given to its -o")
    require_results(folder)
