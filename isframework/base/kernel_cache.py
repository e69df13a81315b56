"""numba's disk cache, made safe against changed callees, failed writes and damaged files.

numba keys a kernel by its own file alone, though the code of every callee is compiled into it. And
it lists a kernel in the index before it writes the code, under a name that older code may have.
"""

import contextlib
import hashlib
import linecache
import types
from pathlib import Path
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

from isframework.base.structs import folding, lowering, routines
from isframework.base.structs.layout import StructClass, fields_of
from isframework.base.structs.reach import reached

_TRANSLATOR = b"".join(
    Path(str(module.__file__)).read_bytes() for module in (folding, lowering, routines)
)


class KernelCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _KeyedFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Whatever is wrong with the files, compiling again mends it.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):  # A full disk only costs the next run some time.
            super().save_overload(signature, compiled)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        digest = hashlib.sha256(_TRANSLATOR)
        for value in reached(self._py_func):
            digest.update(repr(_described(value)).encode())
        return signature, codegen.magic_tuple(), digest.hexdigest()


class _KeyedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Code is stored with its key, so that an index that points to other code is a miss."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, ((self._source_stamp, key), data))

    def load(self, key: Any) -> Any:
        stored_key, data = super().load(key) or (None, None)
        return data if stored_key == (self._source_stamp, key) else None


def _described(value: Any) -> Any:
    """What numba would compile of a value itself, apart from the values that it refers to."""
    if isinstance(value, types.CodeType):
        constants = [c for c in value.co_consts if not isinstance(c, types.CodeType | frozenset)]
        return value.co_code, value.co_names, value.co_varnames, constants
    if isinstance(value, StructClass):
        return value.__name__, fields_of(value), value.words, value.constants
    if isinstance(value, tuple | frozenset):
        return getattr(value, "_fields", ()), len(value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, int | float | complex | str | np.generic | np.dtype):
        return value
    if definition := getattr(value, "__dict__", {}).get("_defn"):
        # An intrinsic is plain Python, which may use anything in its file.
        linecache.checkcache(definition.__code__.co_filename)
        return linecache.getlines(definition.__code__.co_filename)
    return None
