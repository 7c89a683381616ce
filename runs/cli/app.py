"""The `tailcube` command: its subcommands, and how refusals and warnings reach the user."""

import gc
import io
import logging
import sys
import warnings
from importlib.metadata import version
from typing import Annotated

import typer

from esg.core.errors import InputError, TailcubeWarning
from runs.cli import (
    calibrate,
    calibrate_swaptions,
    export,
    greeks,
    hedge,
    price,
    projection,
    rollforward,
    setup,
    validate,
)
from runs.cli.interruptions import interruptible
from runs.cli.printing import stderr

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

for command in (
    projection.demo,
    setup.init,
    setup.check,
    projection.run,
    projection.generate,
    projection.project,
    projection.report,
    projection.trace,
    validate.validate,
    export.export,
    price.price,
    price.solve,
    greeks.greeks,
    hedge.hedge,
    setup.compare,
    rollforward.rollforward,
):
    app.command()(command)
calibrate.app.command()(calibrate_swaptions.swaptions)
app.add_typer(calibrate.app, name="calibrate")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"tailcube {version('tailcube')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Generate scenarios, project guarantees across them, and report costs and tail metrics."""


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    stderr.print(f"Warning: {message}", style="yellow")


class _PrintLog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        stderr.print(record.getMessage())


logging.getLogger("tailcube").addHandler(_PrintLog())
logging.getLogger("tailcube").setLevel(logging.INFO)


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 on success, 1 on a failed validation, 2 on refused input and 130 on an interruption."""
    try:
        with interruptible(), warnings.catch_warnings():
            warnings.simplefilter("default", TailcubeWarning)
            warnings.showwarning = _show_warning
            app(arguments, prog_name="tailcube")
    except InputError as error:
        stderr.print(f"Error: {error}", style="red")
        sys.exit(2)
    except MemoryError:
        stderr.print("Error: out of memory. Lower count, steps_per_year or --threads.", style="red")
        sys.exit(2)
    except SystemExit as stop:
        if stop.code == 130:
            stderr.print("Interrupted. Earlier outputs are intact.")
        raise


def program() -> None:
    """The entry point: `main`, with process-wide settings that shorten start-up and exit."""
    gc.set_threshold(100_000)  # Imports create many objects but no garbage, so collect less often.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A legacy code page may lack "±" or letters in a name.
    on_cluster = any(word.startswith(("--workers", "--scheduler")) for word in sys.argv)
    if not on_cluster and "xarray" not in sys.modules:
        # xarray imports Dask whenever it is installed, which is slow.
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
    try:
        main()
    finally:
        gc.freeze()
