"""What the three papers' mollified schemes share: ε, δ, and the rules that bind them."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

import isframework as isf
from isframework import fields
from isframework_plugins.networks import Tandem


@attrs.frozen
class Mollification(isf.Scheme, ABC):
    """A scheme whose subsolution is a soft minimum. ε and δ are in its paper's units.

    Args:
        eps: ε, how smoothly the pieces are joined. By default it falls with the level.
        delta: δ, the width of the boundary layers. With `eps` alone it is the paper's rule.
    """

    eps: float | None = fields.field(fields.positive, None, "how smoothly the pieces are joined")
    delta: float | None = fields.field(fields.positive, None, "the width of the boundary layers")

    @abstractmethod
    def defaults(self, problem: isf.Problem) -> tuple[float, float]:
        """Return a good ε and δ for `problem`."""

    def delta_rule(self, problem: isf.Problem, eps: float) -> float:
        """Return the paper's δ on `problem` for a given `eps`."""
        if eps >= 1:
            raise isf.InputError(f"eps is {eps:g}, so delta = −eps log eps fails. Give delta too.")
        return -eps * math.log(eps)

    def parameters(self, problem: isf.Problem) -> tuple[float, float]:
        """Return ε and δ on `problem`, as given or as chosen."""
        if self.eps is not None:
            return self.eps, self.delta or self.delta_rule(problem, self.eps)
        eps, delta = self.defaults(problem)
        return eps, self.delta or delta

    def tune(self, problem: isf.Problem, rng: isf.Rng) -> Self:
        eps, delta = self.parameters(problem)
        return attrs.evolve(self, eps=eps, delta=delta)

    def on_schedule(self, problem: isf.Problem) -> bool:
        """Return whether ε and δ are the defaults for `problem`. Fixed ones are not efficient."""
        eps, delta = self.defaults(problem)
        return (self.eps, self.delta) in [(None, None), (eps, delta)]

    def checks(self, problem: isf.Problem, paths: isf.Decomposition) -> Iterator[isf.Check]:
        """Assumption 1 of 2007, which the other papers share: ε, δ, 1/Nε and ε/δ go to zero."""
        eps, delta = self.parameters(problem)
        evidence = {"eps": eps, "delta": delta, "level_times_eps": problem.level * eps}
        found = f"Nε is {problem.level * eps:.3g} and δ/ε is {delta / eps:.3g}"
        if not self.on_schedule(problem):
            verdict = "δ is below ε, so the pieces blur at the boundaries"
            if delta >= eps:
                verdict = "fixed values serve some levels, but meet Assumption 1 at no limit"
            yield isf.Check("schedule", delta >= eps, f"{found}: {verdict}.", evidence)
            return
        levels = 1000, 10_000, 100_000
        pairs = [self.defaults(problem.at_level(level)) for level in levels]
        terms = [(e, d, 1 / (n * e), e / d) for n, (e, d) in zip(levels, pairs, strict=True)]
        falling = all(
            late < early
            for before, after in itertools.pairwise(terms)
            for early, late in zip(before, after, strict=True)
        )
        verdict = f"ε, δ, 1/Nε and ε/δ {'all' if falling else 'do not all'} fall as N grows"
        yield isf.Check("schedule", falling, f"{found}. {verdict} (Assumption 1).", evidence)


@attrs.frozen
class TandemMollification(Mollification, ABC):
    """On exponential tandems there are two ways to turn the soft minimum into rates.

    Args:
        eps: As in `Mollification`.
        delta: As in `Mollification`.
        form: "mixture" mixes the tilts of the pieces, and "gradient" tilts by the whole gradient.
    """

    form: str = fields.field(fields.one_of("mixture", "gradient"), "mixture", "mixture or gradient")

    def build(self, problem: isf.Problem) -> isf.ChangeOfMeasure:
        subsolution = self.subsolution(problem)
        assert subsolution is not None
        form = isf.MixtureTilt if self.form == "mixture" else isf.GradientTilt
        return form(problem, subsolution)


def objection_to_tandem(model: isf.Model) -> str | None:
    """Why this is not a stable tandem of single exponential servers, if it is not.

    A subclass with other rates passes. A tilt is unbiased on it, but `is_as_in_paper` is not so.
    """
    if not isinstance(model, Tandem) or model.vectors.shape[1] != model.nodes:
        return "it needs the tandem model"
    if (model.server_counts > 1).any() or np.isfinite(model.limits).any():
        return "it needs one server and unlimited room at every node"
    return model.instability()


def is_as_in_paper(problem: isf.Problem, event: type[isf.Event]) -> bool:
    """Whether no subclass has changed the tandem or this kind of event, as a proof assumes."""
    return isf.is_stock(problem.model, Tandem) and isf.is_stock(problem.event, event)


def tandem(problem: isf.Problem) -> Tandem:
    """The model of a problem that `objection_to_tandem` has passed."""
    assert isinstance(problem.model, Tandem)
    return problem.model


def curvature_check(name: str, paths: isf.Decomposition, bound: float) -> isf.Check:
    """Hold the curvature term of every path to a paper's bound for one step."""
    worst = float((abs(paths.curvature) / paths.steps.clip(1)).max())
    summary = f"The curvature is at most {worst:.3g} a step, against the bound {bound:.3g}."
    return isf.Check(name, worst <= bound, summary, {"worst": worst, "bound": bound})
