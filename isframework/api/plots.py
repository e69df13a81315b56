"""`plot`."""

from typing import TYPE_CHECKING

from isframework.base import fields
from isframework.base.errors import InputError
from isframework.loading.problems import load
from isframework.loading.schemes import make_scheme
from isframework.questions.problem import Problem
from isframework.report.diagnostics import diagnostics
from isframework.schemes.results import Estimate
from isframework.schemes.scheme import Scheme
from isframework.verification.findings import find
from isframework.verification.subject import Subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    result: Estimate,
    *,
    problem: Problem | None = None,
    scheme: Scheme | None = None,
    runs: int | None = None,
    seed: int | None = None,
) -> "Figure":
    """Return a figure that shows why a result can be believed, or why not.

    It has sampled paths beside the most likely path, the states where the subsolution inequality
    fails, the tail of the weights and the running estimate. All are from a fresh sample.

    Args:
        result: What `estimate` returned, or one that was stored.
        problem: Its problem. Give it for a stored result whose classes are not registered.
        scheme: Likewise, its scheme.
        runs: The size of the sample. By default, as many as take about half a second.
        seed: Fixes the sample. By default it is the result's.

    Example:
        >>> result = isf.estimate(isf.load("example:tandem", level=20), "mollified", runs=1000)
        >>> isf.plot(result, runs=1000).savefig("diagnostics.png")
    """
    if not isinstance(result, Estimate):
        raise InputError(f"plot takes the result of `estimate`, not a {type(result).__name__}.")
    if result.engine is None:
        raise InputError("there is nothing to plot: the answer was not sampled. Name a scheme.")
    runs = None if runs is None else fields.whole(1, 10**7)("runs", runs)
    seed = fields.whole(0)("seed", result.seed if seed is None else seed)
    if result.origin:
        problem, scheme = result.origin.problem, result.origin.scheme
    try:
        problem = problem or load(result.problem)
        scheme = scheme or make_scheme(result.scheme, result.options)
    except InputError as error:
        raise InputError(
            f"the result cannot be sampled again: {error} Load its plugin first, or pass "
            "`problem` and `scheme`."
        ) from None
    return diagnostics(result, find(Subject(problem, scheme, seed), runs))
