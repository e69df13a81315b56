"""Tools for numba kernels: the decorators, fast random streams, and a clock without compiling.

A kernel sees only arrays, numbers and named tuples of them. It writes into arrays that it is given,
and returns a number. Then it can be cached on disk, and Ctrl-C reaches Python cleanly.
"""

from isframework.base.budget import Stopwatch
from isframework.base.compiled import (
    alias_table,
    inline,
    kernel,
    new_stream,
    pick,
    scratch,
    uniform,
    uniforms,
)

__all__ = [
    "Stopwatch",
    "alias_table",
    "inline",
    "kernel",
    "new_stream",
    "pick",
    "scratch",
    "uniform",
    "uniforms",
]
