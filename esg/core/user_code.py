"""Classes that users write in their own Python files, and their mistakes reported by file and line."""

import ast
import builtins
import functools
import hashlib
import inspect
import linecache
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from esg.core.errors import InputError, suggest
from esg.core.spec import Spec

_SOURCE = "__tailcube_source__"
_OUR_PACKAGES = ("esg", "assets", "liabilities", "reports", "runs")

Sources = tuple[tuple[str, str], ...]
"""The path and the text of a user's Python file, and then those of the modules beside it that it imports."""


def read_sources(file: Path, read: Callable[[Path], str]) -> Sources:
    """Read a Python file, and every module in its folder that it imports, directly or not."""
    files, sources = [file], []
    for path in files:
        text = read(path)
        sources.append((str(path), text))
        for name in _imported_names(text, str(path)):
            beside = file.with_name(f"{name}.py")
            if name not in _OUR_PACKAGES and beside not in files and beside.is_file():
                files.append(beside)
    return tuple(sources)


def _imported_names(text: str, file: str) -> Iterator[str]:
    with reporting_mistakes(file):
        tree = ast.parse(text, file)
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module


def load_class(sources: Sources, name: str) -> type:
    """Run the first of `sources`, unless it has been run already, and return its class `name`."""
    module = _module(sources)
    found = getattr(module, name, None)
    if not isinstance(found, type):
        own = [key for key, value in vars(module).items() if isinstance(value, type) and _is_loaded(value)]
        raise InputError(f"{module.__file__}: has no class '{name}'; {suggest(name, own)}")
    return found


def forget_loaded_files() -> None:
    """Have each file run again when it is next needed, since the data that it reads may have changed."""
    _module.cache_clear()


@functools.cache
def _module(sources: Sources) -> ModuleType:
    """Run the first file. Its imports of the others run their text, and bypass Python's own caches."""
    by_name = {Path(file).stem: (file, text) for file, text in sources}
    prefix = "tailcube_formulas_" + hashlib.sha256(repr(sources).encode()).hexdigest()[:16]
    modules: dict[str, ModuleType] = {}

    def import_module(name: str, *arguments: Any, **options: Any) -> ModuleType:
        if name in by_name and name not in _OUR_PACKAGES:
            return modules.get(name) or run(name)
        return builtins.__import__(name, *arguments, **options)

    def run(name: str) -> ModuleType:
        file, text = by_name[name]
        module = modules[name] = ModuleType(f"{prefix}_{name}")
        own_builtins = vars(builtins) | {"__import__": import_module}
        vars(module).update({"__file__": file, "__builtins__": own_builtins, _SOURCE: sources})
        sys.modules[module.__name__] = module  # pydantic looks there for the names in annotations.
        linecache.cache[file] = len(text), None, text.splitlines(keepends=True), file
        with reporting_mistakes(file):
            exec(compile(text, file, "exec", dont_inherit=True), vars(module))
        return module

    return run(next(iter(by_name)))


def _is_loaded(cls: type) -> bool:
    return hasattr(sys.modules.get(cls.__module__), _SOURCE)


def pickled_with_source(spec: Spec) -> tuple[Any, ...] | None:
    """How to pickle an instance of a loaded class, so that a worker needs no file. None for other classes."""
    cls = type(spec)
    if not _is_loaded(cls):
        return None
    sources = getattr(sys.modules[cls.__module__], _SOURCE)
    return _new_instance, (sources, cls.__name__), spec.__getstate__()


def _new_instance(sources: Sources, name: str) -> object:
    return object.__new__(load_class(sources, name))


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
