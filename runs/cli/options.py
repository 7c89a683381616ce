"""The options that commands share, and the decorator that adds them."""

import inspect
import os
import sys
from collections.abc import Callable
from contextlib import nullcontext
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from runs.cli.printing import Printout, progress_bars


def _limit_library_threads(threads: int | None) -> int | None:
    """BLAS and Arrow have their own thread pools, whose size they read from the environment on import."""
    if threads and "numpy" not in sys.modules:
        os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads)))
    return threads


def option(metavar: str, text: str, *flags: str, **settings: Any) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, **settings)


def argument(metavar: str, text: str, **settings: Any) -> Any:
    return typer.Argument(metavar=metavar, help=text, **settings)


DEFAULT_OUT = Path("out")
RunFile = Annotated[Path, argument("RUN.toml", "The run file.")]
Cube = Annotated[Path, argument("CUBE.nc", "A stored scenario cube.")]
Out = Annotated[Path, option("DIR", "The output folder.", "--out", "-o")]
Cubes = Annotated[
    bool, typer.Option(help="Use stored scenario cubes, or simulate during the projection and store none.")
]
_THREADS = option(
    "N", "Use at most N threads.", min=1, show_default="all cores", callback=_limit_library_threads
)
_SHARED = {
    "threads": (Annotated[int | None, _THREADS], None),
    "workers": (
        Annotated[int | None, option("N", "Run on a local Dask cluster of N workers.", min=1, max=1024)],
        None,
    ),
    "scheduler": (Annotated[str | None, option("ADDRESS", "Run on an existing Dask cluster.")], None),
    "as_json": (
        Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")],
        False,
    ),
}


def command(function: Callable[..., Printout]) -> Callable[..., None]:
    """Give a command the shared options, and print the `Printout` that it returns.

    Every command has `--threads` and `--json`. A function that uses `threads` or `progress` declares it as a
    keyword-only parameter. One that takes `**execution` receives both, and `workers` and `scheduler` too.
    """
    parameters = inspect.signature(function).parameters
    own = [one for one in parameters.values() if one.kind == one.POSITIONAL_OR_KEYWORD]
    wanted = {
        *parameters,
        *(("threads", "workers", "scheduler", "progress") if "execution" in parameters else ()),
    }
    shared = [
        inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD, default=default, annotation=kind)
        for name, (kind, default) in _SHARED.items()
        if name in {"threads", "as_json", *wanted}
    ]
    signature = inspect.Signature([*own, *shared])

    @wraps(function)
    def run_and_print(*args: Any, **kwargs: Any) -> None:
        bound = signature.bind(*args, **kwargs)
        bound.apply_defaults()
        with progress_bars() if "progress" in wanted else nullcontext() as progress:
            given = bound.arguments | {"progress": progress}
            printout = function(**{name: value for name, value in given.items() if name in wanted})
        printout.print(bound.arguments["as_json"])
        if printout.exit_code:
            raise typer.Exit(printout.exit_code)

    # Typer reads the options from both of these.
    run_and_print.__signature__ = signature  # type: ignore[attr-defined]
    run_and_print.__annotations__ = {name: one.annotation for name, one in signature.parameters.items()}
    return run_and_print
