"""The `export` command."""

from typing import Annotated, Any

import runs
from esg.core.errors import InputError
from runs.cli.options import DEFAULT_OUT, Cube, Out, command, option
from runs.cli.printing import Printout

_FORMATS = "csv, parquet or xlsx for one long table, or academy for one file per fund."
Format = Annotated[str | None, option("FORMAT", _FORMATS, "--format", show_default="csv")]
Tenors = Annotated[str | None, option("YEARS", "Export zero-coupon yields at these tenors, as in 1,5,10.")]


@command
def export(
    cube: Cube, out: Out = DEFAULT_OUT, format: Format = None, tenors: Tenors = None, *, progress: Any
) -> Printout:
    """Export a cube as a table, or as the Academy's fund files."""
    try:
        years = [float(tenor) for tenor in tenors.split(",")] if tenors else None
    except ValueError:
        raise InputError(f"--tenors must list years with commas, as in 0.25,1,10, not '{tenors}'") from None
    written = runs.export(cube, out, format=format, tenors=years, progress=progress)
    return Printout(vars(written), "# Exported. This run-file table reads the scenarios back:", written.toml)
