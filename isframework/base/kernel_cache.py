"""numba's disk cache, made safe against changed callees, failed writes and damaged files.

numba keys a kernel by its own file alone, though the code of every callee is compiled into it. And
it lists a kernel in the index before it writes the code, under a name that older code may have.
"""

import contextlib
import hashlib
import linecache
import types
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile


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
        digest = hashlib.sha256("\n".join(_ingredients(self._py_func, set())).encode())
        return super()._index_key(signature, codegen), digest.hexdigest()


class _KeyedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Code is stored with its key, so that an index that points to other code is a miss."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, ((self._source_stamp, key), data))

    def load(self, key: Any) -> Any:
        stored_key, data = super().load(key) or (None, None)
        return data if stored_key == (self._source_stamp, key) else None


def _ingredients(function: Any, seen: set[Any]) -> Iterator[str]:
    """The code of a function, and all that numba would compile into it."""
    seen.add(function)
    codes = [function.__code__]
    values = [function.__defaults__, *(cell.cell_contents for cell in function.__closure__ or ())]
    for code in codes:
        codes += [c for c in code.co_consts if isinstance(c, types.CodeType)]
        constants = [c for c in code.co_consts if not isinstance(c, types.CodeType)]
        yield repr((code.co_code, code.co_names, constants))
        found = [function.__globals__.get(name) for name in code.co_names]
        modules = [value for value in found if isinstance(value, types.ModuleType)]
        values += found + [vars(module).get(name) for module in modules for name in code.co_names]
    for value in values:
        members = getattr(value, "__dict__", {})
        if isinstance(value, tuple):
            yield repr((getattr(value, "_fields", ()), len(value)))
            values += value
        elif isinstance(value, np.ndarray):
            yield repr((value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()))
        elif isinstance(value, int | float | complex | str | np.generic | np.dtype):
            yield repr(value)
        elif "py_func" in members and members["py_func"] not in seen:
            yield from _ingredients(members["py_func"], seen)
        elif "_defn" in members and (file := members["_defn"].__code__.co_filename) not in seen:
            seen.add(file)  # An intrinsic is plain Python, which may use anything in its file.
            linecache.checkcache(file)
            yield from linecache.getlines(file)
