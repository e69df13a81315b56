"""Which problems the schemes that tilt a GI/GI/1 tandem can take."""

import math

import isframework as isf
from isframework_plugins.networks.general.model import GeneralTandem


def objection_to_tilting(problem: isf.Problem) -> str | None:
    """Return why a scheme that tilts a GI/GI/1 tandem by θ* does not suit a `problem`, or None."""
    model = problem.model
    if not isinstance(model, GeneralTandem):
        return "it needs the gi-tandem model"
    if not isinstance(problem.event, isf.Total):
        return "it needs the total event"
    if objection := model.heavy_tail():
        return objection
    if model.is_on_clocks:
        return "its steps cannot tell the tiniest of these times from a tie"
    if model.theta_star == math.inf:
        return "no service outlasts an arrival gap, so there is no tilt that builds a queue"
    return None


def is_as_published(problem: isf.Problem) -> bool:
    """Return whether a `problem` is a busy cycle of the stock `GeneralTandem` and `Total`.

    A tilt is unbiased on subclasses and on other courses too, but what is known of it is not.
    """
    stock = isf.is_stock(problem.model, GeneralTandem) and isf.is_stock(problem.event, isf.Total)
    return stock and problem.course is None and problem.overflow.ask == "overflow"


def general_tandem(problem: isf.Problem) -> GeneralTandem:
    """Return the model of a `problem` that `objection_to_tilting` has passed."""
    assert isinstance(problem.model, GeneralTandem)
    return problem.model
