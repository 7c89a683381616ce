"""Compilation and caching of numba kernels.

numba's cache detects a change to a kernel's own file, but not to a function imported from another file.
Each kernel is therefore cached in a folder named by a hash of its module and of the tailcube modules that
it imports.
"""

import functools
import hashlib
import logging
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import platformdirs
from numba.core import event

from esg.core.kernel_cache import CheckedCache

_F = TypeVar("_F", bound=Callable[..., Any])
_ROOT = Path(__file__).parents[2]
_PACKAGES = ("esg", "assets", "liabilities")
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}  # An unused C wrapper only slows compilation.
_OUR_IMPORT = re.compile(rf"^from ((?:{'|'.join(_PACKAGES)})\.[\w.]+) import".encode(), re.MULTILINE)

# These versions of LLVM test two rows for overlap once for a whole outer loop. Where a step reads row k and
# writes row k + 1 of one array, that test always fails and the scalar loop runs, three times slower.
if 18 <= llvmlite.binding.llvm_version_info[0] <= 22:
    llvmlite.binding.set_option("tailcube", "-hoist-runtime-checks=false")


class _CompileNotice(event.Listener):
    """Logs one message when compilation starts, to explain the delay."""

    logged = False

    def on_start(self, started: Any) -> None:
        source = Path(started.data["dispatcher"].py_func.__code__.co_filename)
        if not self.logged and any(source.is_relative_to(_ROOT / package) for package in _PACKAGES):
            self.logged = True
            logging.getLogger("tailcube").info("Compiling kernels for this machine. Later runs reuse them.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def inline(function: _F) -> _F:
    """Compile a scalar function that is inlined into its caller's loop, so that the loop can vectorise.

    Calling it directly from Python would crash the interpreter. Use its `py_func`, or call it from a
    kernel.
    """
    return cast(_F, numba.njit(**_OPTIONS, forceinline=True, no_cpython_wrapper=True)(function))


def kernel(function: _F) -> _F:
    """Compile a function of arrays, cache it on disk, and run it without the global interpreter lock.

    `fastmath` is off, so that a scenario's result is the same in a vectorised loop and in a scalar one.
    """
    compiled = numba.njit(**_OPTIONS, nogil=True)(function)
    cache_on_disk(compiled, _digest(Path(function.__code__.co_filename)))
    return cast(_F, compiled)


def cache_folder(name: str) -> Path:
    """A folder of the kernel cache, which is the user's own or `NUMBA_CACHE_DIR`."""
    return Path(numba.config.CACHE_DIR or platformdirs.user_cache_path("tailcube"), name)


def cache_on_disk(compiled: Any, folder: str) -> None:
    """Keep a numba function's machine code in `folder` of the kernel cache. A damaged entry is rebuilt."""
    configured = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = os.fspath(cache_folder(folder))
    try:
        compiled._cache = CheckedCache(compiled.py_func)
    except (RuntimeError, AttributeError):
        pass  # Nowhere is writable, or NUMBA_DISABLE_JIT is set: the kernel works without a cache.
    finally:
        numba.config.CACHE_DIR = configured


@functools.cache
def _source(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""


@functools.cache
def _digest(module: Path) -> str:
    found = [module]
    for path in found:
        for name in _OUR_IMPORT.findall(_source(path)):
            imported = _ROOT.joinpath(*name.decode().split(".")).with_suffix(".py")
            if imported not in found:
                found.append(imported)
    return hashlib.sha256(b"".join(map(_source, found))).hexdigest()[:16]
