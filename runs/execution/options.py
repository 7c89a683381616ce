"""The keyword arguments that say where a command runs."""

import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from typing import ParamSpec, TypedDict, TypeVar

from esg.core.parallel import Executor, Progress, silent
from runs.execution.cluster import mapper_for

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class ExecutionOptions(TypedDict, total=False):
    """The fields of `Execution`, as a type checker needs them for `**execution`."""

    threads: int | None
    workers: int | None
    scheduler: str | None
    progress: Progress


@dataclass(frozen=True)
class Execution:
    """Where a command runs, and where it reports its progress. None of these changes a result.

    Parameters
    ----------
    threads : int, optional
        The most threads to use; all cores by default. With `workers`, the threads of each worker; 1 by
        default.
    workers : int, optional
        Start a local Dask cluster with this many worker processes. It needs the `dask` extra.
    scheduler : str, optional
        The address of an existing Dask cluster to run on, in place of `workers`.
    progress : callable, optional
        Called with each stage's name and its total units of work. It returns a function that is then called
        with the number of units just completed.
    """

    threads: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    progress: Progress = silent

    @contextmanager
    def start(self) -> Iterator[Executor]:
        with mapper_for(self.threads, self.workers, self.scheduler) as mapper:
            yield Executor(mapper, self.progress)


def takes_execution_options(command: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Expand a command's `**execution` in its signature and docstring, so that `help()` shows them."""
    signature = inspect.signature(command)
    *own, _ = signature.parameters.values()
    options = [one.replace(kind=one.KEYWORD_ONLY) for one in inspect.signature(Execution).parameters.values()]
    signature = signature.replace(parameters=[*own, *options])

    @wraps(command)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        signature.bind(*args, **kwargs)
        return command(*args, **kwargs)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    checked.__doc__ = _with_execution_parameters(inspect.getdoc(command) or "")
    return checked


def _with_execution_parameters(docstring: str) -> str:
    """Add the parameters of `Execution` to a NumPy-style docstring, at the end of its own."""
    *_, entries = (inspect.getdoc(Execution) or "").partition("----------\n")
    parameters_section = r"(?s)Parameters\n-+\n.*?(?=\n\n\w[\w ]*\n---|\Z)"
    return re.sub(parameters_section, lambda own: f"{own[0]}\n{entries}", docstring, count=1)
