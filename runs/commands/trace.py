"""The `trace` command."""

from pathlib import Path

import xarray as xr

from esg.core.errors import InputError, suggest
from liabilities.outputs.live_trace import live_trace
from liabilities.outputs.trace import one_policy
from liabilities.outputs.trace import trace as trace_policy
from liabilities.outputs.trace_funds import fund_histories
from reports.workbooks.trace import write_trace
from runs.config.sources import open_sources
from runs.config.study import read_whole_study
from runs.readers.formats.documents import located
from runs.storage.files import atomic_write, lock_folder


def trace(
    run_file: Path | str,
    out: Path | str | None = "out",
    *,
    policy: str,
    scenario: int,
    scenario_set: str | None = None,
) -> xr.Dataset:
    """Trace one policy along one scenario, month by month. No stored cube is needed.

    Parameters
    ----------
    run_file : path
        The run file.
    out : path or None
        The folder that receives `trace.xlsx`, which holds the months as live formulas. With None, nothing is
        written.
    policy : str
        The policy's `policy_id`.
    scenario : int
        The scenario's number, counting from 1.
    scenario_set : str, optional
        The name of the scenario set; the run file's first by default.

    Returns
    -------
    xarray.Dataset
        The account value, the benefit bases, each cash flow and its present value, by month.

    Examples
    --------
    >>> import runs, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run_file, _ = runs.init(folder)
    ...     months = runs.trace(run_file, None, policy="0005", scenario=1)
    >>> months.attrs["scenario_set"], months["pv_claims"].size
    ('pricing', 84)
    """
    study = read_whole_study(run_file)
    name = next(iter(study.run.sets)) if scenario_set is None else scenario_set
    if name not in study.run.sets:
        raise InputError(f"{study.run.path}: has no scenario set '{name}'; {suggest(name, study.run.sets)}")
    with open_sources(study, [name]) as sources:
        source = sources[name]
        if not 1 <= scenario <= source.count:
            raise InputError(
                f"{study.run.path}: scenarios.{name} has scenarios 1 to {source.count}, not {scenario}"
            )
        paths = source.paths(range(scenario - 1, scenario))
    with located(study.policies.path, "--policy"):
        months = trace_policy(study.book_on(name), str(policy), paths)
    months.attrs |= {"scenario_set": name, "measure": source.measure}
    if out is not None:
        book = one_policy(study.book_on(name), str(policy))
        live = live_trace(book, study.run.tables.products[months.attrs["product"]], paths)
        funds = fund_histories(book, paths)
        with lock_folder(Path(out)), atomic_write(Path(out, "trace.xlsx")) as partial:
            write_trace(partial, months, live.inputs, live.columns, funds)
    return months
