"""Mistakes in formulas, and the lines of source on which they stand."""

import inspect
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

from pydantic import BaseModel, ValidationError

from esg.core.errors import InputError, suggest
from liabilities.compiler.graph import Origin

_COMPILER = Path(__file__).parent
_LIBRARIES = ("numpy", "scipy", "pydantic")
_OURS = ("esg", "liabilities")


class FormulaError(InputError):
    """A mistake in a formula. The message gives the file, the line and the cause."""


class Unsupported(Exception):
    """Something that a formula may not do. `locating` adds the line."""


@cache
def _is_within(file: str, packages: tuple[str, ...]) -> bool:
    folders = [sys.modules[name].__path__[0] for name in packages if name in sys.modules]
    return any(Path(file).is_relative_to(folder) for folder in folders)


@cache
def _is_machinery(file: str) -> bool:
    return Path(file).parent == _COMPILER or _is_within(file, _LIBRARIES) or file.startswith("<frozen")


def is_ours(file: str) -> bool:
    """Whether a source file is part of tailcube, as opposed to a user's."""
    return _is_within(file, _OURS)


def calling_line(step: str) -> Origin:
    """Find the formula that is being run. A module that only serves formulas sets `SERVES_FORMULAS`."""
    frame: FrameType = sys._getframe(1)
    while frame.f_back and (_is_machinery(frame.f_code.co_filename) or "SERVES_FORMULAS" in frame.f_globals):
        frame = frame.f_back
    return Origin(frame.f_code.co_filename, frame.f_lineno, step)


@contextmanager
def locating(step: str = "", function: Any = None) -> Iterator[None]:
    """Turn any exception into a `FormulaError` at the last line of the user's that led to it.

    If there is none, the place is that of the user's `function` that could not be called, or else ours.
    """
    try:
        yield
    except FormulaError:
        raise
    except (Exception, SystemExit) as error:
        lines = [Origin(at.f_code.co_filename, n, step) for at, n in traceback.walk_tb(error.__traceback__)]
        lines = [line for line in lines if not _is_machinery(line.file) and "contextlib" not in line.file]
        if code := getattr(inspect.unwrap(function), "__code__", None):
            lines.insert(0, Origin(code.co_filename, code.co_firstlineno, step))
        theirs = [line for line in lines if not is_ours(line.file)]
        cause = str(error) if isinstance(error, Unsupported | InputError) else _describe(error)
        raise FormulaError(f"{(theirs or lines)[-1]}: {cause}") from error


def _describe(error: BaseException) -> str:
    if isinstance(error, AttributeError) and isinstance(error.obj, BaseModel):
        kind = type(error.obj)
        known = [*kind.model_fields, *(name for name in dir(kind) if name not in dir(BaseModel))]
        return f"{kind.__name__} has no term or method '{error.name}'; {suggest(str(error.name), known)}"
    if isinstance(error, ValidationError) and error.errors()[0]["type"] == "frozen_instance":
        return "a term cannot be changed. Keep whatever changes in the state, s"
    if isinstance(error, TypeError) and "unhashable type: 'Symbol'" in str(error):
        return "a dict or a set cannot be searched for a computed value. Use `if`, np.interp or a list term"
    return f"{type(error).__name__}: {error}".removesuffix(": ")
