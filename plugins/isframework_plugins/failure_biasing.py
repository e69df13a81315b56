"""Balanced failure biasing, for systems whose failures are far rarer than their repairs.

Wherever a repair is under way, the failures together get the chance δ of coming next, in equal
shares. Every way to the event is then sampled with a chance that does not fall with the failure
rates, so the error per run stays bounded as they go to 0. It does grow with the level.

A failure is a transition on the slow side of the widest gap between the model's rates. On clocks it
is given an exponential law, as in Nicola, Heidelberger and Shahabuddin (1992).
"""

import functools
import itertools
import math

import attrs
import numpy as np

import isframework as isf
from isframework import Array, fields, laws

_LEAST_GAP = 20.0


def _share(name: str, value: object) -> float:
    if not 0 < (share := fields.number(name, value)) < 1:
        raise isf.InputError(f"{name} is a chance, so it must be between 0 and 1, not {value!r}.")
    return share


@attrs.frozen
class FailureBiasing(isf.Scheme):
    """Makes rare transitions as likely as the others, and all alike.

    Args:
        bias: δ.

    Example:
        >>> model = {"kind": "tandem", "arrival": 1e-6, "service": [1]}
        >>> problem = {"model": model, "event": {"kind": "total", "level": 4}}
        >>> round(isf.estimate(problem, "failure-biasing", seed=1).log10_value, 1)
        -18.0
    """

    citation = (
        'Shahabuddin (1994), "Importance sampling for the simulation of highly reliable Markovian '
        'systems", Management Science'
    )

    bias: float = fields.field(_share, 0.5, "the chance that a failure comes before a repair")

    def answers_whole(self, problem: isf.Problem) -> bool:
        return problem.chain is None or isf.needs_clocks(problem)

    def objection(self, problem: isf.Problem) -> str | None:
        if not isinstance(problem.event, isf.Overflow):
            return "it needs a set to reach"
        if not _border(problem):
            return f"it needs some rates to be over {_LEAST_GAP:g} times below all the others"
        return None

    def claim(self, problem: isf.Problem) -> isf.Claim:
        """The proof needs a failure in every cycle. Each turn of another doubles the weight."""
        if (model := isf.clock_form(problem.model, problem.event)) is None:
            return isf.Claim.NONE
        rates, border = _rates(model), _border(problem)
        state = next(model.path(seed=0))
        fired = (rates.get(state.fire_next(), math.inf) for _ in itertools.count())
        has_failures = sum(rate < border for rate in itertools.islice(fired, 200)) >= 10
        return isf.Claim.NONE if has_failures else isf.Claim.MISLEADING

    def build(self, problem: isf.Problem) -> isf.ChangeOfMeasure:
        border, event = _border(problem), problem.overflow
        if not self.answers_whole(problem):
            rates = functools.partial(self._biased, problem.jump_model, border)
            return isf.Rates(problem, rates, keep_blocked=True)
        model = isf.clock_form(problem.model, event)
        failures = {name: rate for name, rate in _rates(model).items() if rate < border}
        repairs = {name: rate for name, rate in _rates(model).items() if rate > border}

        def total(state: isf.Seen, rates: dict[str, float]) -> float:
            return sum(state.running(name) * rate for name, rate in rates.items())

        def biased(state: isf.Seen) -> dict[str, isf.Law]:
            counts = {name: state.running(name) for name in failures if state.running(name)}
            rate = self.bias * total(state, repairs) or total(state, failures)
            return {name: laws.Exponential(rate / len(counts) / n) for name, n in counts.items()}

        def log_importance(state: isf.Seen) -> float:
            """Each failure that must beat a repair costs the ratio of their rates."""
            left = event.level * (1 - event.progress(np.array([state.queues]))[0])
            ratio = max(total(state, failures), *failures.values()) / min(repairs.values())
            return math.log(min(ratio, 1)) * max(float(left) - (not total(state, repairs)), 0)

        slowed = [c.name for c in model.all_clocks if c.name in repairs and not c.law.has_atoms]
        is_cycle = event.ask == "overflow" and event.start != "typical"
        return isf.Twist(
            problem,
            laws=biased,
            hazards=dict.fromkeys(slowed, 1 - self.bias),
            log_importance=None if is_cycle else log_importance,
        )

    def _biased(self, model: isf.JumpModel, border: float, states: Array) -> list[Array]:
        rates = model.rate_table(states) * (model.targets(states) != states[:, None]).any(axis=2)
        is_failure = (rates > 0) & (rates < border)
        repairs = (rates * ~is_failure).sum(axis=1, keepdims=True)
        share = np.where(repairs > 0, repairs, 1) / is_failure.sum(axis=1, keepdims=True).clip(1)
        return list(np.where(is_failure, self.bias * share, (1 - self.bias) * rates).T)


def _rates(model: isf.ClockModel) -> dict[str, float]:
    return {
        c.name: 1 / c.law.expectation
        for c in model.all_clocks
        if c.handler and c.law and c.law.expectation
    }


def _border(problem: isf.Problem) -> float:
    """The rate in the middle of the widest gap between the rates, or 0 if no gap is wide."""
    if (chain := problem.chain) is not None:
        first = problem.overflow.starts(problem.model)[0][:1]
        rates = chain.rate_table(np.vstack([first, chain.targets(first)[0]])).ravel()
    else:
        model = isf.clock_form(problem.model, problem.event)
        rates = np.array(list(_rates(model).values()) if model else [])
    gaps = np.diff(logs := np.log(np.unique(rates[rates > 0])))
    if gaps.max(initial=0) < math.log(_LEAST_GAP):
        return 0.0
    return math.exp(logs[gaps.argmax()] + gaps.max() / 2)


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [FailureBiasing]
