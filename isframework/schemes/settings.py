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
    """The keyword arguments of `estimate`."""

    runs: int | None = fields.field(fields.whole(1), None)
    """Make this many runs, instead of stopping at a relative error."""
    rel_error: float | None = fields.field(fields.positive, None)
    """Stop at this standard error over the estimate. With no `runs`, it is 0.01."""
    seconds: float | None = fields.field(fields.positive, None)
    """Sample for this long, instead of stopping at a relative error."""
    max_seconds: float | None = fields.field(fields.positive, None)
    """The budget for sampling. With no `runs`, it is 60."""
    timeout: float | None = fields.field(fields.positive, None)
    """A bound on the whole call, compiling aside. The result is then what there is so far."""
    max_work: float = math.inf
    """A budget in nominal seconds, which stops at the same run on every machine."""
    seed: int = attrs.field(default=None, converter=_seed)
    workers: int = attrs.field(default=None, converter=_workers)
    scheduler: str | None = None
    """The address of a Dask scheduler, to run there instead of on threads."""
    exact_check: bool = True
    """Use the exact second moment where that is cheap."""
    progress: Callable[[float], None] | None = None
    """Called now and then with the share of the work that is done."""

    def __attrs_post_init__(self) -> None:
        rules = [name for name in ("runs", "rel_error", "seconds") if getattr(self, name)]
        if len(rules) > 1:
            raise InputError(f"{' and '.join(rules)} are different rules for stopping. Give one.")

    @property
    def target(self) -> float:
        return self.rel_error or 0.01

    @property
    def budget(self) -> float:
        return self.seconds or self.max_seconds or (math.inf if self.runs else 60.0)
