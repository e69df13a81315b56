"""When to stop, and where to run."""

import math
import secrets
from collections.abc import Callable
from typing import Any

import attrs

from isframework.base import fields
from isframework.base.budget import worker_count
from isframework.base.errors import InputError


def _seed(value: Any) -> int:
    return secrets.randbits(32) if value is None else fields.whole(0)("seed", value)


def _workers(value: Any) -> int:
    if value is not None:
        return fields.whole(1, 1024)("workers", value)
    return worker_count()


@attrs.frozen(kw_only=True)
class Settings:
    """When to stop sampling, and where to run. These are the keyword arguments of `estimate`.

    Args:
        runs: Make this many runs, instead of stopping at a relative error.
        rel_error: Stop at this standard error over the estimate. With no `runs`, it is 0.01.
        seconds: Sample for this long, instead of stopping at a relative error.
        max_seconds: The time for sampling, and as much again for set-up and pilots. With no `runs`
            or `seconds`, it is 60.
        timeout: A bound on the whole call, compiling aside. The result is what there is by then.
        max_work: A budget in nominal seconds, which stops at the same run on every machine.
        seed: Fixes the result, on any number of workers. By default one is drawn, and reported.
        workers: The number of threads. By default, one a core.
        scheduler: The address of a Dask scheduler, to sample there instead of on threads.
        exact_check: Hold the sample against an exact solve where that is cheap, and otherwise
            against an independent pilot.
        check_data: Hold the answer against what measured times leave open. That takes one rough
            answer more for a log, and up to four for a histogram.
        progress: Called now and then with the share of the sampling that is done.

    Example:
        >>> isf.Settings(rel_error=0.05).target
        0.05
    """

    runs: int | None = fields.field(fields.whole(1), None)
    rel_error: float | None = fields.field(fields.positive, None)
    seconds: float | None = fields.field(fields.positive, None)
    max_seconds: float | None = fields.field(fields.positive, None)
    timeout: float | None = fields.field(fields.positive, None)
    max_work: float = math.inf
    seed: int = attrs.field(default=None, converter=_seed)
    workers: int = attrs.field(default=None, converter=_workers)
    scheduler: str | None = None
    exact_check: bool = True
    check_data: bool = True
    progress: Callable[[float], None] | None = None

    def __attrs_post_init__(self) -> None:
        rules = [name for name in ("runs", "rel_error", "seconds") if getattr(self, name)]
        if len(rules) > 1:
            raise InputError(f"{' and '.join(rules)} are different rules for stopping. Give one.")

    def keywords(self, **changes: Any) -> dict[str, Any]:
        """Return them for a call within the present one, whose budget bounds it, with `changes`."""
        return attrs.asdict(self, recurse=False) | {"timeout": None} | changes

    @property
    def target(self) -> float:
        """The relative error to stop at."""
        return self.rel_error or 0.01

    @property
    def budget(self) -> float:
        """The seconds that sampling may take."""
        return self.seconds or self.max_seconds or (math.inf if self.runs else 60.0)

    @property
    def setup_budget(self) -> float:
        """The seconds that set-up and pilots may take."""
        return self.max_seconds or (math.inf if self.runs or self.seconds else 60.0)
