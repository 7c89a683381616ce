"""numba's cache of compiled code, with checksums, so that a damaged entry is compiled again."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_DIGEST_BYTES = 32


class _CheckedFiles(IndexDataCacheFile):
    """Damaged machine code would crash the process or give wrong numbers, so it is never unpickled."""

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # Unpickling damaged bytes can raise anything.
            return {}

    def save(self, key: Any, data: Any) -> None:
        with suppress(OSError):  # The kernel works without a cache, as on a full disk.
            super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        """Two processes can give one file name to different signatures, so each file holds its own key."""
        stored_key, data = super().load(key) or (None, None)
        return data if stored_key == key else None

    def _save_data(self, name: str, data: Any) -> None:
        pickled = self._dump(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(pickled + hashlib.sha256(pickled).digest())

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        pickled, digest = stored[:-_DIGEST_BYTES], stored[-_DIGEST_BYTES:]
        return pickle.loads(pickled) if hashlib.sha256(pickled).digest() == digest else None


class CheckedCache(FunctionCache):
    """The cache of one function, in the folder that `numba.config.CACHE_DIR` names."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)
