"""One set of rates, or of tilts, for every state."""

from typing import Self

import attrs
import numpy as np

import isframework as isf
from isframework import fields
from isframework_plugins.networks import GeneralTandem, Network, Tandem, objection_to_tilting
from isframework_plugins.state_independent import theorems


@attrs.frozen
class StateIndependent(isf.Scheme):
    """Constant new rates. By default the arrival rate is swapped with the bottleneck's."""

    citation = "Parekh and Walrand (1989), as analysed by de Boer (2006)"

    rates: tuple[float, ...] | None = fields.field(
        fields.each(fields.positive), None, "one a jump: the arrivals, then each node's services"
    )

    def objection(self, problem: isf.Problem) -> str | None:
        model = problem.model
        if isinstance(model, GeneralTandem):
            return "rates need a jump model" if self.rates else objection_to_tilting(problem)
        if not (isinstance(model, isf.JumpModel) and isinstance(problem.event, isf.Overflow)):
            return "it needs a jump model or gi-tandem, and an overflow event"
        if self.rates:
            return None
        if not (isinstance(model, Tandem) and isinstance(problem.event, isf.Total | isf.Queue)):
            return "its default needs a tandem and the total or queue event; give `rates`"
        return model.instability()

    def claim(self, problem: isf.Problem) -> isf.Claim:
        if (
            problem.model.nodes == 1
            and isinstance(problem.event, isf.Total)
            and self._swaps(problem)
        ):
            return isf.Claim.BOUNDED
        rates = self._theorem_rates(problem)
        if rates and theorems.efficient(*rates):
            return isf.Claim.EFFICIENT
        bad = theorems.inefficient(*rates) if rates else self._fails_lower_down(problem)
        return isf.Claim.MISLEADING if bad else isf.Claim.NONE

    def notes(self, problem: isf.Problem) -> list[str]:
        if rates := self._theorem_rates(problem):
            return [theorems.verdict(*rates)]
        if problem.model.nodes > 1:
            return [
                "Constant tilts are often inefficient on networks, and Theorems 4.1, 5.1 and 6.6 "
                "of de Boer (2006) do not cover this case: they are for the default rates on two "
                "exponential nodes, of which the second is slower."
            ]
        return []

    def tune(self, problem: isf.Problem, rng: isf.Rng) -> Self:
        if isinstance(problem.model, Tandem) and not self.rates:
            return attrs.evolve(self, rates=_swapped(problem.model, problem.event))
        return self

    def build(self, problem: isf.Problem) -> isf.ChangeOfMeasure:
        model = problem.model
        if isinstance(model, GeneralTandem):
            piece = isf.Affine(model.slope(model.bottleneck), model.decay_rate)
            return isf.GradientTilt(problem, piece)
        fields.one_each("rates", self.rates, len(problem.jump_model.jumps), "jumps")
        rates = np.array(self.rates)
        if isinstance(model, Network) and not model.constant_rates:
            scale = rates / model.rates(np.zeros((1, model.nodes)))[0]  # They are rates per server.
            return isf.Rates(problem, lambda states: model.rates(states) * scale, keep_blocked=True)
        return isf.Rates(problem, rates, keep_blocked=True)

    def _fails_lower_down(self, problem: isf.Problem) -> bool:
        """Constant rates do not change with the level, so small exact solves show their trend.

        A sample cannot: the paths that carry the variance may be too rare to leave any tail.
        """
        if isinstance(problem.model, GeneralTandem) or problem.overflow.start:
            return False
        for level in (64, 32, 16, 8):
            if level <= problem.level and isf.exact_work(lower := problem.at_level(level)) < 0.05:
                try:
                    verdict = isf.classify(lower, self, max_level=level).verdict
                except isf.SolverError:
                    return True
                return verdict in ("exponential growth", "infinite variance")
        return False

    def _swaps(self, problem: isf.Problem) -> bool:
        model = problem.model
        if not isinstance(model, Tandem):
            return isinstance(model, GeneralTandem)
        swapped = _swapped(model, problem.event)
        return model.is_plain and (self.rates is None or self.rates == swapped)

    def _theorem_rates(self, problem: isf.Problem) -> tuple[float, float] | None:
        """(μ, ν) with all rates summing to 1, if the paper's theorems cover this case."""
        model = problem.model
        if not (isinstance(model, Tandem) and model.nodes == 2 and self._swaps(problem)):
            return None
        first, second = model.service
        if not (isinstance(problem.event, isf.Total) and model.arrival < second <= first):
            return None
        total = model.arrival + first + second
        return first / total, second / total


def _swapped(model: Tandem, event: isf.Event) -> tuple[float, ...]:
    """The arrival rate exchanged with the full rate of the node that is to fill."""
    node = event.queue - 1 if isinstance(event, isf.Queue) else model.bottleneck
    rates, servers = [model.arrival, *model.service], int(model.server_counts[node])
    rates[0], rates[node + 1] = servers * rates[node + 1], rates[0] / servers
    return tuple(rates)
