"""`tailcube export`."""

from pathlib import Path
from typing import Annotated

import typer

from runs.cli.shared import DEFAULT_OUT, Json, Out, Threads, progress_bars, show

Cube = Annotated[Path, typer.Argument(metavar="CUBE.nc", help="The scenario cube.", show_default=False)]
Format = Annotated[
    str | None,
    typer.Option(
        "--format",
        metavar="FORMAT",
        help="csv, parquet or xlsx for a long table; academy for a file for each fund.",
        show_default="csv",
    ),
]


def export(
    cube: Cube, out: Out = DEFAULT_OUT, format: Format = None, threads: Threads = None, as_json: Json = False
) -> None:
    """Write a cube as a long table or the Academy's fund files."""
    import runs.commands.export

    with progress_bars() as progress:
        written = runs.commands.export.export(cube, out, format=format, progress=progress)
    show({"files": written.files, "toml": written.toml}, as_json, "# Written. To read it back:", written.toml)
