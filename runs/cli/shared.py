"""What commands share: their common options, and how they print."""

import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.table import Table

from esg.core.parallel import Progress


def _cap_libraries(threads: int | None) -> int | None:
    """BLAS and Arrow keep threads of their own, and read how many when they are imported."""
    if threads and "numpy" not in sys.modules:
        os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads)))
    return threads


RunFile = Annotated[Path, typer.Argument(metavar="RUN.toml", help="The run file.", show_default=False)]
Out = Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The folder for the outputs.")]
Threads = Annotated[
    int | None,
    typer.Option(
        min=1, metavar="N", help="Use at most N threads.", show_default="all cores", callback=_cap_libraries
    ),
]
Workers = Annotated[
    int | None, typer.Option(min=1, max=1024, metavar="N", help="Run on a local Dask cluster of N workers.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on an existing Dask cluster.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
DEFAULT_OUT = Path("out")

# Users' names may hold brackets and colons, so nothing printed is read as markup.
errors = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def show(payload: dict[str, Any], as_json: bool, *renderables: Any) -> None:
    """Print `payload` as JSON, in which NaN is null, or else the tables and lines."""
    if as_json:
        print(json.dumps(_plain(payload), indent=2, allow_nan=False))
        return
    console = Console(markup=False, highlight=False, emoji=False)
    for renderable in renderables:
        if isinstance(renderable, Table):  # A narrow terminal must not cut a number short.
            needed = console.measure(renderable, options=console.options.update_width(200)).maximum
            console.width = max(console.width, needed)
        console.print(renderable, soft_wrap=isinstance(renderable, str))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "to_dict"):
        return _plain(value.to_dict("records"))
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def table(title: str, headings: list[str], rows: list[list[str]], labels: int = 1) -> Table:
    """A terminal table whose first `labels` columns are text, and the rest numbers."""
    from rich import box

    result = Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
    for i, heading in enumerate(headings):
        result.add_column(heading, justify="left" if i < labels else "right")
    for row in rows:
        result.add_row(*row)
    return result


def figure(value: float | None) -> str:
    """A number with enough digits to read, whatever its size."""
    if value is None or not math.isfinite(value):
        return "n/a"
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:,.6g}"


def with_error(value: float, error: float) -> str:
    """A Monte Carlo figure, to the second digit of its standard error."""
    if not (math.isfinite(value) and 1e-9 * abs(value) < error < math.inf):
        return figure(value)
    places = min(max(1 - math.floor(math.log10(error)), 0), 10)
    return f"{value:,.{places}f} ± {error:,.{places}f}"


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Progress bars on standard error, or a line for each stage where that is not a terminal."""
    import rich.progress

    with rich.progress.Progress(
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=errors,
        redirect_stdout=False,
        disable=not errors.is_terminal,
    ) as bars:

        def start(stage: str, total: int) -> Callable[[int], None]:
            if not errors.is_terminal:
                errors.print(stage)
            task = bars.add_task(stage, total=total)
            return lambda done: bars.advance(task, done)

        yield start
