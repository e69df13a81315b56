"""What the diagnostic plots show: paths, weights, and the states in which a scheme is at fault."""

import contextlib
from typing import NamedTuple

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.budget import in_parallel
from isframework.base.errors import InputError
from isframework.engines.choice import sampler_for
from isframework.estimation.runner import stream
from isframework.estimation.tally import Tally
from isframework.measures.hamiltonian import Hamiltonian
from isframework.measures.measure import has_law
from isframework.measures.sampler import Batch, Sampler
from isframework.questions.problem import Problem
from isframework.verification import clocks
from isframework.verification.conditions import Conditions
from isframework.verification.cycles import cycle_ratios
from isframework.verification.examined import Examined
from isframework.verification.paths import Paths, record
from isframework.verification.subject import Subject

_WORK = 0.5  # Nominal seconds of sampling.
_MOST_RUNS = 1_000_000
_PATHS, _LONGEST_PATH = 400, 5000
_MOST_NODES = 6  # For the most likely path, which takes seconds to find beyond this.


class Faults(NamedTuple):
    queues: Array
    """The queue lengths of the states that were examined."""
    excess: Array
    """By how much each fails, if that is positive."""
    by_cycles: bool
    """Whether that is the log likelihood ratio of a cycle, for want of a subsolution."""


class Progress(NamedTuple):
    """The estimate as the sample grew."""

    runs: Array
    log_values: Array
    rel_errors: Array


@attrs.frozen(eq=False, kw_only=True)
class Findings:
    """What there is to draw. A part that does not apply is None."""

    part: Problem
    """The problem that the paths and the faults belong to."""
    log_weights: Array
    tail_index: float | None
    progress: Progress
    paths: Paths | None
    likeliest: Array | None
    """The corners of the most likely path, as queue lengths."""
    faults: Faults | None


def find(whole: Subject, runs: int | None) -> Findings:
    """Sample afresh: this many runs, or as many as take about half a second."""
    sampler, part, rng = sampler_for(whole.built), whole.part, stream(whole.seed, 3)
    batches = _batches(sampler, runs, rng)
    tallies = list(np.cumsum(np.array([Tally.of(b, len(b.log_weights)) for b in batches])))
    points = [(tally.runs, *sampler.conclude(tally.means)) for tally in tallies if tally.hits]
    return Findings(
        part=part.measure.problem if part.measure else part.problem,
        log_weights=np.concatenate([batch.log_weights for batch in batches]),
        tail_index=tallies[-1].tail_index() if points else None,
        progress=Progress(*np.array(points).reshape(-1, 3).T),
        paths=_paths(part, rng),
        likeliest=_likeliest(part),
        faults=_faults(part, rng),
    )


def draw_batch(sampler: Sampler, runs: int, rng: Rng) -> Batch:
    """Make some runs on a thread, so that Ctrl-C and the budget can stop them."""
    return in_parallel(lambda count, halt: sampler.sample(count, rng, halt), [runs])[0]


def _batches(sampler: Sampler, runs: int | None, rng: Rng) -> list[Batch]:
    """Batches that each add a share to the sample, so that they lie evenly on a log scale."""
    batches, made, steps = [], 0, 0
    growth = 0.04 if sampler.step_cost < 100e-9 else 0.4  # A NumPy engine is slow on few runs.
    while made < (runs or _MOST_RUNS) and (runs or steps * sampler.step_cost < _WORK):
        count = min(
            max(1 if sampler.runs_are_sums else 20, int(growth * made)), (runs or _MOST_RUNS) - made
        )
        batches.append(draw_batch(sampler, count, rng))
        made, steps = made + count, steps + batches[-1].steps
    return batches


def _paths(part: Subject, rng: Rng) -> Paths | None:
    share = 16 if part.is_in_python else 1
    if part.measure is None:
        return None
    return record(part.measure, _PATHS // share, rng, _LONGEST_PATH // share)


def _likeliest(part: Subject) -> Array | None:
    if part.is_overflow and not part.is_in_python and part.problem.model.nodes <= _MOST_NODES:
        with contextlib.suppress(InputError):
            return Hamiltonian(part.problem).most_likely_path * part.problem.level
    return None


def _faults(part: Subject, rng: Rng) -> Faults | None:
    measure, subsolution = part.measure, part.subsolution
    if measure and part.is_in_python:
        if not (subsolution and (walked := clocks.examine(measure, subsolution, 100, rng))):
            return None
        excess = clocks.ClockConditions(measure.problem, subsolution, walked).excess()
        return Faults(walked.states[:, : measure.problem.model.nodes], excess, False)
    if measure is None or not part.is_overflow or not (subsolution or has_law(measure)):
        return None
    with np.errstate(all="ignore"):
        examined = Examined.of(measure, subsolution, 100, rng)
        queues = part.problem.model.queues(examined.states)
        if subsolution:
            return Faults(queues, Conditions(part.problem, subsolution, examined).excess(), False)
        assert examined.graph is not None
        return Faults(queues, cycle_ratios(measure, examined.graph), True)
