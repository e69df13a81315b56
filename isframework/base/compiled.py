"""Compiling with numba, and the random streams and alias tables that kernels share."""

import contextlib
import functools
import gc
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.registry import CPUDispatcher

from isframework.base.arrays import Array, Rng
from isframework.base.budget import clock
from isframework.base.kernel_cache import KernelCache
from isframework.base.structs.routines import Pipeline, Routine

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R")

# Kernels allocate nothing, so they do without reference counts, which cost an atomic each call.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "pipeline_class": Pipeline}


def kernel(function: Callable[..., R]) -> Callable[..., R]:
    """Compile a `function` that runs without the GIL, and return it. Use it as a decorator.

    It is cached on disk if a folder is writable, and compiled again when anything that it calls
    has changed. It cannot allocate, so hand it arrays to write into.
    """
    dispatcher = numba.njit(**_OPTIONS)(function)
    if isinstance(dispatcher, CPUDispatcher):  # It is not if NUMBA_DISABLE_JIT is set.
        with contextlib.suppress(RuntimeError):
            dispatcher._cache = KernelCache(function)
    return cast(Callable[..., R], dispatcher)


def inline(function: F) -> F:
    """Compile a helper `function` into the kernels that call it, and return it. A decorator."""
    function.is_inlined = True  # type: ignore[attr-defined]
    return routine(function)


def routine(function: F) -> F:
    """As `inline`, for a `function` that is large or seldom called, and may stay a call."""
    return function if numba.config.DISABLE_JIT else cast(F, _Helper(function))


class _Helper:
    """A helper has no entry from Python, which saves compiling one. Such a call gets a twin."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self._numba_type_ = function, Routine(function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if "twin" not in vars(self):
            options = {"error_model": "numpy", "boundscheck": True, "pipeline_class": Pipeline}
            self.twin = numba.njit(**options)(self.py_func)
        return self.twin(*arguments, **keywords)

    def __reduce__(self) -> str:
        return str(self.py_func.__qualname__)


def scratch(*shape: int, dtype: type = float) -> Array:
    """Return zeros of this `shape` and `dtype`, for a kernel to work in.

    They are padded, because two threads that write to one cache line run at half speed.
    """
    padded: Array = np.zeros(math.prod(shape) + 64, dtype=dtype)
    return padded[32:-32].reshape(shape)


def new_stream(rng: Rng, *count: int) -> Array:
    """Return a stream for `uniform`, or `count` of them for `uniforms`, seeded from `rng`."""
    stream = scratch(4, *count, dtype=np.uint64)
    stream[:] = rng.integers(1, 2**64, size=stream.shape, dtype=np.uint64)
    return stream


@inline
def _xoshiro(a: Any, b: Any, c: Any, d: Any) -> tuple[float, Any, Any, Any, Any]:
    """A number in [0, 1) and the next state, by xoshiro256+ (Blackman and Vigna, 2021)."""
    point = float(np.int64((a + d) >> np.uint64(11))) * 2.0**-53
    c, d = c ^ a, d ^ b
    return (
        point,
        a ^ d,
        b ^ c,
        c ^ (b << np.uint64(17)),
        (d << np.uint64(45)) | (d >> np.uint64(19)),
    )


@inline
def uniform(stream: Array) -> float:
    """Return the next number in [0, 1) of a `stream` from `new_stream`, and advance it."""
    point, stream[0], stream[1], stream[2], stream[3] = _xoshiro(
        stream[0], stream[1], stream[2], stream[3]
    )
    return point


def _ziggurat(layers: int = 256, edge: float = 7.69711747013105) -> Array:
    """The widths of the layers of equal area under exp(−x), from the base up."""
    widths, area = [edge + 1, edge], (edge + 1) * math.exp(-edge)
    for _ in range(layers - 2):
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


_WIDTHS = _ziggurat()
_HEIGHTS = np.exp(-_WIDTHS)


@inline
def exponential(stream: Array) -> float:
    """Return a standard exponential from a `stream`, by Marsaglia and Tsang's (2000) ziggurat."""
    passed = 0.0
    while True:
        point = uniform(stream) * 256
        layer = int(point) & 255
        level: float = (point - layer) * _WIDTHS[layer]
        if level < _WIDTHS[layer + 1]:
            return passed + level
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + 1]
        if layer == 0:
            passed += _WIDTHS[1]
        elif low + uniform(stream) * (high - low) < math.exp(-level):
            return passed + level


@inline
def uniforms(streams: Array, out: Array) -> None:
    """Fill `out` with numbers in [0, 1), each from its own of the `streams`, so it vectorises."""
    a, b, c, d = streams[0], streams[1], streams[2], streams[3]
    for i in range(len(out)):
        out[i], a[i], b[i], c[i], d[i] = _xoshiro(a[i], b[i], c[i], d[i])


def alias_table(probabilities: Array) -> tuple[Array, Array]:
    """Return Walker's tables `keep` and `other` for each row of `probabilities`, for `pick`.

    A column that is drawn evenly is kept with the probability in `keep`, or else gives way to the
    one in `other`.
    """
    keep = np.array(probabilities * probabilities.shape[1], order="C")
    other = np.empty(keep.shape, dtype=np.int32)
    _pair_columns(keep, other, np.empty(keep.shape[1], dtype=np.int32))
    return keep, other


@inline
def pick(keep: Array, other: Array, row: int, stream: Array) -> int:
    """Return a column drawn by `stream` from one `row` of the alias tables `keep` and `other`."""
    point = uniform(stream) * keep.shape[1]
    column = int(point)
    alias = other[row, column]
    return column if point - column < keep[row, column] else int(alias)


@kernel
def _pair_columns(keep: Array, other: Array, order: Array) -> None:
    width = keep.shape[1]
    for row in range(len(keep)):
        light, heavy = 0, width  # order[:light] are under 1, and order[heavy:] are not
        for column in range(width):
            if keep[row, column] < 1:
                order[light] = column
                light += 1
            else:
                heavy -= 1
                order[heavy] = column
        done = 0
        while done < heavy < width:
            taker, giver = order[done], order[heavy]
            other[row, taker] = giver
            keep[row, giver] -= 1 - keep[row, taker]
            done += 1
            heavy += keep[row, giver] < 1
        for place in range(done, width):
            other[row, order[place]] = order[place]


class _PauseWhileCompiling(event.Listener):  # type: ignore[misc]
    """The clock stands still. So does the collector of cycles, which takes a fifth of the time."""

    depth, was_collecting = 0, False

    def on_start(self, _: object) -> None:
        clock.pause()
        self.was_collecting, self.depth = self.was_collecting or gc.isenabled(), self.depth + 1
        gc.disable()

    def on_end(self, _: object) -> None:
        clock.resume()
        self.depth -= 1
        if self.was_collecting and not self.depth:
            self.was_collecting = False
            gc.enable()


event.register("numba:compiler_lock", _PauseWhileCompiling())
