"""The scheme of Section 5, and its simplified variants of Section 6."""

import math
from typing import Any, Self

import attrs
import numpy as np

import isframework as isf
from isframework import Array, fields
from isframework_plugins.downstream.cost import Cost
from isframework_plugins.downstream.pieces import Floor, Interior, PathRates, interpolated_rates
from isframework_plugins.mollification import (
    TandemMollification,
    is_as_in_paper,
    objection_to_tandem,
    tandem,
)


def _domains(name: str, value: Any) -> int | str:
    if isinstance(value, str):
        return fields.one_of("linear")(name, value)
    return fields.whole(2, 10**6)(name, value)


@attrs.frozen
class Downstream(TandemMollification):
    """Follows the cheapest path to overflow of the second queue, from any start.

    Args:
        eps: ε of (26), how smoothly the pieces are joined. By default it falls with the level.
        delta: δ of (25), the width of the boundary strips. With `eps` alone it is −ε log ε.
        form: "mixture" is (44) and (45), and "gradient" is (29).
        domains: A simpler scheme of Section 6, with this many sets of rates, or "linear".
        floor: For a slower first node, V2 as defined ("kinked") or with H ≥ 0 ("smooth").
        strips: With False there are no boundary strips. The rates of the cheapest path hold right
            up to the axes, where a blocked service keeps its probability, as in (1).
    """

    citation = (
        'Miretskiy, Scheinhardt and Mandjes (2010), "State-dependent importance sampling for a '
        'Jackson tandem network", ACM TOMACS 20(3)'
    )

    domains: int | str | None = fields.field(
        _domains,
        None,
        'simplify: this many sets of rates (6 in Table 2, 2 in Table 3), or "linear"',
    )

    floor: str | None = fields.field(
        fields.one_of("smooth", "kinked"),
        None,
        "V2 for a slower first node: smooth, or if eps is given kinked",
    )

    strips: bool | None = fields.field(
        fields.flag, None, "false leaves out the boundary strips, as Tables 2 and 3 do"
    )

    def __attrs_post_init__(self) -> None:
        if self.strips is False and (self.eps or self.delta or self.floor):
            raise isf.InputError("eps, delta and floor shape the strips. Leave them out too.")

    def objection(self, problem: isf.Problem) -> str | None:
        event = problem.event
        if problem.model.nodes != 2:
            return f"it needs two nodes, not {problem.model.nodes}"
        if not (isinstance(event, isf.Queue) and event.queue == 2 and event.until == "empty"):
            return "it needs the queue event, for queue 2 and until the system is empty"
        return objection_to_tandem(problem.model)

    def claim(self, problem: isf.Problem) -> isf.Claim:
        """Efficient as Theorems 5.7 and 5.8 have it, on the default schedule.

        There is no claim where the path first runs a long way along the first axis. The error per
        run is then near 100 at usable levels.
        """
        cost = _cost(problem)
        proved = isf.is_stock(self, Downstream) and is_as_in_paper(problem, isf.Queue)
        whole = not self.domains and self.strips is not False and self.on_schedule(problem)
        kinked = self._floor == "kinked" and cost.first < cost.second
        long_detour = _begins_along_axis(problem) and cost.slope > 0.5
        efficient = proved and whole and not kinked and not long_detour
        return isf.Claim.EFFICIENT if efficient else isf.Claim.NONE

    def defaults(self, problem: isf.Problem) -> tuple[float, float]:
        """ε = c / B and δ = kε, with c and k fitted to exact solves over many rates and starts.

        They are largest for a path that runs along the first axis, from region B1. Both also creep
        up with B, as Assumption 5.2 asks. tests/benchmarks/schedules.py sets them against the best
        on a grid.
        """
        cost, level = _cost(problem), problem.level
        creep = 0.02 * math.log(level)
        if cost.first < cost.second:
            width = 1.8 if _begins_along_axis(problem) else 1.5
            # The slower the first queue drains, the less of W1 may leak onto the first axis.
            drain = (math.sqrt(cost.first) - math.sqrt(cost.arrival)) ** 2
            leak = 2.4 * min(math.log(cost.second / cost.first), 1)
            leak += 1.15 * math.log((cost.second - cost.first) / drain)
            layers = max(1.1 + 0.41 * math.log(level), 0.4 + leak)
        else:
            escape = (cost.first - cost.second) / (cost.second - cost.arrival)
            width = 0.5 + 0.9 * cost.second / cost.first
            layers = math.log(1.3 + 1 / (escape + level**-0.5))
        eps = (width + creep) / level
        return eps, eps * (layers + creep)

    def tune(self, problem: isf.Problem, rng: isf.Rng) -> Self:
        if self.strips is False:
            return self
        return attrs.evolve(super().tune(problem, rng), floor=self._floor)

    @property
    def _floor(self) -> str:
        return self.floor or ("smooth" if self.eps is None else "kinked")

    def subsolution(self, problem: isf.Problem) -> isf.SoftMin | None:
        """Interpolated rates, and those with no strips, are not the tilt by any gradient."""
        return None if self.domains == "linear" or self.strips is False else self.soft_min(problem)

    def soft_min(self, problem: isf.Problem) -> isf.SoftMin:
        """Return (25) and (26) on `problem`, halved. With μ1 ≤ μ2 it is the V of Section 5.2."""
        eps, delta = self.parameters(problem)
        cost = _cost(problem)
        domains = None if isinstance(self.domains, str) else self.domains
        pieces = [
            Interior(cost, domains, delta / 2),
            Floor(cost, domains, delta / 2, self._floor == "smooth"),
            isf.Affine([0, 0], cost.decay_rate - 3 * delta / 2),
        ]
        return isf.SoftMin(pieces, eps / 2)

    def build(self, problem: isf.Problem) -> isf.ChangeOfMeasure:
        if self.strips is False:
            rates = PathRates(_cost(problem), self.domains, problem.level)
            return isf.Rates(problem, rates, keep_blocked=True)
        if self.domains != "linear":
            return super().build(problem)
        if self.form != "mixture":
            raise isf.InputError('domains = "linear" has only the mixture form. Leave out form.')
        return _Interpolated(problem, self.soft_min(problem))


@attrs.frozen(eq=False, slots=False)
class _Interpolated(isf.JumpMeasure):
    """The mixture, with W1's rates taken linearly between those at the two ends of the fan."""

    soft_min: isf.SoftMin

    def probabilities(self, states: Array) -> Array:
        cost, x = _cost(self.problem), states / self.problem.level
        laws = [
            interpolated_rates(cost, x),
            self.problem.jump_model.probabilities(states, -self.soft_min.pieces[1].gradient(x)),
            np.broadcast_to(cost.original, (len(x), 3)),
        ]
        mixed: Array = np.einsum("ik,kij->ij", self.soft_min.weights(x), laws)
        return mixed


def _begins_along_axis(problem: isf.Problem) -> bool:
    start = problem.model.queues(problem.starts[0])[0]
    return bool(_cost(problem).region(start / problem.level) == "B1")


def _cost(problem: isf.Problem) -> Cost:
    return Cost(tandem(problem).arrival, *tandem(problem).service)
