"""Machine code on disk, beside numba's, so that a later run need not compile the same graph again."""

import hashlib
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite

from esg.core.jit import cache_folder

_DIGEST_BYTES = 32


@cache
def _compiler_digest() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(sources + llvmlite.__version__.encode()).hexdigest()[:16]


def cached(key: str, compile_code: Callable[[], bytes]) -> bytes:
    """Return the code stored under a key, or compile and store it. A damaged file is replaced."""
    path = cache_folder(_compiler_digest()) / f"{hashlib.sha256(key.encode()).hexdigest()}.o"
    with suppress(OSError):
        stored = path.read_bytes()
        code, digest = stored[:-_DIGEST_BYTES], stored[-_DIGEST_BYTES:]
        if hashlib.sha256(key.encode() + code).digest() == digest:
            return code
    code = compile_code()
    with suppress(OSError):  # Kernels work without a cache, as on a full disk.
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(code + hashlib.sha256(key.encode() + code).digest())
        Path(file.name).replace(path)
    return code
