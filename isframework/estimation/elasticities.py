"""d ln answer / d ln number, for many numbers at once, from central differences.

Sampled answers are noisy, so the steps are long, and every problem moves all the numbers, up or
down as a row of a Hadamard matrix says. Each run then tells of each number. No law need have a
density, so fixed times are like any others.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from numbers import Real

import attrs
import numpy as np

from isframework.base import paths
from isframework.base.arrays import Array
from isframework.base.budget import checkpoint
from isframework.base.errors import InputError
from isframework.estimation.neighbours import Neighbours
from isframework.estimation.rounds import Sample, Verdict, extend, extend_by_work, refine
from isframework.laws import Law
from isframework.measures.means import Value
from isframework.questions.problem import Problem

_COUNTS = "servers", "replicas", "capacity", "population"
_NO_TIMES = {
    *_COUNTS,
    *("level", "shares", "start", "during", "queue", "next", "routing", "weights", "batch"),
    *("probabilities", "shape", "cv", "sigma", "room", "size", "retries", "need"),
}
_MOST_OF_A_LAW = 8

_SHORT_STEP, _LONGEST_STEP = 1e-4, 0.15
_LEAST_CHANGE, _MOST_CHANGE = 0.4, 0.8  # What a step of the strongest number does to ln answer.
_BEND = 0.03  # What the steps may add to ln answer whichever way they go.
_SKEW = 0.15  # The error of a difference over that bend, at worst: where two ways nearly tie.
_MOST_WORK = 3.0  # Over that of the estimate.


def times_and_rates(problem: Problem) -> list[str]:
    """The path of each rate, mean and time that the problem gives. Shapes and chances are none."""
    found: list[tuple[str, Law | None]] = []
    for path, value, law in _given(problem):
        words = path.split(".")
        keys = {word for before, word in itertools.pairwise(words) if before != "node"}
        if law and law.name == "scipy" and words[-1] not in ("loc", "scale"):
            continue
        if isinstance(value, float) and 0 < value < math.inf and not keys & _NO_TIMES:
            found.append((path, law))
    return [
        path
        for path, law in found
        if law is None or sum(law is other for _, other in found) <= _MOST_OF_A_LAW
    ]


def counts(problem: Problem) -> list[str]:
    """The path of each count of servers, replicas or places, and of a user's own whole numbers."""
    found = []
    for _, path, value in paths.inside({"model": problem.model}):
        words = path.split(".")
        key = words[-2] if words[-1].isdigit() else words[-1]
        if (
            isinstance(value, bool)
            or not isinstance(value, int | float)
            or not 0 < value < math.inf
        ):
            continue
        is_own = len(words) == 2 and isinstance(value, int) and key not in _NO_TIMES
        if is_own or (key in _COUNTS and (key, value) != ("replicas", 1)):
            found.append(path)
    return found


def _given(problem: Problem) -> Iterator[tuple[str, Real, Law | None]]:
    """Each number with the law that it is in. Of a law's two spellings, the one that was used."""
    laws: dict[str, Law] = {}
    for _, path, part in paths.inside({"model": problem.model, "event": problem.event}):
        outer, _, key = path.rpartition(".")
        if isinstance(part, Law):
            laws[path] = part
        elif isinstance(part, Real) and (outer not in laws or key in laws[outer].to_table()):
            within = [law for place, law in laws.items() if path.startswith(f"{place}.")]
            yield path, part, within[-1] if within else None


@attrs.define(eq=False)
class Differences:
    """The elasticities of an answer.

    Attributes:
        problem: What was answered.
        neighbours: Answers the problems near it.
        paths: Those of the numbers. One that the problem will not let move is dropped.
        values: The elasticity to each, once `find` has found any.
        errors: Their standard errors, with what the length of the steps may add.
    """

    problem: Problem
    neighbours: Neighbours
    paths: list[str]
    values: Array = attrs.Factory(lambda: np.zeros(0))
    errors: Array = attrs.Factory(lambda: np.zeros(0))

    def find(self) -> Verdict:
        self.paths = [path for path in self.paths if self._can_move(path)]
        if not self.paths:
            return Verdict()
        if not self.neighbours.is_exact:
            return self._sample()
        signs, answers = np.eye(len(self.paths)), []
        for number, problem in enumerate(self._moved(signs, _SHORT_STEP)):
            checkpoint("Finding elasticities", number / len(signs) / 2)
            answers.append(self.neighbours.solved(problem))
        up, down = np.array(answers).T.reshape(2, 2, -1).swapaxes(0, 1)
        self.values = (up[0] - down[0]) / (2 * _SHORT_STEP)
        self.errors = (up[1] + down[1]) / (2 * _SHORT_STEP) + 1e-5 * abs(self.values).max()
        return Verdict()

    @property
    def _centre(self) -> Value:
        assert self.neighbours.result.estimate is not None
        return self.neighbours.result.estimate

    def _sample(self) -> Verdict:
        near = self.neighbours
        signs: Array = np.ones((1, 1))
        while len(signs) < len(self.paths):
            signs = np.kron([[1, 1], [1, -1]], signs)
        signs = signs[:, : len(self.paths)]
        wanted = min(_MOST_CHANGE / max(1.5 * abs(self._centre.log), 1), _LONGEST_STEP)
        for _ in range(3):
            checkpoint("Finding elasticities")
            step, problems = self._stable(signs, wanted)
            samples = near.samples(problems)
            extend(samples, [16] * len(samples), near.settings, near.rng)
            extend_by_work(samples, near.work / 5, near.settings, near.rng)
            bend, _ = self._fit(signs, step, samples)
            change = max(abs(self.values).max(initial=0) * step, 1e-3)
            change_wanted = change * math.sqrt(_BEND / max(bend, 1e-9))
            best = step * min(max(change_wanted, _LEAST_CHANGE), _MOST_CHANGE) / change
            is_held_back, wanted = step < wanted and best > step, min(best, _LONGEST_STEP)
            if is_held_back or 0.8 < wanted / step < 1.25:
                break

        def growths() -> list[float]:
            noise = self._fit(signs, step, samples)[1]
            growth = (noise / (0.9 * near.settings.target * max(*abs(self.values), 1))) ** 2
            room = _MOST_WORK * near.work / sum(sample.work for sample in samples)
            return [min(growth, room / 1.1) if room > 1.2 or near.settings.seconds else 1.0] * len(
                samples
            )

        runs = near.settings.runs and math.ceil(2 * near.settings.runs / len(samples))
        settings = attrs.evolve(near.settings, runs=runs)
        verdict = refine(samples, growths, settings, near.rng, "the elasticities were known well")
        bend, noise = self._fit(signs, step, samples)
        if noise == math.inf:
            self.paths = []
            return Verdict("unreliable", ("Too few runs reached the event to give elasticities.",))
        if bend > 0.5 * max(abs(self.values).max() * step, 0.2):
            doubt = (
                f"The answer is far from smooth over steps of {step:.1%} in the rates and times, "
                "as where fixed times tie. The elasticities hold only for such steps."
            )
            verdict |= Verdict("unreliable", (doubt,))
        return verdict

    def _fit(self, signs: Array, step: float, samples: Sequence[Sample]) -> tuple[float, float]:
        """Set the values. Return how far the answer bends over a step, and the error of noise."""
        logs, errors = np.array([sample.value for sample in samples]).T.reshape(2, 2, -1)
        if not np.isfinite(logs).all():
            self.values = self.errors = np.zeros(len(self.paths))
            return 0.0, math.inf
        self.values = (logs[0] - logs[1]) @ signs / (logs.size * step)
        noise = math.sqrt(np.square(errors).sum()) / (logs.size * step)
        evens = logs.mean(axis=0) - self._centre.log
        expected = np.square(errors).mean() / 2 + self._centre.rel_error**2
        bend = math.sqrt(max(np.square(evens).mean() - 2 * expected, 0))
        bias = _SKEW * bend * abs(self.values).max()
        self.errors = np.full(len(self.paths), math.hypot(noise, bias))
        return bend, noise

    def _stable(self, signs: Array, step: float) -> tuple[float, list[Problem]]:
        """The step is shortened until thrice that overloads nothing, so no answer is near that."""
        while True:
            try:
                self._moved(signs, 3 * step)
                return step, self._moved(signs, step)
            except InputError:
                if (step := step / 1.5) < _SHORT_STEP / 10:
                    raise

    def _moved(self, signs: Array, step: float) -> list[Problem]:
        """The problem for each row of `signs`, and then for each with its signs turned."""
        problems = []
        for row in np.vstack([signs, -signs]):
            checkpoint()
            problem = self.problem
            for path, sign in zip(self.paths, row.tolist(), strict=True):
                if sign:
                    value = self.problem.value_at(path) * math.exp(sign * step)
                    problem = problem.replace(path, value)
            problems.append(problem)
        return problems

    def _can_move(self, path: str) -> bool:
        try:
            for sign in (-1, 1):
                self.problem.replace(path, self.problem.value_at(path) * (1 + sign * _SHORT_STEP))
        except InputError:
            return False
        return True
