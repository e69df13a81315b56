"""Tools for numba kernels: the decorators, fast random streams, and a clock without compiling.

A kernel sees only arrays, numbers and named tuples of them. It writes into arrays that it is given,
and returns a number. Then it can be cached on disk, and Ctrl-C reaches Python cleanly.
"""

from isframework.base.budget import Stopwatch
from isframework.base.compiled import (
    alias_table,
    exponential,
    inline,
    kernel,
    new_stream,
    pick,
    routine,
    scratch,
    uniform,
    uniforms,
)
from isframework.base.structs.layout import Fixed, Floats, Hidden, Ints, Singles
from isframework.base.structs.lowering import address_of, copy_bytes, singles_at, view

__all__ = [
    "Fixed",
    "Floats",
    "Hidden",
    "Ints",
    "Singles",
    "Stopwatch",
    "address_of",
    "alias_table",
    "copy_bytes",
    "exponential",
    "inline",
    "kernel",
    "new_stream",
    "pick",
    "routine",
    "scratch",
    "singles_at",
    "uniform",
    "uniforms",
    "view",
]
