"""The `check` command."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from esg.core.errors import InputError, warn
from esg.core.parallel import thread_count
from esg.paths import Source
from esg.scenarios.generators import Definition
from runs.analyses.jobs import prepare_jobs
from runs.commands.greeks import validate_greeks
from runs.commands.hedge import validate_hedge
from runs.config.run_file import read_run_file
from runs.config.sources import external_source, open_sources, simulated_source
from runs.config.study import read_study
from runs.execution.estimates import estimate_run
from runs.readers.formats.documents import read_toml
from runs.storage.files import require_space


@dataclass(frozen=True)
class Checked:
    """What a valid file holds, and estimates for `tailcube run`. `sets` has a row for each scenario set."""

    sets: pd.DataFrame = field(default_factory=pd.DataFrame)
    policies: int = 0
    contracts: int = 0
    seconds: float = 0
    memory_bytes: int = 0
    disk_bytes: int = 0
    columns: dict[str, list[str]] = field(default_factory=lambda: {"read": [], "unread": [], "defaulted": []})
    defaults: pd.DataFrame = field(default_factory=pd.DataFrame)
    totals: pd.DataFrame = field(default_factory=pd.DataFrame)
    rows_left_out: int = 0
    warnings: list[str] = field(default_factory=list)


def check(
    run_file: Path | str, out: Path | str = "out", *, cubes: bool = True, threads: int | None = None
) -> Checked:
    """Check a run file and every file that it names, without computing or writing anything.

    Input that any command would refuse before it starts raises `InputError`.

    Parameters
    ----------
    run_file : path
        The run file, or a price file.
    out : path
        The output folder, which is examined for reusable cubes and free space.
    cubes : bool
        Whether the run would store scenario cubes.
    threads : int, optional
        The number of threads that the estimates assume; all cores by default.

    Returns
    -------
    Checked
        The numbers of `policies` and `contracts`, a table of the scenario `sets`, and rough estimates of the
        run's `seconds`, `memory_bytes` and `disk_bytes`. `columns` lists the policy file's headings that were
        `read` and `unread`, and the policy columns that were `defaulted`. `defaults` gives the value that
        each took, and in how many rows. `totals` are those of `liabilities.control_totals`, without the
        `rows_left_out` by `where`. `warnings` are those about the run's inputs.

    Examples
    --------
    >>> import runs, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run_file, _ = runs.init(folder)
    ...     checked = runs.check(run_file, folder)
    >>> checked.policies, checked.sets["cube"].tolist()
    (5, ['to generate', 'to generate'])
    >>> checked.columns["unread"], checked.columns["defaulted"]
    ([], ['annual_premium', 'benefit_base'])
    """
    path = Path(run_file)
    out = Path(out)
    document = read_toml(path)
    problems: list[str] = []
    contracts = _attempt(problems, _count_contracts, path) if "price" in document else 0
    estimates: dict[str, Any] = {}
    if document.keys() != {"price"}:
        checker = _check_sets if document.keys() <= {"scenarios", "price"} else _check_run
        estimates = _attempt(problems, checker, path, out, cubes, thread_count(threads))
    _raise_if_any(problems)
    require_space(out, estimates.get("disk_bytes", 0), path)
    return Checked(contracts=contracts, **estimates)


def _attempt(problems: list[str], step: Callable, *arguments: object) -> Any:
    """Run a step and collect its errors in `problems`, so that independent mistakes are reported together."""
    try:
        return step(*arguments)
    except InputError as error:
        problems += str(error).splitlines()
        return None


def _raise_if_any(problems: list[str]) -> None:
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))


def _count_contracts(path: Path) -> int:
    from runs.commands.price import read_contracts

    return len(read_contracts(path))


def _check_sets(path: Path, out: Path, cubes: bool, threads: int) -> dict[str, Any]:
    """Check a file that has only scenario sets, which is all that `generate` needs."""
    run = read_run_file(path)
    sources: dict[str, Source] = {}
    with ExitStack() as files:
        for name, given in run.sets.items():
            if not isinstance(given, Definition):
                sources[name] = external_source(run, name, given, files)
            elif given.years is None:
                raise InputError(f"{path}: scenarios.{name}.years: is required without [policies]")
            else:
                sources[name] = simulated_source(run, name, given)
        warn(f"{path}: has no [policies], so it can be generated but not run")
        return estimate_run(run, {}, sources, out, cubes, threads)


def _check_run(path: Path, out: Path, cubes: bool, threads: int) -> dict[str, Any]:
    study = read_study(path)
    problems: list[str] = []
    with open_sources(study) as sources:
        _attempt(problems, prepare_jobs, study, sources)
        for table, validate in (("greeks", validate_greeks), ("hedge", validate_hedge)):
            if table in study.run.tables.model_fields_set:
                _attempt(problems, validate, study, sources)
        _raise_if_any(problems)
        estimates = estimate_run(
            study.run, {name: study.book_on(name) for name in sources}, sources, out, cubes, threads
        )
    return estimates | _policy_data(study.policy_data) | {"warnings": list(dict.fromkeys(study.warnings))}


def _policy_data(record: dict[str, Any]) -> dict[str, Any]:
    defaulted = list(dict.fromkeys(default["column"] for default in record["defaults"]))
    return {
        "columns": {"read": list(record["read"]), "unread": record["unread"], "defaulted": defaulted},
        "defaults": pd.DataFrame(record["defaults"], columns=["column", "rows", "value"]),
        "policies": record["rows"],
        "totals": pd.DataFrame(record["totals"]),
        "rows_left_out": record["rows_left_out"],
    }
