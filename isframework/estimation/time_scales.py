"""The slow and the rare in a jump model, read from its rates, since a short path shows neither.

Each coordinate is lumped into a small chain of its own, with the rates averaged over the states
that share its value. A search by the model's own jumps supplies the values that no path took.
"""

import itertools
import math
from typing import Self

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng, show
from isframework.base.budget import checkpoint
from isframework.engines.plain import PlainModel
from isframework.engines.walker import Walker
from isframework.measures.checks import Check
from isframework.measures.means import Means
from isframework.measures.measure import ChangeOfMeasure, OriginalLaw, has_law
from isframework.models.jump import JumpModel
from isframework.questions.problem import Problem

_RARE = 1e-3  # A chance a step.
_LASTING = 100  # Steps.
_SIGHTINGS = 100
_NUMBERS = 2**21  # States times jumps times coordinates, for one table of targets.
_DEEPEST, _MOST_VALUES = 200, 256


@attrs.frozen
class Rarity:
    """Something that seldom happens, and that a sample must meet often if it could matter.

    Attributes:
        what: In words, to begin a sentence.
        frequency: How often it is met, a step or a run.
        chance: The most that it could add to the answer.
    """

    what: str = ""
    frequency: float = math.inf
    chance: float = math.inf

    @property
    def needed(self) -> float:
        """The steps or the runs in which it is met often enough."""
        return _SIGHTINGS / self.frequency if self.frequency > 0 else math.inf

    def times(self, steps: float) -> Self:
        """The same for runs of this many steps."""
        return attrs.evolve(self, frequency=self.frequency * max(float(steps), 1.0))

    def check(self, means: Means | None) -> Check:
        """Whether a sample met it often enough, or has an answer that it could hardly change."""
        runs, (log_value, error) = (means.runs, means.mean) if means else (0, (-math.inf, 0.0))
        is_slight = math.log(self.chance) < log_value + math.log(min(error, 0.01) / 3 + 1e-9)
        summary = (
            f"{self.what} is so rare that the sample met it only about {runs * self.frequency:.2g} "
            "times. What follows it could decide the answer."
        )
        return Check("rare transitions", is_slight or runs >= self.needed, summary)


def rarest_jump(problem: Problem, measure: ChangeOfMeasure | None, rng: Rng) -> Rarity:
    """The rare jump that a run of an overflow meets least, by a `measure` or else plainly."""
    if (chain := problem.chain) is None or _is_never_rare(chain):
        return Rarity()
    if measure is None or not has_law(measure):
        measure = OriginalLaw(problem)
    walker = Walker(measure, paths := 100, rng, checked=False)
    states = np.vstack([walker.states[:0], *(s.states for s in itertools.islice(walker, 200))])
    if not len(states):
        return Rarity()
    length, states = len(states) / paths, _thinned(chain, states, rng)
    plain = _moving(chain, states)[0]
    drawn = np.where(plain > 0, np.maximum(plain, np.asarray(measure.probabilities(states))), 0.0)
    rarity = _rarest_of(chain, plain.max(axis=0), drawn.mean(axis=0))
    return attrs.evolve(rarity.times(length), chance=rarity.chance * max(length, 200))


@attrs.frozen
class TimeScales:
    """What the rates say of plain paths in the long run.

    Attributes:
        slowest: The steps in which the slowest coordinate forgets its value.
        axis: That coordinate's index.
        rarest: The rare jump or lasting mode that plain steps meet least.
    """

    slowest: float = 0.0
    axis: int = 0
    rarest: Rarity = Rarity()

    @classmethod
    def of(cls, problem: Problem, usual: Array, starts: Array, rng: Rng) -> Self:
        """From the `usual` states that a warm-up found, and from any further `starts`."""
        if (chain := problem.chain) is None:
            return cls()
        has_modes = chain.vectors.shape[1] > chain.nodes
        if not has_modes and _is_never_rare(chain):
            return cls()
        usual = _thinned(chain, usual, rng)
        others = _unusual(problem, usual, starts, _DEEPEST if has_modes else 1, rng)
        states = np.vstack([usual, others]).astype(np.int64)
        chances, targets = _moving(chain, states)
        plain = chances[: len(usual)]
        rarities, times = [_rarest_of(chain, plain.max(axis=0), plain.mean(axis=0))], []
        for axis in range(states.shape[1]):
            checkpoint()
            lumped = _Lumped.of(states[:, axis], targets[:, :, axis], chances, len(usual))
            if axis < chain.nodes or len(lumped.values) > _MOST_VALUES:
                times.append(1 / lumped.leaving[lumped.leaving > 0].min(initial=1.0))
            else:
                times.append(lumped.relaxation_time())
                rarities.append(lumped.rarest(axis))
        return cls(max(times), int(np.argmax(times)), min(rarities, key=lambda r: r.frequency))

    def check(self, autocorrelation_time: int) -> Check:
        """Whether the `autocorrelation_time` that runs are planned by covers the slowest."""
        lasting = "for ever" if self.slowest > 1e14 else f"for about {self.slowest:.2g} steps"
        summary = (
            f"Coordinate {self.axis + 1} of the state can keep its value {lasting}, too long for "
            "plain paths to forget their start. The estimate may be far off."
        )
        return Check("time scales", self.slowest < autocorrelation_time + 1, summary)


@attrs.frozen(eq=False)
class _Lumped:
    """One coordinate as a chain of its own. Its arrays have an entry for each value."""

    values: Array
    leaving: Array
    """The chance a step of leaving the value."""
    entering: Array
    """The largest chance of a jump to the value, from any state."""
    moves: tuple[Array, Array, Array]
    """From which value, to which, and with what chance."""

    @classmethod
    def of(cls, now: Array, after: Array, chances: Array, usual: int) -> Self:
        """The first `usual` states stand for their values, and the others for the rest."""
        values, rows = np.unique(now, return_inverse=True)
        weights = np.where(np.arange(len(now)) < usual, 1.0, 1e-12)
        weights /= np.bincount(rows, weights)[rows]
        state, jump = np.nonzero((after != now[:, None]) & (chances > 0))
        flows, entering = weights[state] * chances[state, jump], np.zeros(len(values))
        columns = values.searchsorted(after[state, jump]).clip(max=len(values) - 1)
        known = values[columns] == after[state, jump]
        np.maximum.at(entering, columns[known], chances[state, jump][known])
        moves = rows[state][known], columns[known], flows[known]
        return cls(values, np.bincount(rows[state], flows, len(values)), entering, moves)

    def relaxation_time(self) -> float:
        """One over the spectral gap."""
        gaps = np.sort(-np.linalg.eigvals(self._generator()).real)[1:]
        return float(1 / max(gaps.min(initial=1.0), 1e-15))

    def rarest(self, axis: int) -> Rarity:
        """The value that is entered least, of those that last or that only a rare jump leads to."""
        watched = (self.leaving < 1 / _LASTING) | (self.entering < _RARE)
        balance = np.vstack([self._generator().T, np.ones(len(self.values))])
        shares = np.linalg.lstsq(balance, np.eye(len(balance))[-1])[0]
        watched[shares.argmax()] = False
        flows = np.where(watched, shares.clip(0) * self.leaving, np.inf)
        what = f"The mode in which coordinate {axis + 1} is {self.values[flows.argmin()]}"
        return Rarity(what, float(flows.min()))

    def _generator(self) -> Array:
        generator = np.zeros((len(self.values),) * 2)
        np.add.at(generator, self.moves[:2], self.moves[2])
        return np.asarray(generator - np.diag(generator.sum(axis=1)))


def _unusual(problem: Problem, usual: Array, starts: Array, depth: int, rng: Rng) -> Array:
    """States in which some coordinate has a value that it has in no `usual` one."""
    chain, axes = problem.jump_model, np.arange(usual.shape[1]) << 40
    known, frontier, found, work = np.unique(usual + axes), usual, [usual[:0]], 0
    for _ in range(depth):
        chances, targets = _moving(chain, frontier)
        targets, starts = np.vstack([starts, targets[chances > 0]]), starts[:0]
        keys, firsts = np.unique(targets + axes, return_index=True)
        fresh = targets[np.unique(firsts[~np.isin(keys, known)] // len(axes))]
        known, frontier = np.union1d(known, keys), fresh[~problem.outcomes(fresh)[0]]
        found.append(frontier)
        if not len(frontier) or (work := work + len(frontier) * chain.vectors.size) > 4 * _NUMBERS:
            break
    if not len(states := np.vstack(found)):
        return states
    # A mode may be left only from some states, so a few plain steps add those.
    later = PlainModel(problem).block(_thinned(chain, states, rng)[:256], 32, rng)
    later_states = later.states[later.unhit.ravel()]
    return np.vstack([states, _thinned(chain, later_states, rng)])


def _rarest_of(chain: JumpModel, largest: Array, flows: Array) -> Rarity:
    """Of the jumps whose `largest` chance is small, the one that is taken least."""
    if not (rare := (largest > 0) & (largest < _RARE)).any():
        return Rarity()
    jump = np.where(rare, flows, np.inf).argmin()
    return Rarity(f"The jump {show(chain.vectors[jump])}", float(flows[jump]), float(largest[jump]))


def _moving(chain: JumpModel, states: Array) -> tuple[Array, Array]:
    """The chance of each jump, which is 0 where it is blocked, and where each leads."""
    targets = chain.targets(states)
    return chain.probabilities(states) * (targets != states[:, None]).any(axis=2), targets


def _thinned(chain: JumpModel, states: Array, rng: Rng) -> Array:
    count = min(len(states), 2000, max(_NUMBERS // chain.vectors.size, 30))
    return np.asfortranarray(states[rng.choice(len(states), count, replace=False)])


def _is_never_rare(chain: JumpModel) -> bool:
    """Whether a model's plain data show that no jump is rare wherever it is at its likeliest."""
    if (form := chain.lowered.rates) is None:
        return False
    fastest = form.base * form.high
    return bool(fastest[fastest > 0].min() >= _RARE * fastest.sum())
