"""The mollified minimum of affine pieces, for the total population of a tandem."""

import math
from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

import isframework as isf
from isframework import fields
from isframework_plugins.mollification import Mollification, objection_to_tandem
from isframework_plugins.networks import Tandem


@attrs.frozen
class Mollified(Mollification):
    """Swaps rates like Parekh and Walrand, but fades the swap out near each empty queue."""

    citation = "de Boer and Scheinhardt (2007), after Dupuis, Sezer and Wang (2007)"

    form: str = fields.field(fields.one_of("mixture", "gradient"), "mixture", "(10), or (9)")

    def objection(self, problem: isf.Problem) -> str | None:
        if not isinstance(problem.event, isf.Total):
            return "it needs the total event"
        return objection_to_tandem(problem.model)

    def defaults(self, problem: isf.Problem) -> tuple[float, float]:
        return 0.02, 0.1

    def subsolution(self, problem: isf.Problem) -> isf.SoftMin:
        """Equations (4) and (5), halved: the paper's W is twice the core's."""
        eps, delta = self.parameters(problem)
        nodes, decay_rate = problem.model.nodes, _tandem(problem).decay_rate
        pieces = [
            isf.Affine(-decay_rate * (np.arange(nodes) <= nodes - k), decay_rate - k * delta / 2)
            for k in range(1, nodes + 2)
        ]
        return isf.SoftMin(pieces, eps / 2)

    def build(self, problem: isf.Problem) -> isf.ChangeOfMeasure:
        form = isf.MixtureTilt if self.form == "mixture" else isf.GradientTilt
        return form(problem, self.subsolution(problem))


def _tandem(problem: isf.Problem) -> Tandem:
    assert isinstance(problem.model, Tandem)
    return problem.model
