"""The default: the right answer soonest, from the exact solver or from any registered scheme."""

import contextlib
import math
import time
from typing import Any

import attrs
import numpy as np

import isframework as isf

# These are nominal seconds, which are the same on every machine, so a seed fixes the choice.
_QUICK = 1.0
_TRIAL = 0.05
_LONG_TRIAL = 0.5

_PATIENCE = 10.0  # Real seconds, for paths so long that a trial would never end.


@attrs.frozen
class Auto(isf.Strategy):
    """Solves exactly where that is quicker, and else picks a scheme by its claim and a trial."""

    def objection(self, problem: isf.Problem) -> str | None:
        return None

    def run(self, problem: isf.Problem, settings: isf.Settings) -> isf.Estimate:
        search = _Search(problem, settings)
        solving = math.inf if settings.runs else isf.exact_work(problem)
        if solving <= _QUICK and (answer := search.solve(_QUICK, "takes a moment")):
            return answer
        trials = search.try_schemes(solving)
        patience = min(trials[0].work if trials else math.inf, settings.budget)
        if max(solving, _QUICK) < patience and (
            answer := search.solve(patience, "should be quicker than any scheme")
        ):
            return answer
        answer = search.sample(trials)
        if answer.status == "unreliable" and not answer.interrupted and solving < settings.budget:
            return search.solve(settings.budget, "is needed: no scheme proved reliable") or answer
        return answer


@attrs.frozen
class _Trial:
    scheme: isf.Scheme
    claim: isf.Claim
    result: isf.Estimate
    work: float
    """The nominal seconds that it needs to reach the target, or inf if the trial cannot tell."""

    @property
    def rank(self) -> tuple[float, float]:
        return max(self.work, _TRIAL) * _handicap(self.claim), -self.claim

    def is_below(self, trials: list["_Trial"]) -> bool:
        """Whether it is well below every trial of a scheme that claims more, if there is one."""
        betters = [other for other in trials if other.claim > self.claim]
        return bool(betters) and all(self._errors_above(other) < -5 for other in betters)

    def agrees_with(self, other: "_Trial") -> bool:
        return abs(self._errors_above(other)) <= 5

    def _errors_above(self, other: "_Trial") -> float:
        ours, theirs = self.result, other.result
        gap = ((ours.log10_p or 0.0) - (theirs.log10_p or 0.0)) * math.log(10)
        return gap / math.hypot(ours.rel_error or 0.0, theirs.rel_error or 0.0, 1e-6)


class _Search:
    def __init__(self, problem: isf.Problem, settings: isf.Settings) -> None:
        self.problem, self.settings = problem, settings
        self.rng = np.random.default_rng([settings.seed, 1])
        self.began = time.perf_counter()
        self.setbacks: list[str] = []
        self.disputed: list[str] = []

    def solve(self, work: float, reason: str) -> isf.Estimate | None:
        tolerance = min(max(self.settings.target / 10, 1e-10), 1e-6)
        try:
            states = int(min(3e5 * work, 2e7)) + 1000
            solved = isf.exact(self.problem, tolerance=tolerance, max_work=work, max_states=states)
        except (isf.SolverError, isf.NotApplicableError):
            self.setbacks.append("an exact solve was given up")
            return None
        return isf.Estimate(
            problem=solved.problem,
            scheme="exact",
            seed=self.settings.seed,
            warnings=solved.warnings,
            choice=f"an exact solve of {solved.states:,} states {reason}",
            log10_p=solved.log10_p,
            rel_error=solved.rel_error,
            setup_seconds=solved.seconds,
        )

    def try_schemes(self, solving: float) -> list[_Trial]:
        """Short trials, as long as one might pay for itself. The best comes first."""
        trials: list[_Trial] = []
        for claim, scheme in self._candidates():
            trusted = _consensus(trials)
            if trusted and claim < trusted[0].claim and trusted[0].work < _QUICK:
                continue
            to_beat = trusted[0].rank[0] / _handicap(claim) if trusted else math.inf
            if trusted and trusted[0].claim >= isf.Claim.EFFICIENT > claim:
                to_beat = min(to_beat, _QUICK)  # Long pilots are not worth it against a proof.
            if scheme.pilot_seconds > min(solving, to_beat):
                continue
            if trials and time.perf_counter() - self.began > max(self.settings.budget, _PATIENCE):
                break
            try:
                trials.append(self._trial(scheme, claim))
            except Exception as error:  # A faulty plugin must not stop the others.
                self.setbacks.append(f"{scheme.name} failed ({type(error).__name__}: {error})")
        trusted = _consensus(trials)
        rest = sorted((t for t in trials if t not in trusted), key=lambda trial: trial.rank)
        if not trusted and sum(trial.work < math.inf for trial in trials) > 1:
            self.disputed = [trial.scheme.name for trial in rest if trial.work < math.inf]
        return trusted + rest

    def sample(self, trials: list[_Trial]) -> isf.Estimate:
        """The full run, with the next best scheme if one proves unreliable."""
        if not trials:
            found = [f"{name}: {why}" for name, why in isf.objections(self.problem).items() if why]
            raise isf.NotApplicableError(f"no scheme applies. {'; '.join(self.setbacks + found)}.")
        answers, spent = [], 0.0
        for trial in trials:
            setup = time.perf_counter() - self.began - spent
            left = self.settings.budget - spent
            answer = self._estimate(trial.scheme, max_seconds=left if left < math.inf else None)
            choice = "; ".join(dict.fromkeys([_reason(trial, trials), *self.setbacks]))
            answers.append(attrs.evolve(answer, choice=choice, setup_seconds=setup))
            spent += answer.seconds
            if answer.status != "unreliable" or answer.interrupted or spent >= self.settings.budget:
                break
            self.setbacks.append(f"{trial.scheme.name} proved unreliable")
        answer = answers[-1] if answers[-1].status == "ok" else min(answers, key=_worth)
        if self.disputed and answer.status == "ok":
            doubt = (
                f"The trials of {' and '.join(self.disputed)} disagree. Run `isf verify` on each."
            )
            return attrs.evolve(answer, status="unreliable", warnings=[*answer.warnings, doubt])
        return answer

    def _candidates(self) -> list[tuple[isf.Claim, isf.Scheme]]:
        """The schemes that apply: those with short pilots first, and then by claim."""
        found = []
        for name, objection in isf.objections(self.problem).items():
            with contextlib.suppress(Exception):
                scheme = None if objection else isf.registered(isf.Scheme)[name]()
                if scheme and not isinstance(scheme, isf.Strategy):
                    found.append((scheme.claim(self.problem), scheme))
        found = [(claim, scheme) for claim, scheme in found if claim > isf.Claim.MISLEADING]
        return sorted(found, key=lambda pair: (pair[1].pilot_seconds > _QUICK, -pair[0]))

    def _trial(self, scheme: isf.Scheme, claim: isf.Claim) -> _Trial:
        scheme = scheme.tune(self.problem, self.rng)
        for budget in (_TRIAL, _LONG_TRIAL):
            result = self._estimate(
                scheme,
                runs=10**7,
                rel_error=None,
                seconds=None,
                max_work=budget,
                max_seconds=_PATIENCE / 2,
                seed=int(self.rng.integers(2**32)),
                exact_check=False,
                scheduler=None,
                progress=None,
            )
            if result.interrupted:
                raise KeyboardInterrupt
            if (result.effective_sample_size or 0) >= 30 and result.status != "unreliable":
                work = result.work * ((result.rel_error or 0.0) / self.settings.target) ** 2
                return _Trial(scheme, claim, result, work)
            if claim <= isf.Claim.NONE and not scheme.pilot_seconds:
                break
        return _Trial(scheme, claim, result, math.inf)

    def _estimate(self, scheme: isf.Scheme, **changes: Any) -> isf.Estimate:
        settings = attrs.asdict(self.settings, recurse=False) | changes
        return isf.estimate(self.problem, scheme, **settings)


def _handicap(claim: isf.Claim) -> float:
    """A short trial flatters heavy tails, so a scheme that claims nothing must win by far."""
    return 1 if claim > isf.Claim.NONE else 20


def _consensus(trials: list[_Trial]) -> list[_Trial]:
    """The usable trials that agree with most of the others, the best first.

    Heavy tails make an estimate low, so one that is below the higher claims has no vote.
    """
    usable = [trial for trial in trials if trial.work < math.inf]
    voters = [trial for trial in usable if not trial.is_below(usable)]
    trusted = [t for t in voters if 2 * sum(map(t.agrees_with, voters)) > len(voters)]
    return sorted(trusted, key=lambda trial: trial.rank)


def _worth(answer: isf.Estimate) -> tuple[bool, bool, float]:
    return not answer.interrupted, answer.status == "unreliable", answer.rel_error or math.inf


def _reason(trial: _Trial, trials: list[_Trial]) -> str:
    claims = {
        isf.Claim.BOUNDED: "it claims a bounded error here, and ",
        isf.Claim.EFFICIENT: "it claims to be efficient here, and ",
        isf.Claim.MEASURED: "it has been measured to be efficient, and ",
    }
    if trial.work == math.inf:
        return "it is the best of the schemes that apply, though no trial of it was conclusive"
    others = ", ".join(other.scheme.name for other in trials if other is not trial)
    rivals = f" (also tried: {others})" if others else ""
    return f"{claims.get(trial.claim, '')}a trial put its work at {trial.work:.2g} s{rivals}"


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [Auto]
