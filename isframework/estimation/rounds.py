"""Several samples that grow side by side, in rounds, for a result that is made from them all."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import attrs

from isframework.base.arrays import Array, Rng
from isframework.base.budget import budget, checkpoint, in_parallel, time_left
from isframework.base.errors import OutOfTimeError
from isframework.estimation import cluster, runner
from isframework.estimation.diagnostics import Diagnostics
from isframework.estimation.tally import Tally
from isframework.measures.means import Value
from isframework.measures.sampler import Sampler
from isframework.schemes.results import Status
from isframework.schemes.settings import Settings

_STATUSES: tuple[Status, ...] = "ok", "incomplete", "unreliable"
_LEAST_RUNS, _AMPLE_RUNS, _MOST_DOUBLINGS = 64, 10**6, 3


class Verdict(NamedTuple):
    """Whether a result, or a part of one, can be believed."""

    status: Status = "ok"
    warnings: tuple[str, ...] = ()
    interrupted: bool = False

    @classmethod
    def cut_short(cls, cause: BaseException, goal: str) -> Self:
        """That of work which Ctrl-C or the end of its time stopped before some `goal`."""
        if isinstance(cause, KeyboardInterrupt):
            return cls("incomplete", (f"Interrupted before {goal}.",), True)
        flag = "--timeout" if time_left() <= 0 else "--max-seconds"
        return cls("incomplete", (f"The time ran out before {goal}. Raise {flag}.",))

    def __or__(self, other: "Verdict") -> "Verdict":
        """The worse of two, with the warnings of both."""
        return Verdict(
            max(self.status, other.status, key=_STATUSES.index),
            tuple(dict.fromkeys([*self.warnings, *other.warnings])),
            self.interrupted or other.interrupted,
        )


@attrs.define(eq=False)
class Sample:
    """The runs of a sampler so far. It is not `is_judged` if a larger sample vouches for it."""

    sampler: Sampler
    is_judged: bool = True
    tally: Tally = attrs.Factory(Tally)
    _doublings: int = 0

    @property
    def work(self) -> float:
        """In nominal seconds."""
        return self.tally.steps * self.sampler.step_cost

    @property
    def value(self) -> Value:
        if not self.tally.hits:
            return Value(-math.inf, math.inf)
        return self.sampler.conclude(self.tally.means)

    @property
    def doubt(self) -> str | None:
        """Why its error bars cannot be believed, if they cannot."""
        if not self.is_judged:
            return None
        diagnostics = Diagnostics(self.sampler)
        return diagnostics.too_few(self.tally) or diagnostics.doubt(self.tally)

    def growth(self, for_error: float) -> float:
        """The factor to grow by. One in doubt is doubled a few times, in case its tail settles."""
        least = max(_LEAST_RUNS, self.sampler.least_runs * self.is_judged)
        growth = max(for_error, least / self.tally.runs)
        if growth <= 1 and self._doublings < _MOST_DOUBLINGS and self.doubt:
            self._doublings += 1
            return 2.0
        return growth


def extend(samples: Sequence[Sample], runs: Sequence[int], settings: Settings, rng: Rng) -> None:
    """Add so many `runs` to each sample. What was made is kept if the work is stopped."""
    tasks = [(*pair, int(rng.integers(2**53))) for pair in zip(samples, runs, strict=True)]
    tasks = [task for task in tasks if task[1]]
    threads, patience = -(-settings.workers // max(len(tasks), 1)), min(time_left(), 3600) + 60

    def run(task: tuple[Sample, int, int], halt: Array) -> None:
        sample, count, seed = task
        pool: runner.Pool = (
            cluster.ClusterPool(sample.sampler, seed, settings.scheduler, patience)
            if settings.scheduler
            else runner.ThreadPool(sample.sampler, seed, threads)
        )
        before = sample.tally
        with contextlib.closing(pool):
            for added in runner.tallies(sample.sampler, pool, count, lambda _: math.inf):
                if halt[0]:
                    return
                sample.tally = before + added if added else sample.tally

    in_parallel(run, tasks)


def extend_by_work(samples: Sequence[Sample], work: float, settings: Settings, rng: Rng) -> None:
    """Give all the samples as many runs, until they have cost about `work` nominal seconds."""
    while (spent := sum(sample.work for sample in samples)) < 0.7 * work:
        if (runs := samples[0].tally.runs) > _AMPLE_RUNS:
            return
        more = math.ceil(runs * min(work / max(spent, 1e-9) - 1, 15)) or 4
        extend(samples, [more] * len(samples), settings, rng)


def refine(
    samples: Sequence[Sample],
    growths: Callable[[], Sequence[float]],
    settings: Settings,
    rng: Rng,
    goal: str,
) -> Verdict:
    """Grow some samples until none needs to, or as far as the `settings` say instead.

    Args:
        samples: Each has some runs.
        growths: Gives the factor by which each must still grow for its errors to be small enough.
        settings: With `runs`, each sample gets that many. With `seconds`, they grow for that long.
        rng: The only source of randomness.
        goal: What they grow for, to follow "The time ran out before".
    """
    try:
        with budget(settings.budget):
            while True:
                wanted = growths()
                if settings.seconds:
                    wanted = [2 * growth / max(wanted) for growth in wanted]
                factors = [one.growth(growth) for one, growth in zip(samples, wanted, strict=True)]
                runs = [
                    max(settings.runs - one.tally.runs, 0)
                    if settings.runs
                    else math.ceil(one.tally.runs * min(1.1 * factor - 1, 2)) * (factor > 1)
                    for one, factor in zip(samples, factors, strict=True)
                ]
                if not any(runs):
                    return Verdict()
                if sum(one.work for one in samples) >= settings.max_work:
                    raise OutOfTimeError
                checkpoint("Sampling", 1 / max(*factors, 1))
                extend(samples, runs, settings, rng)
    except (OutOfTimeError, KeyboardInterrupt) as cause:
        is_due = settings.seconds and isinstance(cause, OutOfTimeError) and time_left() > 0
        return Verdict() if is_due else Verdict.cut_short(cause, goal)
