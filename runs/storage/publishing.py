"""Making a command's stored files part of the folder's run, all at once and with its warnings."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from esg.core import netcdf
from esg.core.errors import InputError, warn
from runs.config.file_names import file_stem
from runs.config.study import Study
from runs.storage.checkpoint import delete_checkpoints
from runs.storage.files import atomic_write
from runs.storage.manifest import MANIFEST, PROJECT, Entry, Manifest, stored_files
from runs.storage.staging import Staging

_MEMBERS = "model_points.csv"  # It is replaced, or deleted, together with the results.


@contextmanager
def publishing(study: Study, out: Path, command: str) -> Iterator[Path]:
    """Yield a stand-in for the locked folder `out`. What is stored in it joins the run when the block ends.

    `project` starts a new run. Any other command adds to the run, in place of its own earlier files. These
    stay in later runs while the book, the scenarios and the run file's table named `command` are unchanged.
    Files that no longer belong are left where they are, and are not reported.
    """
    staging = Staging(out)
    earlier = _earlier(staging.results, command)
    try:
        yield staging.out
        new = Manifest.of_folder(staging.new, command, study.settings_hash(command), verify=False)
        manifest = _merged(earlier, new, study, command)
        with atomic_write(staging.new / MANIFEST) as partial:
            partial.write_text(manifest.to_json(), encoding="ascii")
        if new.results and study.whole and study.selection:
            with atomic_write(staging.new / _MEMBERS) as partial:
                study.selection.members(study.whole.book).to_csv(partial, index=False)
        staging.commit([*new.files, *([_MEMBERS] if new.results else []), MANIFEST])
    except InputError as error:
        raise InputError(str(error).replace(f"{staging.out}{os.sep}", f"{out}{os.sep}")) from error.__cause__
    except OSError as error:
        raise InputError(f"{staging.results}: cannot be written: {error.strerror or error}") from error
    finally:
        staging.undo()
    if new.results:
        delete_checkpoints(out)
    if command == PROJECT:
        _warn_of_leftovers(staging.results, earlier, manifest)


def needs_results(study: Study, name: str, out: Path) -> bool:
    """Whether a command other than `project` should store the set's results, so that it can be reported.

    It never replaces results, and adds none to those of another run.
    """
    folder = out / "results"
    manifest = _earlier(folder, "")
    stored = [file for file in manifest.results if (folder / file).is_file()]
    is_current = {file: _is_current(study, folder / file) for file in stored}
    own_file = f"{file_stem(name)}.nc"
    if is_current.get(own_file):
        return False
    was_projected = any(entry.command == PROJECT for entry in manifest.files.values())
    could_be_in_run = not was_projected or own_file in manifest.files
    if not stored or (all(is_current.values()) and could_be_in_run):
        return True
    warn(
        f"{folder}: holds the results of another book or other scenarios, so its report leaves out what is "
        f"computed now for {name}, until `tailcube run` or `tailcube project` is run again"
    )
    return False


def _is_current(study: Study, path: Path) -> bool:
    with netcdf.open_stored(path) as results:
        name = results.attrs.get("scenario_set", "")
        return name in study.run.sets and study.hashes(name).items() <= results.attrs.items()


def _earlier(folder: Path, command: str) -> Manifest:
    if command != PROJECT:
        return Manifest.read(folder) or Manifest.of_folder(folder, verify=True)
    with suppress(InputError):  # A projection repairs a damaged folder, so it opens none of its files.
        if manifest := Manifest.read(folder):
            return manifest
    return Manifest(files={name: Entry(command=PROJECT, inputs="") for name in stored_files(folder)})


def _merged(earlier: Manifest, new: Manifest, study: Study, command: str) -> Manifest:
    if command == PROJECT:
        kept = {
            name: entry.model_copy(
                update={"is_current": entry.settings == study.settings_hash(entry.command)}
            )
            for name, entry in earlier.files.items()
            if entry.command != PROJECT and "/" in name
        }
    else:
        kept = {name: one for name, one in earlier.files.items() if one.command != command or "/" not in name}
    return Manifest(files=kept | new.files, warnings=earlier.warnings | {command: study.warnings})


def _warn_of_leftovers(folder: Path, earlier: Manifest, manifest: Manifest) -> None:
    """Name each file that has just left the run. The workbook only counts them."""
    for name in stored_files(folder):
        if name not in earlier.files or name in manifest.files:
            continue
        if "/" not in name:
            warn(
                f"{folder / name}: the run file no longer has this scenario set, so it is left out of the "
                "report"
            )
        elif Path(name).name in manifest.files:
            warn(f"{folder / name}: is not part of the new run, so it is left out of the report")
