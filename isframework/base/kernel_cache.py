"""numba's disk cache, made safe against changed callees and damaged files.

numba keys a kernel by its own file alone, though the code of every callee is compiled into it.
"""

import contextlib
import hashlib
import types
from collections.abc import Iterator
from typing import Any

from numba.core.caching import FunctionCache


class KernelCache(FunctionCache):  # type: ignore[misc]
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


def _ingredients(function: Any, seen: set[Any]) -> Iterator[str]:
    """The code of a function, and of the compiled functions and the constants that it names."""
    seen.add(function)
    codes = [function.__code__]
    yield repr(function.__defaults__)
    for code in codes:
        codes += [c for c in code.co_consts if isinstance(c, types.CodeType)]
        constants = [c for c in code.co_consts if not isinstance(c, types.CodeType)]
        yield repr((code.co_code, code.co_names, constants))
        found = [function.__globals__.get(name) for name in code.co_names]
        modules = [value for value in found if isinstance(value, types.ModuleType)]
        for value in found + [
            vars(module).get(name) for module in modules for name in code.co_names
        ]:
            if isinstance(value, int | float | tuple):
                yield repr(value)
            elif (callee := getattr(value, "__dict__", {}).get("py_func")) and callee not in seen:
                yield from _ingredients(callee, seen)
