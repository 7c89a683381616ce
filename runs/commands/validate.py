"""The `validate` command."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from esg.core.errors import InputError
from esg.paths import Source
from esg.scenarios.cube import Stored
from esg.validation.api import Validation as Validation
from esg.validation.api import validate_source
from runs.config.market import read_market
from runs.config.sources import with_bonds
from runs.readers.formats.documents import validated
from runs.readers.scenarios.external import read_scenarios
from runs.readers.scenarios.scenario_file import ScenarioFile
from runs.storage.files import atomic_write


def validate_cube(
    path: Path | str,
    out: Path | str | None = None,
    *,
    market: Path | str | None = None,
    read: Mapping[str, Any] | None = None,
    threads: int | None = None,
) -> Validation:
    """Test a stored scenario set for arbitrage, against its model, and against today's market.

    Parameters
    ----------
    path : path
        The cube's NetCDF file, or external scenarios: a long table, or a folder of fund files.
    out : path, optional
        A folder that receives `validation.xlsx`.
    market : path, optional
        A TOML file with any of `curve`, `swaptions` and `implied_vols`, and optionally `tolerances`.
    read : dict, optional
        The keys of an external set in a run file: `measure`, `values`, `bonds` and so on.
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
    with ExitStack() as files:
        source = _open(Path(path), read or {}, files)
        quotes, notes = (None, []) if market is None else read_market(Path(market), source)
        with _naming_quotes(market):
            result = replace(validate_source(source, quotes, threads), notes=tuple(notes))
    if out is not None:
        from reports.workbooks.validation import write_validation

        with atomic_write(Path(out, "validation.xlsx")) as partial:
            remarks = [*result.notes, *(f"Skipped {reason}." for reason in result.skipped)]
            write_validation(
                result.checks, Path(path).stem, result.measure, partial, result.tolerances, remarks
            )
    return result


def _open(path: Path, read: Mapping[str, Any], files: ExitStack) -> Source:
    if path.suffix == ".nc" and not read:
        return files.enter_context(Stored(path))
    settings = validated(ScenarioFile, {**read, "file": str(path)}, "--read")
    source = read_scenarios(settings, Path())
    if isinstance(source, Stored):
        files.enter_context(source)
    return with_bonds(source, settings, "--read")


@contextmanager
def _naming_quotes(market: Path | str | None) -> Iterator[None]:
    """Name the market file in a refusal of its quotes. A refusal of the set names the set already."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(("swaptions: ", "implied_vols: ")):
            raise InputError(f"{market}: {error}") from None
        raise
