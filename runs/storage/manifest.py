"""`results/manifest.json`: the record of which stored files belong to a folder's run."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from esg.core import netcdf
from esg.core.errors import InputError

MANIFEST = "manifest.json"
PROJECT = "project"
"""The command, for `run` too, whose files are all made again whenever it runs."""
_IDENTIFYING_ATTRS = ("book_hash", "scenarios_hash", "input_files", "settings")


class Entry(BaseModel):
    """One stored file."""

    command: str
    """The command that stored it."""
    inputs: str
    """A hash of the attributes that record its inputs, by which a file of another run is told apart."""
    settings: str = ""
    """A hash of the run file's table for `command`."""
    is_current: bool = True
    """False if a later projection found that table changed."""


class Manifest(BaseModel):
    """The files of a run, by their paths within `results`: `SET.nc` or `ANALYSIS/SET.nc`."""

    files: dict[str, Entry] = {}
    warnings: dict[str, list[str]] = {}
    """Every warning of each command that contributed."""

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """Read the manifest of a results folder. Those of the first release have none."""
        try:
            return cls.model_validate(json.loads((folder / MANIFEST).read_bytes()))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError) as error:
            raise InputError(
                f"{folder / MANIFEST}: is damaged or cannot be read, so it is not known which results belong "
                "together. Run `tailcube project` again"
            ) from error

    @classmethod
    def of_folder(cls, folder: Path, command: str = PROJECT, settings: str = "", *, verify: bool) -> Self:
        """List every stored file in a folder as the work of `command`."""
        files = {}
        for name in stored_files(folder):
            with netcdf.open_stored(folder / name, verify=verify) as dataset:
                files[name] = Entry(command=command, inputs=inputs_hash(dataset.attrs), settings=settings)
        return cls(files=files)

    @property
    def results(self) -> list[str]:
        """The sets' own results, without the analyses."""
        return [name for name in self.files if "/" not in name]

    def to_json(self) -> str:
        return json.dumps(self.model_dump(), indent=2)


def stored_files(folder: Path) -> list[str]:
    paths = [*folder.glob("[!.]*.nc"), *folder.glob("[!.]*/[!.]*.nc")]
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def inputs_hash(attrs: Mapping[Any, Any]) -> str:
    return hashlib.sha256(json.dumps([attrs.get(key) for key in _IDENTIFYING_ATTRS]).encode()).hexdigest()
