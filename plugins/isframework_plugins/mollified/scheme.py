"""The mollified minimum of affine pieces, for the total population of a tandem."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

import isframework as isf
from isframework_plugins.mollification import (
    TandemMollification,
    curvature_check,
    is_as_in_paper,
    objection_to_tandem,
    tandem,
)


@attrs.frozen
class Mollified(TandemMollification):
    """Swaps rates like Parekh and Walrand, but fades the swap out near each empty queue.

    Args:
        eps: ε of (5), how smoothly the pieces are joined. By default it falls with the level.
        delta: δ of (4), the width of the boundary layers. With `eps` alone it is −ε log ε.
        form: "mixture" is (10), and "gradient" is (9).
    """

    citation = (
        'de Boer and Scheinhardt (2007), "Alternative proof and interpretations for a recent '
        'state-dependent importance sampling scheme", Queueing Systems, after Dupuis, Sezer and '
        'Wang (2007), "Dynamic importance sampling for queueing networks"'
    )

    def objection(self, problem: isf.Problem) -> str | None:
        if not isinstance(problem.event, isf.Total):
            return "it needs the total event"
        return objection_to_tandem(problem.model)

    def claim(self, problem: isf.Problem) -> isf.Claim:
        """Efficient on the default schedule, from an empty start.

        The proof covers any number of nodes in the limit. But from four on, the boundary layers
        take up so much of the state space at usable levels that the weights are heavy-tailed.
        """
        proved = isf.is_stock(self, Mollified) and is_as_in_paper(problem, isf.Total)
        empty = sum(problem.overflow.start_state or ()) <= 1
        usable = problem.model.nodes <= 3 and self.on_schedule(problem)
        return isf.Claim.EFFICIENT if proved and empty and usable else isf.Claim.NONE

    def defaults(self, problem: isf.Problem) -> tuple[float, float]:
        """ε = c / N and δ = kε, with c and k fitted to exact solves over many rates.

        k is the logarithm of how long a path stays near the last boundary: for good if the last
        node is not the only bottleneck. Both also creep up with N, as Assumption 1 asks.
        tests/benchmarks/schedules.py sets them against the best on a grid.
        """
        model, level = tandem(problem), problem.level
        *upstream, last = model.service
        slowest, fastest = min(model.service), max(model.service)
        escape = max(min(upstream, default=math.inf) - last, 0) / (last - model.arrival)
        length = 0.5 * level * (max(model.service[model.bottleneck :]) - model.arrival) / slowest
        width = 0.6 + 1.2 * slowest / fastest
        if not escape:
            width = max(width, 0.5 + 0.45 * math.sqrt(model.decay_rate))
        if model.nodes > 2:  # Nodes that are nearly as slow as the bottleneck add long paths.
            tie = ((slowest - model.arrival) / (sorted(model.service)[1] - model.arrival)) ** 2
            width += tie * math.sqrt(model.nodes - 2) * (0.1 + 14 / (level * model.decay_rate))
            escape, length = escape / (model.nodes - 1), length / math.sqrt(model.nodes - 1)
        creep = 0.02 * math.log(level)
        eps = (width + creep) / level
        return eps, eps * (math.log1p(1 / (escape + 1 / length)) + creep)

    def subsolution(self, problem: isf.Problem) -> isf.SoftMin:
        """Equations (4) and (5), halved: the paper's W is twice the core's."""
        eps, delta = self.parameters(problem)
        nodes, decay_rate = problem.model.nodes, tandem(problem).decay_rate
        pieces = [
            isf.Affine(-decay_rate * (np.arange(nodes) <= nodes - k), decay_rate - k * delta / 2)
            for k in range(1, nodes + 2)
        ]
        return isf.SoftMin(pieces, eps / 2)

    def checks(self, problem: isf.Problem, paths: isf.Decomposition) -> Iterator[isf.Check]:
        """Assumption 1, and Lemma 2. Its proof holds for any number of nodes."""
        yield from super().checks(problem, paths)
        eps, _ = self.parameters(problem)
        bound = 17 * tandem(problem).decay_rate ** 2 / (problem.level * eps)
        yield curvature_check("lemma 2", paths, bound)
