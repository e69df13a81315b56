"""From a problem and a scheme to a tuned scheme, whatever the question."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import attrs

from isframework.base.arrays import Rng
from isframework.base.budget import checkpoint
from isframework.base.errors import NotApplicableError
from isframework.base.shortcuts import is_stock
from isframework.engines.choice import sampler_for
from isframework.estimation.clocks.scheme import OnClocks, needs_clocks
from isframework.estimation.questions.plans import has_modes, plan
from isframework.estimation.runner import stream
from isframework.measures.measure import OriginalLaw, has_law
from isframework.measures.sampler import Sampler
from isframework.measures.tilts import GradientTilt, MixtureTilt
from isframework.models.capabilities import is_on_clocks
from isframework.questions.customers import Delay
from isframework.questions.functional import Course
from isframework.questions.overflow import Overflow
from isframework.questions.problem import Problem, in_fullest_form
from isframework.schemes.scheme import Claim, Plain, Scheme


def part_for(problem: Problem, scheme: Scheme) -> Problem:
    """The problem that the scheme's own methods are handed."""
    if scheme.answers_whole(problem) or needs_clocks(problem):
        return problem
    problem = _with_times(problem)
    if _is_typical_cycle(problem):
        return attrs.evolve(problem, course=Course())
    return problem.rare_part or problem


def objection_to(problem: Problem, scheme: Scheme) -> str | None:
    """Why the scheme cannot answer this question, or None if it can."""
    if needs_clocks(problem):
        return whole(problem, scheme).objection(problem)
    return scheme.objection(part_for(problem, scheme))


def tuned(problem: Problem, scheme: Scheme, seed: int, target: float = 0.01) -> Scheme:
    """The scheme, ready to be built for the whole problem. One seed tunes it alike everywhere."""
    if why := objection_to(problem, scheme):
        raise NotApplicableError(f"{scheme.name} does not apply: {why.rstrip('.')}.")
    checkpoint(f"Tuning {scheme.name}")
    return whole(problem, scheme, target).tune(problem, stream(seed, 1))


def whole(problem: Problem, scheme: Scheme, target: float = 0.01) -> Scheme:
    """The scheme itself if it takes the problem as it is, and otherwise one that wraps it."""
    if needs_clocks(problem) and not scheme.answers_whole(problem):
        is_direct = isinstance(problem.event, Delay) and not is_on_clocks(problem.model)
        return scheme if is_direct and not isinstance(scheme, Plain) else OnClocks(scheme)
    as_it_is = scheme.answers_whole(problem) or (
        part_for(problem, scheme) is problem and not problem.long_run_rewards
    )
    return scheme if as_it_is else ByRarePart(scheme, target)


def weighs_its_own_runs(problem: Problem, scheme: Scheme) -> bool:
    """Whether a tuned scheme that is not one of ours works out its own likelihood ratios."""
    if isinstance(scheme, ByRarePart):
        return any(weighs_its_own_runs(*tuning) for tuning in scheme.tunings[-1:])
    if is_bundled(scheme.scheme if isinstance(scheme, OnClocks) else scheme):
        return False
    built = scheme.build(problem)
    return not (has_law(built) or is_stock(built, GradientTilt, MixtureTilt, OriginalLaw))


def is_bundled(scheme: Scheme) -> bool:
    """Whether it comes with the package, whose tests hold it to exact answers."""
    return type(scheme).__module__.partition(".")[0] in ("isframework", "isframework_plugins")


def trusted_among(problem: Problem, schemes: Iterable[Scheme]) -> list[Scheme]:
    """Our own among some `schemes` that apply and should do well, the quickest to tune first."""
    ours = {scheme.name: scheme for scheme in schemes if is_bundled(scheme)}
    good = [
        scheme
        for scheme in ours.values()
        if scheme.rarest or scheme.claim(part_for(problem, scheme)) > Claim.NONE
        if scheme.superseded_by not in ours
    ]
    return sorted(good, key=lambda scheme: scheme.pilot_seconds)


@attrs.frozen(eq=False)
class ByRarePart(Scheme):
    """Answers any question with a scheme for its rare part, and goes by that scheme's name."""

    scheme: Scheme
    target: float
    stored: tuple[Mapping[str, Any], ...] = ()
    """What the scheme once learnt on each course, in the order in which they come up."""
    tunings: tuple[tuple[Problem, Scheme], ...] = ()
    sampler: Sampler | None = None

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.scheme.name

    def answers_whole(self, problem: Problem) -> bool:
        return True

    def objection(self, problem: Problem) -> str | None:
        return objection_to(problem, self.scheme)

    def claim(self, problem: Problem) -> Claim:
        return self.scheme.claim(part_for(problem, self.scheme))

    def notes(self, problem: Problem) -> list[str]:
        if not self.tunings:
            return [] if self.scheme.rarest else [f"Plain paths served here, not {self.name}."]
        return self.tunings[-1][1].notes(self.tunings[-1][0])

    def to_table(self) -> dict[str, Any]:
        return (self.tunings[-1][1] if self.tunings else self.scheme).to_table()

    def learnt(self) -> Mapping[str, Any] | None:
        courses = [scheme.learnt() for _, scheme in self.tunings]
        return {"courses": courses} if any(courses) else None

    def with_learnt(self, problem: Problem, learnt: Mapping[str, Any]) -> Self:
        return attrs.evolve(self, stored=tuple(learnt["courses"]))

    def tune(self, problem: Problem, rng: Rng) -> Self:
        if self.sampler is not None:
            return self
        tunings: list[tuple[Problem, Scheme]] = []

        def sampler_of(part: Problem) -> Sampler:
            scheme = self.scheme
            if self.stored:
                scheme = scheme.with_learnt(
                    part, self.stored[min(len(tunings), len(self.stored) - 1)]
                )
            tunings.append((part, scheme.tune(part, rng)))
            if not (sampler := sampler_for(tunings[-1][1].build(part))).can_follow:
                raise NotApplicableError(
                    f"{self.name} answers only whether a cycle overflows: its sampler does not "
                    "say where paths reach the set. Use another scheme, or define `Sampler.follow`."
                )
            return sampler

        sampler = plan(
            _with_times(problem), part_for(problem, self.scheme), sampler_of, self.target, rng
        )
        return attrs.evolve(self, tunings=tuple(tunings), sampler=sampler)

    def build(self, problem: Problem) -> Sampler:
        assert self.sampler is not None
        return self.sampler


def _with_times(problem: Problem) -> Problem:
    """A question other than overflow is put to the model's other form, if it has one."""
    is_overflow = isinstance(problem.event, Overflow) and problem.event.ask == "overflow"
    return problem if is_overflow else in_fullest_form(problem)


def _is_typical_cycle(problem: Problem) -> bool:
    """Whether busy cycles must begin as the long run has them, which only modes make a question."""
    event = problem.event
    if not (isinstance(event, Overflow) and event.ask == "overflow" and event.start == "typical"):
        return False
    return problem.course is None and has_modes(problem.model)
