"""The keyword arguments that say where a command runs."""

import inspect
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
    """Where a command runs, and where it reports its progress. None of these changes a result."""

    threads: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    progress: Progress = silent

    @contextmanager
    def start(self) -> Iterator[Executor]:
        with mapper_for(self.threads, self.workers, self.scheduler) as mapper:
            yield Executor(mapper, self.progress)


def takes_execution_options(command: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Spell out a command's `**execution` in its signature, so that `help()` shows each keyword."""
    signature = inspect.signature(command)
    *own, _ = signature.parameters.values()
    options = [one.replace(kind=one.KEYWORD_ONLY) for one in inspect.signature(Execution).parameters.values()]
    signature = signature.replace(parameters=[*own, *options])

    @wraps(command)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        signature.bind(*args, **kwargs)
        return command(*args, **kwargs)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    return checked
