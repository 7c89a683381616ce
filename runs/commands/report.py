"""The `report` command."""

from pathlib import Path

from runs.storage.files import lock_folder
from runs.storage.results import Outputs, summarise_run
from runs.storage.stored_run import require_results


def report(out: Path | str = "out") -> Outputs:
    """Write the workbook of a run from its stored results. Neither the run file nor the cubes are needed.

    Parameters
    ----------
    out : path
        The run's output folder. The results are read from `out/results`, and the workbook is written to
        `out/report.xlsx`.

    Returns
    -------
    Outputs
        The workbook's path in `report`, and the headline figures in `summary`.

    Examples
    --------
    >>> import runs, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run_file, _ = runs.init(folder)
    ...     _ = runs.project(run_file, folder, cubes=False)
    ...     print(runs.report(folder).report.name)
    report.xlsx
    """
    out = Path(out)
    require_results(out)
    with lock_folder(out):
        return summarise_run(out, out / "report.xlsx")
