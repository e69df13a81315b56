"""Checks that any change of measure must pass to be unbiased."""

import numpy as np

from isframework.base.arrays import Array, Rng, log, show
from isframework.base.budget import checkpoint
from isframework.base.errors import SchemeError
from isframework.measures.checks import Check
from isframework.measures.measure import ChangeOfMeasure, has_law, require_support, stated_law
from isframework.models.capabilities import chain_of
from isframework.models.model import Step
from isframework.verification.examined import Examined, thin

NAMES = ("normalisation", "support", "draws")
_STATES, _DRAWS = 24, 8000
_MOST_ERRORS = 6.0  # Standard errors. Chance alone passes this about once in 10⁸ comparisons.


def soundness(measure: ChangeOfMeasure, examined: Examined, rng: Rng) -> list[Check]:
    checkpoint("Checking the draws")
    states = np.concatenate(
        [thin(some, _STATES // 2, rng) for some in (examined.visited, examined.states)]
    )
    if examined.ledger and not examined.ledger.fits:
        states[-1] = examined.ledger.state
    if not has_law(measure):
        return _from_draws(measure, states, rng)
    try:
        laws = stated_law(measure, examined.states)
    except SchemeError as error:
        reason = "The probabilities are not a law."
        return [fault("normalisation", error), *(Check(name, None, reason) for name in NAMES[1:])]
    error_in_sum = float(abs(laws.sum(axis=1) - 1).max())
    summary = f"The probabilities sum to 1 in {len(laws):,} states, to {error_in_sum:.1e}."
    evidence = {"states": len(laws), "largest_error": error_in_sum, "exact": True}
    return [
        Check("normalisation", True, summary, evidence, about_bias=True),
        _support(measure, examined, laws),
        _follows_law(measure, states, rng),
    ]


def by_the_core(runs: int) -> list[Check]:
    """What holds of a twist once the engine has made some `runs`, for it refuses any other."""
    summaries = [
        "The engine works out the likelihood ratios.",
        f"Every time and option has mass, in the states of {runs:,} runs.",
    ]
    checks = [Check(n, True, s, about_bias=True) for n, s in zip(NAMES, summaries, strict=False)]
    return [*checks, Check("draws", None, "They are the engine's own.")]


def fault(name: str, error: SchemeError) -> Check:
    message = str(error)
    return Check(name, False, message[0].upper() + message[1:], about_bias=True)


def _support(measure: ChangeOfMeasure, examined: Examined, laws: Array) -> Check:
    problem, model, graph = measure.problem, measure.problem.jump_model, examined.graph
    matters = model.probabilities(examined.states) > 0
    if graph is None:
        reached, stopped = problem.outcomes(model.targets(examined.states)[matters])
        matters[matters.copy()] = reached | ~stopped
    else:
        matters &= graph.alive()[graph.successors]
    try:
        require_support(problem, examined.states, matters & (laws == 0))
    except SchemeError as error:
        return fault("support", error)
    least = float(laws[matters].min(initial=1.0))
    summary = f"Every jump that could lead to overflow has mass, at least {least:.2g}."
    return Check("support", True, summary, {"least_mass": least}, about_bias=True)


def _follows_law(measure: ChangeOfMeasure, states: Array, rng: Rng) -> Check:
    """Frequencies against the stated law, and each draw's ratio and state against its jump."""
    model, worst, where = measure.problem.jump_model, 0.0, states[0]
    for state in states:
        step = _draw(measure, state, rng)
        old, new = model.probabilities(state[None])[0], stated_law(measure, state[None])[0]
        ratios = log(np.divide(old, new, out=np.zeros(len(new)), where=new > 0))
        targets = model.targets(state[None])[0]
        drawn = _same(step.states, targets) & np.isclose(step.log_ratios[:, None], ratios, 0, 1e-9)
        right = drawn.any(axis=1)
        if not right.all():
            summary = (
                f"In state {show(state)} the jump {show(step.increments[right.argmin()])} came "
                "with a likelihood ratio or a next state that the stated law does not give."
            )
            return Check("draws", False, summary, {"state": state}, about_bias=True)
        expected = (_same(targets, targets) & np.isclose(ratios[:, None], ratios, 0, 1e-9)) @ new
        # The arcsine makes the error of a frequency the same at every probability.
        gaps = np.arcsin(np.sqrt(drawn.mean(axis=0))) - np.arcsin(np.sqrt(expected.clip(0, 1)))
        if (errors := float(2 * _DRAWS**0.5 * abs(gaps).max())) > worst:
            worst, where = errors, state
    return _verdict("draws", "The draws follow the stated law", worst, where)


def _from_draws(measure: ChangeOfMeasure, states: Array, rng: Rng) -> list[Check]:
    """With no stated law, weighted draws must give sets the mass that the model gives them."""
    errors = np.array([_errors_on_sets(measure, state, rng) for state in states])
    worst, where = errors.max(axis=0), states[errors.argmax(axis=0)]
    total = _verdict(
        "normalisation", "Weighted draws have the model's total mass", worst[0], where[0]
    )
    support = Check("support", None, "The measure states no jump probabilities.")
    if measure.problem.chain is not None:
        support = _verdict("support", "The likely jumps are all drawn", worst[2], where[2])
        total = _implied_law(measure, states, rng) or total
    draws = _verdict("draws", "Weighted draws follow the model's law", worst[1], where[1])
    return [total, support, draws]


def _implied_law(measure: ChangeOfMeasure, states: Array, rng: Rng) -> Check | None:
    """If each jump always has one ratio L, then p / L is its probability, and these sum to 1."""
    model, errors = measure.problem.jump_model, []
    for state in states:
        step, old = _draw(measure, state, rng), model.probabilities(state[None])[0]
        drawn, logs = _same(step.increments, model.vectors), step.log_ratios[:, None]
        low, high = (
            np.where(drawn, logs, np.inf).min(axis=0),
            np.where(drawn, logs, -np.inf).max(axis=0),
        )
        if not drawn.any(axis=1).all() or (high - low > 1e-9).any():
            return None
        excess = old @ np.exp(-low) - 1
        errors.append(abs(excess) if drawn[:, old > 0].any(axis=0).all() else max(excess, 0))
    error, state = float(np.max(errors)), states[np.argmax(errors)]
    summary = f"The probabilities that the ratios imply sum to 1 in {len(states)} states."
    if not (passed := error < 1e-7):
        summary = (
            f"In state {show(state)} the probabilities that the ratios imply miss a sum of 1 by "
            f"{error:.3g}. Look for a missing normaliser or self-loop."
        )
    evidence = {"state": state, "largest_error": error, "exact": True}
    return Check("normalisation", passed, summary, evidence, about_bias=True)


def _same(left: Array, right: Array) -> Array:
    """For each row of one batch, which rows of the other are equal to it."""
    same: Array = (left[:, None] == right).all(axis=2)
    return same


def _errors_on_sets(measure: ChangeOfMeasure, state: Array, rng: Rng) -> Array:
    """The error on the bulk of the draws, on its parts, and on parts that were never drawn.

    The sets leave out the tails, where a ratio can be too large to average.
    """
    problem, model = measure.problem, measure.problem.model
    pilot, new = _draw(measure, state, rng), _draw(measure, state, rng)
    old = model.draw(np.tile(state, (_DRAWS, 1)), None, rng)
    low, middle, high = np.quantile(pilot.increments, [0.02, 0.5, 0.98], axis=0)

    def sets(step: Step) -> Array:
        if chain_of(model) is not None:
            overflowed, stopped = problem.outcomes(step.states)
            targets = problem.jump_model.targets(state[None])[0]
            bulk, parts = overflowed | ~stopped, _same(step.states, targets)
        else:
            bulk = ((step.increments >= low) & (step.increments <= high)).all(axis=1)
            parts = step.increments <= middle
        return np.column_stack([bulk, bulk[:, None] & parts])

    weighted = sets(new) * np.exp(np.nan_to_num(new.log_ratios, nan=50).clip(max=50))[:, None]
    plain = sets(old)
    # The last term is the error of a set that too few plain draws fall in.
    variance = weighted.var(axis=0) + plain.var(axis=0) + weighted.mean(axis=0) + 1 / _DRAWS
    errors = abs(weighted.mean(axis=0) - plain.mean(axis=0)) / np.sqrt(variance / _DRAWS)
    return np.array([errors[0], errors[1:].max(), (errors * ~weighted.any(axis=0)).max()])


def _draw(measure: ChangeOfMeasure, state: Array, rng: Rng) -> Step:
    checkpoint()
    return measure.draw(np.tile(state, (_DRAWS, 1)), rng)


def _verdict(name: str, claim: str, errors: float, state: Array) -> Check:
    passed = errors <= _MOST_ERRORS
    summary = f"{claim}, within {errors:.1f} standard errors in {_STATES} states."
    if not passed:
        summary = (
            f"It is not so that {claim.lower()}: in state {show(state)} they are {errors:.0f} "
            "standard errors off."
        )
    return Check(
        name, passed, summary, {"state": state, "standard_errors": errors}, about_bias=True
    )
