"""Opening the stored files that belong to a folder's run, and no others."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from esg.core import netcdf
from esg.core.errors import InputError, warn
from liabilities.mortality.laws import NORWAY_2018
from reports.errors import ReportError
from reports.stored.results import Results, open_results
from runs.storage.files import lock_folder
from runs.storage.manifest import PROJECT, Manifest, inputs_hash, stored_files
from runs.storage.staging import Staging

_DEMONSTRATION_MORTALITY = (
    "the mortality is the demonstration one, a law fitted to Norway's population in 2018. It is no valuation "
    "basis: give your own in [mortality]"
)


@contextmanager
def as_input_error() -> Iterator[None]:
    """Turn a `ReportError` into an `InputError`, which `reports` cannot import."""
    try:
        yield
    except ReportError as error:
        raise InputError(str(error)) from None


def require_results(out: Path) -> None:
    """Refuse a folder without results. The caller must not hold its lock."""
    if Staging(out).is_half_done:
        with lock_folder(out):  # This restores the results that a killed command was replacing.
            pass
    if not any("/" not in name for name in stored_files(out / "results")):
        raise InputError(f"{out / 'results'}: holds no results. Run `tailcube project`, or `tailcube run`")


@contextmanager
def open_run(out: Path) -> Iterator[list[Results]]:
    """Open each set's results, with its analyses and the run's warnings. Warn of what is left out."""
    folder = out / "results"
    manifest = Manifest.read(folder) or Manifest.of_folder(folder, verify=True)
    present = stored_files(folder)
    current = [name for name, entry in manifest.files.items() if entry.is_current and name in present]
    results = [folder / name for name in current if "/" not in name]
    analyses = [folder / name for name in current if "/" in name]

    def open_file(path: Path) -> xr.Dataset:
        entry = manifest.files[path.relative_to(folder).as_posix()]
        remedy = f"Run `tailcube {entry.command}` again"
        try:
            dataset = netcdf.open_stored(path)
        except InputError as error:
            raise InputError(f"{error}. {remedy}") from error
        if inputs_hash(dataset.attrs) != entry.inputs:
            dataset.close()
            raise InputError(f"{path}: is from another run than the folder's other results. {remedy}")
        return dataset

    with as_input_error(), open_results(results, analyses, open_file) as sets:
        left_out = [*_left_out(manifest, present), *(text for one in sets for text in one.left_out)]
        if PROJECT not in manifest.warnings and any(
            one.command == PROJECT for one in manifest.files.values()
        ):
            left_out += _mixed_run_files(sets)
        for message in left_out:
            warn(message)
        notes = [*_demonstration_mortality(sets[0]), *left_out]
        if unlisted := set(present) - manifest.files.keys():
            notes.append(f"stored files of earlier runs are left out of this report ({len(unlisted)} in all)")
        for one in sets:
            commands = [PROJECT, manifest.files[Path(one.source).name].command]
            commands += [manifest.files[f"{kind}/{Path(one.source).name}"].command for kind in one.analyses]
            stored = [text for command in commands for text in manifest.warnings.get(command, [])]
            one.warnings = list(dict.fromkeys([*notes, *stored, *one.warnings]))
        yield sets


def _left_out(manifest: Manifest, present: list[str]) -> Iterator[str]:
    for name, entry in manifest.files.items():
        if name not in present:
            yield f"results/{name} belongs to the run but is missing, and is left out"
        elif not entry.is_current and Path(name).name in manifest.files:
            yield (
                f"{Path(name).parent} of {Path(name).stem} was made with other settings than the run file's, "
                f"and is left out. Run `tailcube {entry.command}` again"
            )


def _mixed_run_files(sets: list[Results]) -> list[str]:
    """Without a manifest, the hashes of the run file are the only sign that a folder holds several runs."""
    files = [dataset for one in sets for dataset in (one.dataset, *one.analyses.values())]
    inputs = [file for dataset in files for file in json.loads(dataset.attrs.get("input_files", "[]"))]
    if len({file["sha256"] for file in inputs if file["role"] == "run file"}) < 2:
        return []
    return [
        "the stored files were made from different versions of the run file, and the folder has no record of "
        "which belong together. Run `tailcube run` again"
    ]


def _demonstration_mortality(results: Results) -> list[str]:
    parameters = results.json_attribute("parameters", {})
    rates = set()
    for terms in parameters.get("products", {}).values():
        if used := terms.get("mortality", terms.get("kind") != "guaranteed_fund"):
            by_sex = used if isinstance(used, dict) else parameters.get("mortality", {})
            rates |= {basis.get("rates") for basis in by_sex.values()}
    return [_DEMONSTRATION_MORTALITY] if rates & {law.name for law in NORWAY_2018.values()} else []
