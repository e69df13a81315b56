"""The mollified minimum of affine pieces, for the total population of a tandem."""

from collections.abc import Iterator

import attrs
import numpy as np

import isframework as isf
from isframework_plugins.mollification import (
    TandemMollification,
    curvature_check,
    objection_to_tandem,
    tandem,
)


@attrs.frozen
class Mollified(TandemMollification):
    """Swaps rates like Parekh and Walrand, but fades the swap out near each empty queue."""

    citation = "de Boer and Scheinhardt (2007), after Dupuis, Sezer and Wang (2007)"

    def objection(self, problem: isf.Problem) -> str | None:
        if not isinstance(problem.event, isf.Total):
            return "it needs the total event"
        return objection_to_tandem(problem.model)

    def defaults(self, problem: isf.Problem) -> tuple[float, float]:
        return 0.02, 0.1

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
        """Assumption 1, and Lemma 2. Its proof holds for any number of nodes, as steps are short."""
        yield from super().checks(problem, paths)
        eps, _ = self.parameters(problem)
        bound = 17 * tandem(problem).decay_rate ** 2 / (problem.level * eps)
        yield curvature_check("lemma 2", paths, bound)
