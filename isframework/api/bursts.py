"""Keeps the dependence in a log of arrivals, where a model has sources that switch among modes."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from isframework.base import paths
from isframework.base.component import parameters
from isframework.base.errors import InputError
from isframework.estimation.preparation import objection_to
from isframework.laws import Empirical, Law
from isframework.laws.measured.modes import Modes
from isframework.loading import saved
from isframework.measures.means import Value
from isframework.questions.problem import Problem
from isframework.schemes.scheme import Scheme, Strategy

_FACTOR, _ERRORS = 3.0, 2.5  # So many standard errors of the fit must be within this factor.
_LOADS = 0.3, 0.95


@attrs.frozen(eq=False)
class Fit:
    """The modes that stand for a source's correlated gaps.

    Attributes:
        words: Those that lead to the source.
        path: That of its gaps.
        log: Their law.
        modes: What was fitted.
    """

    words: tuple[str, ...]
    path: str
    log: Empirical
    modes: Modes

    @property
    def note(self) -> str:
        """What a result says, if it was found with these modes."""
        rates, spells = (
            ", ".join(f"{one:.3g}" for one in numbers)
            for numbers in (self.modes.rates, 1 / self.modes.switching.sum(axis=1))
        )
        return (
            f"In {self.path}, the values are correlated, so they are taken as a Poisson stream "
            f"with the rates {rates}, in spells that last {spells} on average. Add "
            "independent = true if the order of the rows means nothing."
        )

    def doubt(self, problem: Problem, log_value: float, answer: Callable[[Problem], Value]) -> str:
        """Why the fit cannot bear the answer to a `problem`, or nothing.

        Args:
            problem: As it was given.
            log_value: The logarithm of its answer.
            answer: Answers a problem with other modes roughly.
        """
        rng, gaps = np.random.default_rng(0), self.log.times
        if how := self.modes.disagreement(gaps, self._services(problem, rng), rng):
            return (
                f"In {self.path}, the modes do not fit. When the log itself is replayed through "
                f"the queue, {how}. Model the arrivals by hand, with `rates` or `batch`."
            )
        variance, others = 0.0, [fit for fit in fits_of(problem) if fit.words != self.words]
        for errors in np.eye(len(self.modes.axes)):
            moved = attrs.evolve(self, modes=self.modes.moved(errors))
            try:
                found = answer(with_modes(problem, [moved, *others]))
            except InputError:
                found = Value(math.inf)
            variance += 0.0 if found.log == log_value else (found.log - log_value) ** 2
        if (spread := _ERRORS * math.sqrt(variance)) <= math.log(_FACTOR):
            return ""
        factor = f"a factor of {math.exp(spread):.2g}" if spread < 30 else "any factor"
        return (
            f"In {self.path}, the log has too few bursts to fix its modes, and the answer may be "
            f"out by {factor}. Measure for longer."
        )

    def _services(self, problem: Problem, rng: np.random.Generator) -> Any:
        """One server stands for the queue: the law of the first node, at the greatest load."""
        times, source = np.ones(len(self.log.times)), paths.value_at(_parts(problem), self.words)
        with contextlib.suppress(InputError):
            law = problem.value_at(f"model.node.{getattr(source, 'to', '')}.service")
            if isinstance(law, Law) and law.expectation:
                times = law.sample(0 * times, rng) / law.expectation
        load = np.clip(np.max(getattr(problem.model, "loads", 0.7)), *_LOADS)
        return times * load * self.log.expectation


def fits_of(problem: Problem) -> list[Fit]:
    """Return a fit for each source of a `problem` whose gaps are measured and correlated."""
    return list(_fits(problem))


def is_free(scheme: object) -> bool:
    """Return whether a `scheme`, as a call takes it, is surely tied to no problem by its tuning."""
    return isinstance(scheme, Strategy) or (isinstance(scheme, str) and not saved.is_saved(scheme))


def fits_for(problem: Problem, scheme: Scheme) -> list[Fit]:
    """Return `fits_of` a `problem`, if a `scheme` applies to it with those in place."""
    fits = fits_of(problem)
    return [] if fits and objection_to(with_modes(problem, fits), scheme) else fits


def with_modes(problem: Problem, fits: Sequence[Fit]) -> Problem:
    """Return the `problem` with these `fits` in the place of their gaps."""
    parts = _parts(problem)
    for fit in fits:
        keys = {"rates": fit.modes.rates.tolist(), "switching": fit.modes.switching.tolist()}
        source = attrs.evolve(paths.value_at(parts, fit.words), gaps=None, **keys)
        parts = paths.replaced(parts, fit.words, source)
    return attrs.evolve(problem, **parts) if fits else problem


def fits_behind(problem: Problem, warnings: Sequence[str]) -> list[Fit]:
    """Return the fits with which a result was found, which it names among its `warnings`."""
    has_any = any("taken as a Poisson stream" in warning for warning in warnings)
    return [fit for fit in _fits(problem) if fit.note in warnings] if has_any else []


def _fits(problem: Problem) -> Iterator[Fit]:
    for words, path, part in paths.inside(_parts(problem)):
        is_source = attrs.has(type(part)) and {"gaps", "rates", "switching"} <= {
            *parameters(type(part))
        }
        if is_source and isinstance(log := part.gaps, Empirical) and (modes := log.modes()):
            yield Fit(words, f"{path}.gaps", log, modes)


def _parts(problem: Problem) -> dict[str, Any]:
    return {"model": problem.model}
