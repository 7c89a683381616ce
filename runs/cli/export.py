"""The `export` command."""

from typing import Annotated, Any

import runs
from runs.cli.options import DEFAULT_OUT, Cube, Out, command, option
from runs.cli.printing import Printout

_FORMATS = "csv, parquet or xlsx for one long table, or academy for one file per fund."
Format = Annotated[str | None, option("FORMAT", _FORMATS, "--format", show_default="csv")]


@command
def export(cube: Cube, out: Out = DEFAULT_OUT, format: Format = None, *, progress: Any) -> Printout:
    """Export a cube as a table, or as the Academy's fund files."""
    written = runs.export(cube, out, format=format, progress=progress)
    return Printout(vars(written), "# Exported. This run-file table reads the scenarios back:", written.toml)
