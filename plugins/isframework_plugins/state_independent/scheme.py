"""One set of rates, or of tilts, for every state."""

import math
from typing import Self

import attrs
import numpy as np

import isframework as isf
from isframework import fields
from isframework_plugins.networks import general_tandem, objection_to_tilting
from isframework_plugins.networks.general import is_as_published
from isframework_plugins.networks.general.origins import tilts_needlessly
from isframework_plugins.state_independent import derived, theorems
from isframework_plugins.state_independent.series import Series

_MOST_VARIANCE = 1000
"""Of one run, relative to p². A sample of the usual size would not show a larger one."""


@attrs.frozen
class StateIndependent(isf.Scheme):
    """Constant new rates. By default the arrival rate is swapped with the bottleneck's.

    Beyond tandems, the default is the tilt that the `Hamiltonian` gives the most likely path.

    Args:
        rates: One for each jump: the arrivals, and then each node's services.

    Example:
        >>> isf.exact("example:tandem", "state-independent").rel_error_per_run > 0
        True
    """

    citation = (
        'Parekh and Walrand (1989), "A quick simulation method for excessive backlogs in networks '
        'of queues", as analysed by de Boer (2006), "Analysis of state-independent '
        'importance-sampling measures for the two-node tandem queue"'
    )

    rates: tuple[float, ...] | None = fields.field(
        fields.each(fields.positive), None, "one a jump: the arrivals, then each node's services"
    )

    def objection(self, problem: isf.Problem) -> str | None:
        if why := super().objection(problem):
            return why
        if problem.chain is None:
            why = "rates need a jump model" if self.rates else objection_to_tilting(problem)
            return why and f"on a model with no jump chain, {why}"
        if self._is_derived(problem):
            return derived.objection(problem)
        return None if self.rates else problem.chain.overload()

    def claim(self, problem: isf.Problem) -> isf.Claim:
        if self._is_derived(problem):  # Only an exact variance can vouch for it.
            return isf.Claim.MISLEADING
        if problem.model.nodes == 1 and self._is_as_analysed(problem):
            return isf.Claim.BOUNDED
        if problem.chain is None:
            bad = not _has_clear_bottleneck(problem)
        elif rates := self._theorem_rates(problem):
            if theorems.efficient(*rates):
                return isf.Claim.EFFICIENT
            bad = theorems.inefficient(*rates)
        else:
            bad = self._fails_lower_down(problem)
        return isf.Claim.MISLEADING if bad else isf.Claim.NONE

    def notes(self, problem: isf.Problem) -> list[str]:
        if rates := self._theorem_rates(problem):
            return [theorems.verdict(*rates)]
        if problem.model.nodes > 1:
            return [
                "Constant tilts are often inefficient on networks, and Theorems 4.1, 5.1 and 6.6 "
                "of de Boer (2006) do not cover this case: they are for the default rates and "
                "start on two exponential nodes, of which the second is slower."
            ]
        return []

    def tune(self, problem: isf.Problem, rng: isf.Rng) -> Self:
        series = None if self.rates else Series.of(problem)
        return attrs.evolve(self, rates=series.swapped) if series else self

    def build(self, problem: isf.Problem) -> isf.ChangeOfMeasure:
        if (chain := problem.chain) is None:
            model = general_tandem(problem)
            piece = isf.Affine(model.slope(model.bottleneck), model.decay_rate)
            return isf.GradientTilt(problem, piece)
        if self._is_derived(problem):
            return isf.Rates(problem, derived.TiltedRates.of(problem), keep_blocked=True)
        fields.one_each("rates", self.rates, len(chain.jumps), "jumps")
        rates, form = np.array(self.rates), chain.lowered.rates
        if form and (form.low == 1).all() and (form.high > 1).any():  # They are rates per server.
            scale = rates / form.base
            return isf.Rates(problem, lambda z: chain.rate_table(z) * scale, keep_blocked=True)
        return isf.Rates(problem, rates, keep_blocked=True)

    def _is_derived(self, problem: isf.Problem) -> bool:
        """Whether it has neither rates of its own nor a closed form for them."""
        return not (self.rates or problem.chain is None or Series.of(problem))

    def _fails_lower_down(self, problem: isf.Problem) -> bool:
        """Constant rates do not change with the level, so small exact solves show their trend.

        A sample cannot: the paths that carry the variance may be too rare to leave any tail.
        """
        loaded = _is_loaded(problem)
        if problem.course:
            return False
        for level in (level for level in (64, 32, 16, 8) if level <= problem.level):
            lower = _scaled(problem, level)
            if not lower.event.foregone(lower.model) and isf.exact_work(lower) < 0.05:
                try:
                    if loaded:  # The error may grow as fast as the level, in its exponent.
                        error = isf.exact(lower, self).rel_error_per_run or 0.0
                        return math.log1p(error**2) * problem.level / level > math.log(
                            _MOST_VARIANCE
                        )
                    verdict = isf.classify(lower, self, max_level=level).verdict
                except isf.SolverError:
                    return True
                return verdict in ("exponential growth", "infinite variance")
        return loaded and problem.model.nodes > 1

    def _is_as_analysed(self, problem: isf.Problem) -> bool:
        """Whether this is the swap itself, on a busy cycle of a plain tandem's total."""
        if problem.course or not isf.is_stock(self, StateIndependent):
            return False
        if not (series := Series.of(problem)):
            return is_as_published(problem)
        is_total = isf.is_stock(problem.event, isf.Total)
        return is_total and series.is_plain and self.rates in (None, series.swapped)

    def _theorem_rates(self, problem: isf.Problem) -> tuple[float, float] | None:
        """(μ, ν) with all rates summing to 1, if the paper's theorems cover this case."""
        series = Series.of(problem)
        if not (series and problem.model.nodes == 2 and self._is_as_analysed(problem)):
            return None
        arrival, first, second = series.rates
        if _is_loaded(problem) or not arrival < second <= first:
            return None
        return first / sum(series.rates), second / sum(series.rates)


def _is_loaded(problem: isf.Problem) -> bool:
    return sum((problem.overflow.start_state or ())[: problem.model.nodes]) > 1


def _scaled(problem: isf.Problem, level: int) -> isf.Problem:
    """The problem at a lower level, with a loaded start shrunk in proportion."""
    if not _is_loaded(problem):
        return problem.at_level(level)
    start, nodes = np.array(problem.overflow.start_state), problem.model.nodes
    start[:nodes] = np.maximum(start[:nodes] * level // problem.level, start[:nodes] > 0)
    return attrs.evolve(
        problem, event=attrs.evolve(problem.overflow, level=level, start=start.tolist())
    )


def _has_clear_bottleneck(problem: isf.Problem) -> bool:
    """Whether the other nodes of a GI/GI/1 tandem are so quick that it is nearly a single queue.

    Otherwise the weights grow while the bottleneck idles, and no exact solve can say how much.
    `tests/benchmarks/general.py constant_tilts` tries the margins against `critical-path`.
    """
    model = general_tandem(problem)
    others = [node for node in range(model.nodes) if node != model.bottleneck]
    if not others or (is_as_published(problem) and tilts_needlessly(problem)):
        return not others
    passage = sum(model.service[node].expectation for node in others)
    rival = min(min(model.thetas[node] for node in others), 1e6 * model.theta_star)
    rival_rate = -model.arrival.log_mgf(np.array([-rival]))[0]
    quick = passage < 0.25 * model.arrival.expectation
    return bool(quick and rival > 5 * model.theta_star and rival_rate > 3 * model.decay_rate)
