"""`explain`."""

import contextlib
import math
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from isframework.api.bursts import fits_behind, with_modes
from isframework.api.estimate import estimate
from isframework.api.exact import exact
from isframework.api.stations import stations_of
from isframework.api.tail import LEARNER, has_curve, is_learner, tail
from isframework.base.budget import Stopwatch, budget, checkpoint, within_timeout
from isframework.base.errors import InputError, OutOfTimeError, SolverError
from isframework.base.storage import write_whole
from isframework.estimation.clocks.guided import GuidedClocks
from isframework.estimation.clocks.ways import routes_of
from isframework.estimation.elasticities import Differences, counts, times_and_rates
from isframework.estimation.neighbours import Neighbours
from isframework.estimation.preparation import objection_to, tuned
from isframework.estimation.rounds import Verdict, extend_by_work
from isframework.estimation.runner import stream
from isframework.loading import saved
from isframework.loading.files import Source
from isframework.loading.problems import load
from isframework.loading.schemes import make_scheme
from isframework.measures.means import Value
from isframework.models.capabilities import fullest_form
from isframework.questions.customers import Loss
from isframework.questions.problem import Problem
from isframework.report import wording
from isframework.report.explanation import Elasticity, Explanation, Increment, Station, Way
from isframework.schemes.results import Estimate
from isframework.schemes.scheme import Scheme
from isframework.schemes.settings import Settings


@within_timeout
def explain(
    problem: Problem | Source,
    scheme: str | os.PathLike[str] | Scheme = "auto",
    options: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    engine: str | None = None,
    save_scheme: str | os.PathLike[str] | None = None,
    resample: int | None = None,
    **keywords: Any,
) -> Explanation:
    """Answer a problem, and find what the answer depends on and how the event comes about.

    Args:
        problem: A `Problem`, or anything that `load` takes.
        scheme: As in `estimate`. The ways to the event are always found by `twisted`.
        options: The options of a scheme that is given by name.
        out: An HTML file to write it all to, with the whole `tail` too.
        engine: As in `estimate`.
        save_scheme: As in `estimate`.
        resample: As in `estimate`.
        keywords: The fields of `Settings`. The largest elasticity has about the `rel_error` of the
            answer, and the factor of a step five times that.

    Returns:
        An `Explanation`. Read its `status` first.

    Example:
        >>> model = {"kind": "tandem", "arrival": 1, "service": [2], "capacity": [8]}
        >>> result = isf.explain({"model": model, "event": {"kind": "loss"}}, seed=1)
        >>> [(step.path, round(step.factor, 2)) for step in result.steps]
        [('model.servers.1', 0.01), ('model.capacity.1', 0.5)]
    """
    settings, clock, problem = Settings(**keywords), Stopwatch(), load(problem)
    if out is not None and (Path(out).is_dir() or not Path(out).absolute().parent.is_dir()):
        raise InputError(f"cannot write the page to {out}. Name a file in a folder that exists.")
    keys = settings.keywords(engine=engine, save_scheme=save_scheme, resample=resample)
    answer = estimate(problem, scheme, options, **keys)
    if not isinstance(scheme, Scheme) and saved.is_saved(scheme):
        scheme, options = answer.scheme, None

    def again(other: Problem, **changes: Any) -> Estimate:
        return estimate(other, scheme, options, **settings.keywords(check_data=False, **changes))

    problem = with_modes(problem, fits_behind(problem, answer.warnings))
    parts = _Parts(problem, answer, settings, again)
    with budget(workers=settings.workers):
        parts.find()
        if out is not None and not parts.verdict.interrupted and (curved := _with_curve(problem)):
            with parts.attempt("the tail"):
                found = tail(curved, scheme, options, **settings.keywords(check_data=False))
                parts.found["tail"] = found
                parts.verdict |= Verdict(found.status, found.warnings, found.interrupted)
    result = Explanation(
        estimate=answer, seconds=clock.seconds, **parts.found, **parts.verdict._asdict()
    )
    if out is not None:
        try:
            write_whole(Path(out), result.html().encode())
        except OSError as error:
            raise InputError(f"cannot write the page to {out}: {error.strerror}.") from None
    return result


def _with_curve(problem: Problem) -> Problem | None:
    """The tail behind a loss is that of the queue, in the long run, up to where the loss begins."""
    if isinstance(problem.event, Loss):
        with contextlib.suppress(InputError, ValueError):
            rare = problem.event.rare_set(fullest_form(problem.model))
            if rare.level > 2:
                return Problem(problem.model, attrs.evolve(rare, ask="long-run"))
    return problem if has_curve(problem) else None


class _Parts:
    def __init__(
        self, problem: Problem, answer: Estimate, settings: Settings, again: Callable[..., Estimate]
    ) -> None:
        self.problem, self.answer, self.settings, self.again = problem, answer, settings, again
        self.rng = stream(settings.seed, 6)
        self.neighbours = Neighbours(answer, settings, self.rng, exact)
        self.verdict = Verdict(answer.status, answer.warnings, answer.interrupted)
        self.found: dict[str, Any] = {}

    def find(self) -> None:
        is_foregone = not self.answer.runs and self.answer.scheme != "exact"
        has_answer = math.isfinite(self.answer.log10_value or 0) and not is_foregone
        parts = {
            "elasticities": ("the elasticities", self._elasticities),
            "ways": ("the ways to the event", self._ways),
            "steps": ("the effect of one more of each count", self._steps),
        }
        parts = parts if has_answer and self.answer.estimate else {}
        for key, (words, find) in ({"nodes": ("the nodes", self._nodes)} | parts).items():
            with self.attempt(words):
                self.found[key] = []
                for entry in find():
                    self.found[key].append(entry)
        self.found.get("steps", []).sort(key=lambda step: step.factor)

    @contextlib.contextmanager
    def attempt(self, words: str) -> Iterator[None]:
        """A part that fails is named, and the others are kept."""
        try:
            yield
        except (OutOfTimeError, KeyboardInterrupt) as cause:
            self.verdict |= Verdict.cut_short(cause, f"{words} could be found")
        except (InputError, SolverError) as error:
            self.verdict |= Verdict("incomplete", (f"It failed to find {words}: {error}",))

    def _go_on(self, task: str) -> None:
        if self.verdict.interrupted:
            raise KeyboardInterrupt
        checkpoint(task)

    def _elasticities(self) -> Iterator[Elasticity]:
        self._go_on("Finding elasticities")
        found = Differences(self.problem, self.neighbours, times_and_rates(self.problem))
        self.verdict |= found.find()
        for index in np.argsort(-abs(found.values[: len(found.paths)]), kind="stable"):
            path, value, error = found.paths[index], found.values[index], found.errors[index]
            yield Elasticity(path, float(value), float(error), self.problem.value_at(path))

    def _steps(self) -> Iterator[Increment]:
        centre = self.answer.estimate
        assert centre is not None
        for path in counts(self.problem):
            self._go_on(f"Adding one to {path}")
            count = int(self.problem.value_at(path))
            try:
                other = self._answer_to(self.problem.replace(path, count + 1), path)
            except OutOfTimeError:
                raise
            except InputError as error:
                self.verdict |= Verdict("ok", (f"There is no step for {path}: {error}",))
                continue
            if other:
                error_ = math.hypot(other.rel_error, centre.rel_error)
                yield Increment(path, math.exp(min(other.log - centre.log, 700)), error_, count)

    def _answer_to(self, problem: Problem, path: str) -> Value | None:
        """One more place leaves the way to the event as it was, so what was learnt still serves."""
        settings, near = self.settings, self.neighbours
        if "capacity" in path.split(".")[-2:] and not (
            near.is_exact or problem.event.foregone(problem.model)
        ):
            with contextlib.suppress(LookupError, ValueError):
                (sample,) = near.samples([problem])
                extend_by_work([sample], near.work / 3, settings, self.rng)
                if not attrs.evolve(sample, is_judged=True).doubt:
                    return sample.value
        rough = {} if settings.runs or settings.seconds else {"rel_error": 5 * settings.target}
        found = self.again(problem, seed=int(self.rng.integers(2**32)), **rough)
        if found.interrupted:
            raise KeyboardInterrupt
        if found.status == "ok":
            return found.estimate
        reason = f"There is no step for {path}, as its answer is {found.status}."
        self.verdict |= Verdict("ok", (" ".join([reason, *found.warnings[-1:]]),))
        return None

    def _ways(self) -> Iterator[Way]:
        self._go_on("Finding the ways")
        learner, origin = make_scheme(LEARNER), self.answer.origin
        if why := objection_to(self.problem, learner):
            self.verdict |= Verdict("ok", (f"The ways are found by {LEARNER}, but {why}.",))
            return
        with budget(self.settings.setup_budget):
            if not (origin and is_learner(learner := origin.scheme)):
                learner = tuned(self.problem, make_scheme(LEARNER), self.settings.seed)
        if not isinstance(sampler := learner.build(self.problem), GuidedClocks):
            return
        routes = routes_of(sampler, self.rng)
        named = sum(route.share for route in routes)
        whole = named if named > 0.995 else 1.0
        for route in routes:
            lengths = {name: bands.round(2).tolist() for name, bands in route.lengths.items()}
            yield Way(
                route.share / whole,
                route.error,
                wording.summary(route),
                route.times.tolist(),
                lengths,
            )
        if 0 < named < whole:
            yield Way(
                1 - named, min(route.error for route in routes), "other ways, each a small one"
            )

    def _nodes(self) -> Iterator[Station]:
        self._go_on("Walking plain paths")
        return stations_of(self.problem, self.rng)
