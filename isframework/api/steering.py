"""`steering`."""

from collections.abc import Sequence

import attrs
import numpy as np

from isframework.base import fields
from isframework.base.budget import within_timeout
from isframework.base.errors import InputError, NotApplicableError
from isframework.engines.choice import sampler_for
from isframework.estimation.clocks.guided import GuidedClocks
from isframework.estimation.clocks.reading import Reading, read
from isframework.estimation.clocks.twist import Twist
from isframework.estimation.runner import stream
from isframework.loading.files import Source
from isframework.loading.problems import load
from isframework.loading.schemes import make_scheme, require_applicable
from isframework.questions.problem import Problem
from isframework.report.steering import Steering
from isframework.schemes.scheme import Scheme
from isframework.verification.subject import Subject


@within_timeout
def steering(
    problem: Problem | Source,
    schemes: Sequence[str | Scheme] | str | Scheme = "twisted",
    *,
    by: Sequence[str] | str | None = None,
    seed: int = 0,
    timeout: float | None = None,
) -> Steering:
    """Return how some schemes steer a model with clocks: ln h and each clock's multiplier.

    What `twisted` has learnt shows which subsolution to prove, and where your twist differs.

    Args:
        problem: A `Problem`, or anything that `load` takes.
        schemes: `twisted`, or any that build a `Twist`: by name, as objects, or as saved files.
        by: One or two counts to group the states by. By default the queues, or if there are more,
            the distance to the set.
        seed: Fixes the draws, and the schemes' tuning.
        timeout: Seconds, compiling aside, after which it raises `OutOfTimeError`.

    Example:
        >>> model = {"kind": "tandem", "arrival": 1, "service": [2]}
        >>> problem = {"model": model, "event": {"kind": "total", "level": 9}}
        >>> round(isf.steering(problem, "sadowsky").records()[4]["arrivals of source 1"], 1)
        2.0
    """
    problem, seed = load(problem), fields.whole(0)("seed", seed)
    by, readings = [by] if isinstance(by, str) else by, dict[str, Reading]()
    if not schemes or len(by or ()) > 2:
        raise InputError("name at least one scheme, and at most two counts to group by.")
    if foregone := problem.event.foregone(problem.model):
        raise InputError(f"there is nothing to steer. {foregone[1]}")
    for given in [schemes] if isinstance(schemes, str | Scheme) else schemes:
        require_applicable(problem, scheme := make_scheme(given, None, problem))
        built, has_h = Subject(problem, scheme, seed).built, True
        if isinstance(built, Twist):  # The engine looks at h only where it splits by it.
            built = attrs.evolve(built, log_importance=built.log_importance or built.subsolution)
            has_h = built.log_importance is not None
        if not isinstance(sampler := sampler_for(built), GuidedClocks):
            raise NotApplicableError(
                f"{scheme.name} steers no clocks here. Use twisted, or a twist."
            )
        found = read(sampler, by, stream(seed, 3))
        label = f"{scheme.name} {len(readings) + 1}" if scheme.name in readings else scheme.name
        readings[label] = found if has_h else found._replace(log_h=found.log_h * np.nan)
    return Steering(readings)
