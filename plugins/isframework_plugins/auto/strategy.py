"""The default: the right answer soonest, from the exact solver or from any registered scheme."""

import math
from typing import Any

import attrs
import numpy as np

import isframework as isf
from isframework.compiled import Stopwatch
from isframework_plugins.auto.trials import (
    LONG_TRIAL,
    SHORT_TRIAL,
    Trial,
    consensus,
    handicap,
    reason,
)

# Work is in nominal seconds, which are the same on every machine, so a seed fixes the choice.
_QUICK = 1.0

_PAYBACK = 3  # Pilots are run only if the work that they might save is this many times theirs.
_PILOT_SHARE = 0.7  # Of a timeout. The rest is kept for sampling.
_PATIENCE = 10.0  # Real seconds, for paths so long that a trial would never end.


@attrs.frozen
class Auto(isf.Strategy):
    """Solves exactly where that is quicker, and else picks a scheme by its claim and a trial."""

    def objection(self, problem: isf.Problem) -> str | None:
        return None

    def run(self, problem: isf.Problem, settings: isf.Settings) -> isf.Estimate:
        search = _Selection(problem, settings)
        solving = math.inf if settings.runs else isf.exact_work(problem)
        with isf.budget(min(settings.setup_budget, _PILOT_SHARE * isf.time_left())):
            if solving <= _QUICK and (answer := search.solve(_QUICK, "takes a moment")):
                return answer
            trials = search.try_schemes(solving)
        patience = min(trials[0].work if trials else math.inf, settings.budget, isf.time_left())
        if max(solving, _QUICK) < patience and (
            answer := search.solve(patience, "should be quicker than any scheme")
        ):
            return answer
        answer = search.sample(trials)
        if answer.status == "unreliable" and not answer.interrupted and solving < search.left:
            return search.solve(search.left, "is needed: no scheme proved reliable") or answer
        return answer


class _Selection:
    def __init__(self, problem: isf.Problem, settings: isf.Settings) -> None:
        self.problem, self.settings = problem, settings
        self.rng = np.random.default_rng([settings.seed, 1])
        self.clock = Stopwatch()
        self.setbacks: list[str] = []
        self.disputed: list[str] = []
        self.is_late = False
        self.left = settings.budget
        """The real seconds that remain for the answer itself, once the trials are over."""

    def solve(self, work: float, why: str) -> isf.Estimate | None:
        tolerance = min(max(self.settings.target / 10, 1e-10), 1e-6)
        clock, states = Stopwatch(), int(min(3e5 * work, 2e7)) + 1000
        try:
            with isf.budget(self.left):
                solved = isf.exact(
                    self.problem, tolerance=tolerance, max_work=work, max_states=states
                )
        except (isf.SolverError, isf.NotApplicableError):
            self.left = max(self.left - clock.seconds, self.left / 4)
            self.setbacks.append("an exact solve was given up")
            return None
        return isf.Estimate(
            scheme="exact",
            seed=self.settings.seed,
            status="ok" if solved.rel_error <= self.settings.target else "incomplete",
            warnings=solved.warnings,
            choice=f"an exact solve of {solved.states:,} states {why}",
            rel_error=solved.rel_error,
            setup_seconds=solved.seconds,
            **isf.Estimate.keys_for(self.problem, solved.log10_value),
        )

    def try_schemes(self, solving: float) -> list[Trial]:
        """Short trials, as long as one might pay for itself. The best comes first."""
        trials: list[Trial] = []
        for scheme, claim in _candidates(self.problem):
            if _PAYBACK * scheme.pilot_seconds > solving or self._is_beaten(
                scheme, claim, consensus(trials)
            ):
                continue
            try:
                trials.append(self._trial(scheme, claim, consensus(trials)))
            except isf.OutOfTimeError:
                self.setbacks.append(f"the time for pilots ran out at {scheme.name}")
                if isf.time_left() <= 0:
                    self.is_late = True
                    break
            except Exception as error:  # A faulty plugin must not stop the others.
                self.setbacks.append(f"{scheme.name} failed ({type(error).__name__}: {error})")
        trusted = consensus(trials)
        rest = sorted((t for t in trials if t not in trusted), key=lambda trial: trial.rank)
        if not trusted and sum(trial.work < math.inf for trial in trials) > 1:
            self.disputed = [trial.scheme.name for trial in rest if trial.work < math.inf]
        return trusted + rest

    def sample(self, trials: list[Trial]) -> isf.Estimate:
        """The full run, with the next best scheme if one proves unreliable."""
        scored = [trial for trial in trials if trial.result.hits or trial.claim > isf.Claim.NONE]
        trials = scored if scored or self.is_late else trials
        if not trials and self.is_late:
            raise isf.OutOfTimeError(f"{self.setbacks[-1]}.")
        if not trials:
            found = [f"{name}: {why}" for name, why in isf.objections(self.problem).items() if why]
            raise isf.NotApplicableError(f"no scheme applies. {'; '.join(self.setbacks + found)}.")
        answers = []
        for trial in trials:
            clock, limit = Stopwatch(), self.left if self.left < math.inf else None
            answer = self._estimate(trial.scheme, max_seconds=limit)
            if answer.status == "unreliable" and not answer.interrupted:
                answer = self._learnt_again(trial.scheme, answer, self.left - clock.seconds)
            choice = "; ".join(dict.fromkeys([reason(trial, trials), *self.setbacks]))
            setup = self.clock.seconds - answer.seconds - answer.diagnosis_seconds
            answers.append(attrs.evolve(answer, choice=choice, setup_seconds=setup))
            self.left -= clock.seconds
            if (
                answer.status != "unreliable"
                or answer.interrupted
                or min(self.left, isf.time_left()) <= 0
            ):
                break
            self.setbacks.append(f"{trial.scheme.name} proved unreliable")
        answer = answers[-1] if answers[-1].status == "ok" else min(answers, key=_worth)
        if answer.value is None or (answer.status == "incomplete" and not answer.interrupted):
            answer = _or_a_trial(answer, trials)
        if self.disputed and answer.status == "ok":
            doubt = (
                f"The trials of {' and '.join(self.disputed)} disagree. Run `isf verify` on each."
            )
            return attrs.evolve(answer, status="unreliable", warnings=[*answer.warnings, doubt])
        return answer

    def _learnt_again(self, scheme: isf.Scheme, doubted: isf.Estimate, left: float) -> isf.Estimate:
        """Training is random, so a second one may do better. It must not find less, though."""
        if not (scheme.learnt() and doubted.estimate) or left < 3 * doubted.seconds:
            return doubted
        changes = {"seed": int(self.rng.integers(2**32)), "max_seconds": min(left, 1e9)}
        answer = self._estimate(type(scheme)(), **changes)
        if answer.status != "ok" or not answer.estimate:
            return attrs.evolve(doubted, interrupted=answer.interrupted)
        check = isf.agreement(answer.estimate, isf.Reference("the first", doubted.estimate))
        if not check.passed and check.evidence["z"] < 0:
            return doubted
        self.setbacks.append(f"{scheme.name} was trained twice")
        return attrs.evolve(answer, seed=doubted.seed)

    def _is_beaten(self, scheme: isf.Scheme, claim: isf.Claim, trusted: list[Trial]) -> bool:
        """Whether the best trial so far leaves this scheme too little to gain."""
        if not trusted:
            return False
        best = trusted[0]
        if claim < best.claim and best.work < _QUICK:
            return True
        to_beat = min(best.rank[0], self.settings.budget) / handicap(claim)
        return _PAYBACK * scheme.pilot_seconds > to_beat

    def _trial(self, scheme: isf.Scheme, claim: isf.Claim, trusted: list[Trial]) -> Trial:
        is_cheap = claim <= isf.Claim.NONE and not scheme.pilot_seconds
        # Pilots that outlast the best scheme's whole run cannot win that time back.
        patience = (
            max(2 * trusted[0].work, 10 * scheme.pilot_seconds, _PATIENCE) if trusted else None
        )
        scheme = isf.tune(
            self.problem,
            scheme,
            seed=self.settings.seed,
            rel_error=self.settings.rel_error,
            workers=self.settings.workers,
            timeout=patience,
        )
        for budget in (SHORT_TRIAL, LONG_TRIAL):
            result = self._estimate(
                scheme,
                runs=None,
                rel_error=self.settings.target,
                seconds=None,
                max_work=budget,
                max_seconds=20 * budget if is_cheap else _PATIENCE / 2,
                seed=int(self.rng.integers(2**32)),
                exact_check=False,
                scheduler=None,
                progress=None,
            )
            if result.interrupted:
                raise KeyboardInterrupt
            # A large sample with a mild tail may yet settle. The full run is the judge of that.
            is_mild = 0.5 < (result.tail_index or 0) < 0.7
            few = 10 if result.hits == result.runs and budget == LONG_TRIAL else 30  # Long runs.
            least = few if result.status != "unreliable" else 10_000 if is_mild else math.inf
            if (result.effective_sample_size or 0) >= least:
                work = result.work * ((result.rel_error or 0.0) / self.settings.target) ** 2
                return Trial(scheme, claim, result, work)
            if (is_cheap and 4 * result.hits <= result.runs) or isf.time_left() <= 0:
                break
        return Trial(scheme, claim, result, math.inf)

    def _estimate(self, scheme: isf.Scheme, **changes: Any) -> isf.Estimate:
        settings = attrs.asdict(self.settings, recurse=False) | {"timeout": None} | changes
        return isf.estimate(self.problem, scheme, **settings)


def _candidates(problem: isf.Problem) -> list[tuple[isf.Scheme, isf.Claim]]:
    """The schemes to try. Those that are quick to try and may well serve come first."""
    found = {
        s.name: (s, claim) for s, claim in isf.applicable(problem) if claim > isf.Claim.MISLEADING
    }

    def order(candidate: tuple[isf.Scheme, isf.Claim]) -> tuple[bool, int, float]:
        scheme, claim = candidate
        is_promising = claim > isf.Claim.NONE or bool(scheme.rarest)
        return scheme.pilot_seconds >= _QUICK / 2 or not is_promising, -claim, scheme.pilot_seconds

    return sorted(
        (pair for pair in found.values() if pair[0].superseded_by not in found), key=order
    )


def _or_a_trial(answer: isf.Estimate, trials: list[Trial]) -> isf.Estimate:
    """The result of the best trial, if a full run that was cut short knows less."""
    best = min((trial.result for trial in trials), key=_worth)
    if best.rel_error is None or best.rel_error >= (answer.rel_error or math.inf):
        return answer
    if best.status == "unreliable" and answer.value is not None:
        return answer
    warnings = [line for line in best.warnings if not line.startswith("The budget")]
    advice = [line for line in answer.warnings if line.startswith(("The budget", "Interrupted"))]
    return attrs.evolve(
        best,
        status="incomplete" if best.status == "ok" else best.status,
        seed=answer.seed,
        interrupted=answer.interrupted,
        choice="a short trial of it is the best result that there was time for",
        warnings=[*warnings, *(advice or answer.warnings[-1:])],
    )


def _worth(answer: isf.Estimate) -> tuple[bool, bool, float]:
    return not answer.interrupted, answer.status == "unreliable", answer.rel_error or math.inf
