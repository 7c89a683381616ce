"""Classes that users write in their own Python files, and their mistakes reported by file and line."""

import functools
import hashlib
import inspect
import linecache
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

from esg.core.errors import InputError, suggest
from esg.core.spec import Spec

_SOURCE = "__tailcube_source__"


def load_class(text: str, file: str, name: str) -> type:
    """Run `text` as the Python file `file`, once for each text, and return its class `name`."""
    module = _module(text, file)
    found = getattr(module, name, None)
    if not isinstance(found, type):
        own = [key for key, value in vars(module).items() if isinstance(value, type) and _is_loaded(value)]
        raise InputError(f"{file}: has no class '{name}'; {suggest(name, own)}")
    return found


@functools.cache
def _module(text: str, file: str) -> ModuleType:
    module = ModuleType("tailcube_formulas_" + hashlib.sha256(repr((text, file)).encode()).hexdigest()[:16])
    vars(module).update({"__file__": file, _SOURCE: (text, file)})
    sys.modules[module.__name__] = module  # pydantic looks there for the names in annotations.
    linecache.cache[file] = len(text), None, text.splitlines(keepends=True), file
    with reporting_mistakes(file):
        exec(compile(text, file, "exec", dont_inherit=True), vars(module))
    return module


def _is_loaded(cls: type) -> bool:
    return hasattr(sys.modules.get(cls.__module__), _SOURCE)


def pickled_with_source(spec: Spec) -> tuple[Any, ...] | None:
    """How to pickle an instance of a loaded class, so that a worker needs no file. None for other classes."""
    cls = type(spec)
    if not _is_loaded(cls):
        return None
    source = getattr(sys.modules[cls.__module__], _SOURCE)
    return _new_instance, (*source, cls.__name__), spec.__getstate__()


def _new_instance(text: str, file: str, name: str) -> object:
    return object.__new__(load_class(text, file, name))


def place_of(function: Any) -> str:
    """The file and the line at which a function is defined."""
    code = inspect.unwrap(function).__code__
    return f"{code.co_filename}, line {code.co_firstlineno}"


@contextmanager
def reporting_mistakes(file: str) -> Iterator[None]:
    """Turn an exception raised by the code in `file` into an `InputError` that gives its last line there."""
    try:
        yield
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from error
    except (Exception, SystemExit) as error:
        frames = traceback.walk_tb(error.__traceback__)
        lines = [line for frame, line in frames if frame.f_code.co_filename == file]
        if not lines:
            raise
        raise InputError(f"{file}, line {lines[-1]}: {_cause(error)}") from error


def _cause(error: BaseException) -> str:
    message = str(error).strip().partition("\n")[0]
    if isinstance(error, InputError):
        return message
    if message.startswith("The truth value of an array"):
        return (
            "if, and, or, min and max cannot test a value that differs between scenarios; use np.where, "
            "&, |, np.minimum and np.maximum"
        )
    if isinstance(error, AttributeError) and error.name and error.obj is not None:
        known = [name for name in dir(error.obj) if not name.startswith("_")]
        return f"there is no '{error.name}'; {suggest(error.name, known)}"
    return f"{type(error).__name__}: {message}"
