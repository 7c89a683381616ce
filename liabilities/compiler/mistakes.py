"""Mistakes in formulas, and the lines of source on which they stand."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import FrameType

from esg.core.errors import InputError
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
    """Find the formula that is being run."""
    frame: FrameType = sys._getframe(1)
    while frame.f_back and _is_machinery(frame.f_code.co_filename):
        frame = frame.f_back
    return Origin(frame.f_code.co_filename, frame.f_lineno, step)


@contextmanager
def locating(step: str = "") -> Iterator[None]:
    """Turn any exception into a `FormulaError` at the last line of the user's that led to it."""
    try:
        yield
    except FormulaError:
        raise
    except Exception as error:
        lines = [Origin(at.f_code.co_filename, n, step) for at, n in traceback.walk_tb(error.__traceback__)]
        lines = [line for line in lines if not _is_machinery(line.file) and "contextlib" not in line.file]
        theirs = [line for line in lines if not is_ours(line.file)]
        cause = str(error) if isinstance(error, Unsupported | InputError) else _describe(error)
        raise FormulaError(f"{(theirs or lines)[-1]}: {cause}") from error


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")
