"""One budget for all long work. It shows progress, stops the work in time, and lends threads."""

import contextlib
import functools
import math
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

import attrs
import numpy as np

from isframework.base import fields
from isframework.base.arrays import Array
from isframework.base.errors import OutOfTimeError

T = TypeVar("T")
R = TypeVar("R")
P = ParamSpec("P")

Watcher = Callable[[str, float | None], None]
"""Is told what is being done, and the share of it that is done if that is known."""


class PausableClock:
    """A clock that stands still while any thread is compiling, or loading compiled code."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0
        self._since = self._paused = 0.0

    def pause(self) -> None:
        with self._lock:
            self._depth += 1
            if self._depth == 1:
                self._since = time.perf_counter()

    def resume(self) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0:
                self._paused += time.perf_counter() - self._since

    def now(self) -> float:
        return (self._since if self._depth else time.perf_counter()) - self._paused


clock = PausableClock()


class Stopwatch:
    """Measures the seconds since it was made, less the time spent compiling.

    Example:
        >>> Stopwatch().seconds < 60
        True
    """

    def __init__(self) -> None:
        self._start = clock.now()

    @property
    def seconds(self) -> float:
        """The time so far."""
        return clock.now() - self._start


@attrs.frozen
class _Budget:
    deadline: float = math.inf
    workers: int | None = None
    watcher: Watcher | None = None


_current: ContextVar[_Budget] = ContextVar("budget", default=_Budget())  # noqa: B039


@contextlib.contextmanager
def budget(
    seconds: float | None = None, *, workers: int | None = None, watcher: Watcher | None = None
) -> Iterator[None]:
    """Bound the work in a `with` block. An inner budget never outlasts an outer one.

    Args:
        seconds: After this long, compiling aside, `checkpoint` raises `OutOfTimeError`.
        workers: The threads that `in_parallel` uses. By default, one a core.
        watcher: Called with the name of the task and the share that is done, or None.

    Example:
        >>> with isf.budget(5):
        ...     isf.time_left() <= 5
        True
    """
    outer = _current.get()
    deadline = outer.deadline if seconds is None else min(outer.deadline, clock.now() + seconds)
    token = _current.set(_Budget(deadline, workers or outer.workers, watcher or outer.watcher))
    try:
        yield
    finally:
        _current.reset(token)


def within_timeout(call: Callable[P, R]) -> Callable[P, R]:
    """Put the whole of a call, loading too, under the budget of its keyword `timeout`."""

    @functools.wraps(call)
    def bounded(*arguments: P.args, **keywords: P.kwargs) -> R:
        timeout = keywords.get("timeout")
        with budget(None if timeout is None else fields.positive("timeout", timeout)):
            return call(*arguments, **keywords)

    return bounded


def time_left() -> float:
    """Return the seconds that remain of the present `budget`, or inf if there is none."""
    return _current.get().deadline - clock.now()


def checkpoint(task: str | None = None, share: float | None = None) -> None:
    """Show progress, and stop if time is up. Long loops call it several times a second.

    Args:
        task: What is being done, in words. None leaves the display as it is.
        share: How much of that task is done, from 0 to 1, if that is known.

    Raises:
        OutOfTimeError: If the present `budget` is spent.
    """
    if task and (watcher := _current.get().watcher):
        watcher(task, share)
    if time_left() <= 0:
        raise OutOfTimeError("the time ran out before there was an answer. Raise --timeout.")


def worker_count() -> int:
    """The threads of the present budget."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _current.get().workers or cores or 1


def in_parallel(work: Callable[[T, Array], R], tasks: Iterable[T]) -> list[R]:
    """Run tasks on the budget's threads, and give them up at Ctrl-C or when time is out.

    Args:
        work: Called with a task and `halt`. When `halt[0]` is set, it should return soon.
        tasks: For a seed to fix the result, neither their number nor their random streams may
            depend on the number of threads.

    Returns:
        The results, in the order of the tasks.

    Example:
        >>> isf.in_parallel(lambda task, halt: task**2, [1, 2, 3])
        [1, 4, 9]
    """
    halt, pool = np.zeros(1, dtype=np.uint8), ThreadPoolExecutor(worker_count())
    try:
        futures = [pool.submit(work, task, halt) for task in tasks]
        for future in futures:
            while not wait([future], timeout=0.1).done:
                checkpoint()
            future.result()
        return [future.result() for future in futures]
    finally:
        halt[0] = 1
        pool.shutdown(wait=False, cancel_futures=True)
