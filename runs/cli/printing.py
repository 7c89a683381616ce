"""How commands print: tables, JSON and progress bars."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:  # At run time this would import NumPy, which slows `tailcube --help`.
    from esg.core.parallel import Progress

# Users' names may contain brackets and colons, so Rich's markup and emoji codes are switched off.
stderr = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


class Printout:
    """What a command prints: `payload` under `--json`, and otherwise the tables and lines of `parts`."""

    def __init__(self, payload: dict[str, Any], *parts: Table | str, exit_code: int = 0) -> None:
        self.payload = payload
        self.parts = parts
        self.exit_code = exit_code

    def print(self, as_json: bool) -> None:
        if as_json:
            print(json.dumps(_jsonable(self.payload), indent=2, allow_nan=False))
            return
        console = Console(markup=False, highlight=False, emoji=False)
        for part in self.parts:
            if isinstance(part, Table):  # A narrow terminal must not truncate a number.
                needed = console.measure(part, options=console.options.update_width(200)).maximum
                console.width = max(console.width, needed)
            console.print(part, soft_wrap=isinstance(part, str))


def _jsonable(value: Any) -> Any:
    """Convert to the types that JSON has. NaN and infinity become null."""
    if isinstance(value, dict):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if hasattr(value, "to_dict"):
        return _jsonable(value.to_dict("records"))
    if hasattr(value, "tolist"):
        return _jsonable(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def table(title: str, headings: list[str], rows: list[list[str]], labels: int = 1) -> Table:
    """A terminal table whose first `labels` columns are text, and the rest numbers."""
    result = Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
    for i, heading in enumerate(headings):
        result.add_column(heading, justify="left" if i < labels else "right")
    for row in rows:
        result.add_row(*row)
    return result


def figure(value: float | None) -> str:
    """Format a number to six significant digits, or as a whole number from 10,000 up."""
    if value is None or not math.isfinite(value):
        return "n/a"
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:,.6g}"


def with_error(value: float | None, error: float | None) -> str:
    """Format an estimate and its standard error, rounded to two significant digits of the error."""
    if value is None or error is None or not (math.isfinite(value) and 1e-9 * abs(value) < error < math.inf):
        return figure(value)
    places = min(max(1 - math.floor(math.log10(error)), 0), 10)
    return f"{value:,.{places}f} ± {error:,.{places}f}"


@contextmanager
def progress_bars() -> Iterator["Progress"]:
    """Progress bars on standard error, or a line for each stage where that is not a terminal."""
    import rich.progress

    with rich.progress.Progress(
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=stderr,
        redirect_stdout=False,
        disable=not stderr.is_terminal,
    ) as bars:

        def start(stage: str, total: int) -> Callable[[int], None]:
            if not stderr.is_terminal:
                stderr.print(stage)
            task = bars.add_task(stage, total=total)
            return lambda done: bars.advance(task, done)

        yield start
