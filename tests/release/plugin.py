"""A plugin written against the first release, with every hook. Never edit it."""

import math

import attrs
import numpy as np

import isframework as isf
from isframework import fields
from isframework.compiled import kernel, new_stream, uniform
from isframework.laws import Exponential


@attrs.frozen
class Single(isf.JumpModel):
    arrival: float = fields.field(fields.positive)
    service: float = fields.field(fields.positive)
    jumps = ((1,), (-1,))

    def rates(self, states):
        return [self.arrival, self.service]


@attrs.frozen(kw_only=True)
class Twice(isf.Overflow):
    time: float = 2.0

    def progress(self, queues):
        return queues[:, 0] / (self.time * self.level)


@attrs.frozen
class Heads(isf.Event):
    pass


class Unit(isf.Law):
    rate = tilt_limit = 1.0

    @property
    def expectation(self):
        return 1 / self.rate

    def log_mgf(self, tilts):
        return Exponential(self.rate).log_mgf(tilts)

    def sample(self, tilts, rng):
        return Exponential(self.rate).sample(tilts, rng)


class Half(Unit):
    rate = tilt_limit = 2.0


class Swap(isf.Scheme):
    def objection(self, problem):
        return None if isinstance(problem.event, Twice) else "it needs the twice event"

    def subsolution(self, problem):
        return isf.Affine([-math.log(2)], 2 * math.log(2))


class Swapped(isf.ChangeOfMeasure):
    def draw(self, states, rng):
        up = rng.random(len(states)) < 2 / 3
        increments = np.where(up, 1, -1)[:, None]
        return isf.Step(increments, states + increments, np.where(up, -1, 1) * math.log(2))


class ByHand(Swap):
    def build(self, problem):
        return Swapped(problem)


class SolveFirst(isf.Strategy):
    def run(self, problem, settings):
        result = isf.Estimate(problem=problem.to_table(), scheme=self.name, seed=settings.seed)
        return attrs.evolve(result, log10_p=isf.exact(problem).log10_p, rel_error=1e-6)


@kernel
def toss(logs, coins, stream):
    for run in range(len(logs)):
        for _ in range(coins):
            if uniform(stream) < 0.5:
                logs[run] = -math.inf


@attrs.frozen
class Tosses(isf.Sampler):
    coins: int

    def sample(self, runs, rng, halt):
        logs = np.zeros(runs)
        toss(logs, self.coins, new_stream(rng))
        return isf.Batch(logs, runs * self.coins)


class Toss(isf.Scheme):
    def objection(self, problem):
        return None if isinstance(problem.event, Heads) else "it needs the heads event"

    def build(self, problem):
        return Tosses(problem.level)


class Note(isf.Paper):
    citation = "a note"

    def reproduce(self, lab):
        lab.announce("the only table")
        result = lab.estimate(isf.Problem(Single(1, 2), Twice(3)), "swap", runs=100)
        yield isf.Table("only", "", [{"runs": result.runs, "saved": lab.saved("key", lambda: 7)}])


@isf.hookimpl
def register_models():
    return [Single]


@isf.hookimpl
def register_events():
    return [Twice, Heads]


@isf.hookimpl
def register_laws():
    return [Unit, Half]


@isf.hookimpl
def register_schemes():
    return [Swap, ByHand, SolveFirst, Toss]


@isf.hookimpl
def register_papers():
    return [Note]
