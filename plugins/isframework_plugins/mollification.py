"""What the three papers' mollified schemes share: ε, δ, and the rules that bind them."""

import math
from abc import ABC, abstractmethod
from typing import Self

import attrs

import isframework as isf
from isframework import fields
from isframework_plugins.networks import Tandem


@attrs.frozen
class Mollification(isf.Scheme, ABC):
    """A scheme whose subsolution is a soft minimum. ε and δ are in its paper's units."""

    eps: float | None = fields.field(fields.positive, None, "how smoothly the pieces are joined")
    delta: float | None = fields.field(fields.positive, None, "the width of the boundary layers")

    @abstractmethod
    def defaults(self, problem: isf.Problem) -> tuple[float, float]:
        """A good ε and δ."""

    def delta_rule(self, problem: isf.Problem, eps: float) -> float:
        """The paper's δ for a given ε."""
        if eps >= 1:
            raise isf.InputError(f"eps is {eps:g}, so delta = −eps log eps fails. Give delta too.")
        return -eps * math.log(eps)

    def parameters(self, problem: isf.Problem) -> tuple[float, float]:
        """ε and δ, as given or as chosen."""
        if self.eps is not None:
            return self.eps, self.delta or self.delta_rule(problem, self.eps)
        eps, delta = self.defaults(problem)
        return eps, self.delta or delta

    def tune(self, problem: isf.Problem, rng: isf.Rng) -> Self:
        eps, delta = self.parameters(problem)
        return attrs.evolve(self, eps=eps, delta=delta)

    def claim(self, problem: isf.Problem) -> isf.Claim:
        return isf.Claim.EFFICIENT


def objection_to_tandem(model: isf.Model) -> str | None:
    """Why this is not a stable tandem of single exponential servers, if it is not."""
    if not isinstance(model, Tandem):
        return "it needs the tandem model"
    if not model.is_plain:
        return "it needs one server and unlimited room at every node"
    return model.instability()
