"""`size`: the setting at which an answer just meets a target."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from isframework.api.resample import resample_count
from isframework.base import fields
from isframework.base.budget import Stopwatch, budget, within_timeout
from isframework.base.errors import InputError
from isframework.loading.files import Source
from isframework.loading.schemes import make_scheme
from isframework.questions.problem import Problem
from isframework.report.sizing import Sizing
from isframework.schemes.scheme import Scheme
from isframework.schemes.settings import Settings
from isframework.study.sizing.grid import Draft, SearchGrid
from isframework.study.sizing.trials import Trials


@within_timeout
def size(
    problem: Problem | Source,
    path: str,
    target: float,
    *,
    between: Sequence[float] | None = None,
    scheme: str | os.PathLike[str] | Scheme = "auto",
    options: Mapping[str, Any] | None = None,
    rel_error: float = 0.003,
    max_seconds: float = 60.0,
    timeout: float | None = None,
    resample: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
) -> Sizing:
    """Find the setting of one number at which the answer just meets a target.

    That is the least capacity, level, server count, service rate or promised time, or the greatest
    arrival rate: the trials show which way is better. A real number is found to 1%. Ctrl-C returns
    what there is so far.

    Args:
        problem: A `Problem`, or anything that `load` takes. As it stands it may be unstable, or
            lack the capacity that is sought.
        path: The number to vary, as `Problem.replace` takes it.
        target: What a probability or a fraction must be at or below, or a mean at or above.
        between: The least and the greatest setting to consider.
        scheme: What `estimate` answers each trial with.
        options: The options of a scheme that is given by name.
        rel_error: The finest error of a trial. Most are far rougher.
        max_seconds: The time that one trial may sample for, and as much again for its pilots.
        timeout: A bound on the whole call, compiling aside.
        resample: Repeat on this many resamples of the `empirical` data, and add `resampled`.
        seed: Fixes the result. By default one is drawn, and reported.
        workers: The number of threads. By default, one a core.

    Returns:
        A `Sizing`. Read its `status` and `warnings` before its `setting`.

    Example:
        >>> model = {"kind": "tandem", "arrival": 0.8, "service": [1]}
        >>> isf.size({"model": model, "event": {"kind": "loss"}}, "model.capacity", 1e-9).setting
        86
    """
    draft = Draft.of(problem)
    settings = Settings(
        rel_error=rel_error, max_seconds=max_seconds, timeout=timeout, seed=seed, workers=workers
    )
    target = _read_target(target, draft)
    grid, method = SearchGrid.of(draft, path, between), make_scheme(scheme, options)
    if resample is not None:
        resample_count(draft.alone, resample)
    with budget(workers=settings.workers):
        clock, trials = Stopwatch(), Trials(draft, path, target, grid, method, settings)
        result = trials.held_to_data(trials.sizing())
        if resample is not None and result.setting is not None and not result.interrupted:
            result = attrs.evolve(result, resampled=trials.on_resamples(result.setting, resample))
    return attrs.evolve(result, seconds=clock.seconds)


def _read_target(target: Any, draft: Draft) -> float:
    quantity, value = draft.event.answer_quantity, fields.number("target", target)
    if quantity.is_probability and not 0 < value < 1:
        percent = f" For {value:g}%, write {value / 100:g}." * (1 <= value < 100)
        raise InputError(
            f"the target for the {quantity.words} must be above 0 and below 1, such as 1e-6, not "
            f"{value:g}.{percent}"
        )
    if not 0 < value < math.inf:
        raise InputError(
            f"the target for the {quantity.words} must be a positive number, such as 1e6, not "
            f"{value:g}."
        )
    return value
