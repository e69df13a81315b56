"""Plain Monte Carlo on any question, with a model's handlers in plain Python."""

import math
from collections.abc import Iterator

import numpy as np

from isframework.base.arrays import Array, Rng, log
from isframework.base.errors import NotApplicableError
from isframework.engines.reference import HANDLER_COST, ReferenceEngine
from isframework.estimation.clocks.design import Design
from isframework.estimation.clocks.plain import PlainClocks
from isframework.estimation.clocks.stepped import stepped
from isframework.measures.measure import OriginalLaw
from isframework.measures.sampler import Batch, Sampler
from isframework.models.clocks.moments import lengths_of
from isframework.models.clocks.state import Report, State
from isframework.questions.customers import Delay, Loss
from isframework.questions.overflow import Overflow


class OnEitherEngine(PlainClocks):
    """The compiled plain paths, with their twin in Python."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.measure = (part := stepped(design.problem)) and OriginalLaw(part)

    def on_engine(self, engine: str | None) -> Sampler | None:
        if engine != "reference":
            return super().on_engine(engine)
        if self.measure and self.measure.problem.event is self.design.problem.event:
            return ReferenceEngine(self.measure)
        if len(self.design.settling.regimes) > 1:
            raise NotApplicableError(
                "some clocks are too slow for the reference engine's paths to show their long run. "
                "Leave out --engine."
            )
        return ReferenceClocks(self.design, self.until)


class ReferenceClocks(Sampler):
    """A run is one path, from the start to `until`. The long run leaves out the design's `warm`."""

    engine, step_cost, chunk_seconds = "reference", HANDLER_COST / 2, 0.5

    def __init__(self, design: Design, until: float) -> None:
        self.design, self.until, self.runs_are_sums = design, until, design.target.is_steady
        self.first_chunk = 1

    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch:
        scores, divisors, steps = np.array([self._run(rng, halt) for _ in range(runs)]).T
        return Batch(log(scores), int(steps.sum()), divisors if self.runs_are_sums else None)

    def _run(self, rng: Rng, halt: Array) -> tuple[float, float, int]:
        event, is_steady = self.design.problem.event, self.runs_are_sums
        warm, score, divisor, steps = self.design.warm * is_steady, 0.0, 0.0, 0
        was_busy = has_overflowed = False
        for time, wait, queues, is_busy, report in self._events(rng):
            steps, span = steps + 1, max(min(time + wait, self.until) - max(time, warm), 0)
            if isinstance(event, Loss | Delay):
                gains = np.array(_of_customers(event, report)) * (time >= warm)
            elif isinstance(event, Overflow):
                is_inside = bool(event.progress(queues)[0] >= 1)
                if event.ask == "mean-time" and is_inside:
                    return time, 1.0, steps
                gains = np.array([is_inside * span, span])
                if event.ask == "overflow":
                    has_ended = was_busy and not is_busy
                    gains = np.array([is_inside > has_overflowed, has_ended]) * (time >= warm)
                    was_busy, has_overflowed = is_busy, (has_overflowed or is_inside) and is_busy
                elif event.ask != "long-run":
                    gains[0] = is_inside and (event.ask != "at" or time + wait > self.until)
            else:
                rewards, row = self.design.problem.long_run_rewards, np.append(queues, [[wait]], 1)
                assert rewards is not None
                gains = np.array([reward(row)[0] for reward in rewards]) * (time >= warm)
            score, divisor = score + gains[0], divisor + gains[1]
            if halt[0] or (score and not is_steady):
                break
        return score if is_steady else float(score > 0), divisor, steps

    def _events(self, rng: Rng) -> Iterator[tuple[float, float, Array, bool, Report]]:
        """The time of each, the wait for the next, the queues, any occupants, and its report."""
        model = self.design.target.model
        origin = rng.random() * (model.period or 0) * self.runs_are_sums
        state = State(model, rng, origin)
        model.call("begin", state, None)
        while True:
            time, wait = state.now - origin, state.time_to_next()
            queues = np.array([lengths_of(state, model.queue_variables)], dtype=float)
            yield time, wait, queues, any(lengths_of(state, model.occupants)), state.report
            if time + wait > self.until:
                return
            state.fire_next()


def _of_customers(event: Loss | Delay, report: Report) -> tuple[int, int]:
    """Those who suffer in one event, and those whom they are a share of."""
    if isinstance(event, Loss):
        counted = [
            event.node in (None, at) and event.cause in (None, why) for at, why in report.lost
        ]
        return sum(counted), report.offered
    waits = [time for node, time in report.waits if node == event.node]
    times = (
        waits if event.part else report.stays + [math.inf] * len(report.lost) * bool(event.failed)
    )
    return sum(time > event.time + 1e-9 * (1 + event.time) for time in times), len(times)
