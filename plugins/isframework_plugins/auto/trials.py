"""What short trials say of the schemes: which to trust, and which is quickest."""

import math

import attrs

import isframework as isf

SHORT_TRIAL, LONG_TRIAL = 0.05, 0.5  # Nominal seconds.


@attrs.frozen
class Trial:
    scheme: isf.Scheme
    claim: isf.Claim
    result: isf.Estimate
    work: float
    """The nominal seconds that it needs to reach the target, or inf if the trial cannot tell."""

    @property
    def rank(self) -> tuple[float, float]:
        return max(self.work, SHORT_TRIAL) * handicap(self.claim), -self.claim

    def is_below(self, trials: list["Trial"]) -> bool:
        """Whether it is well below every trial of a scheme that claims more, if there is one."""
        betters = [other for other in trials if other.claim > self.claim]
        checks = [self._against(other) for other in betters]
        return bool(checks) and all(not c.passed and c.evidence["z"] < 0 for c in checks)

    def agrees_with(self, other: "Trial") -> bool:
        return bool(self._against(other).passed)

    def _against(self, other: "Trial") -> isf.Check:
        ours, theirs = (trial.result.estimate or isf.Value(0.0) for trial in (self, other))
        return isf.agreement(ours, isf.Reference(other.scheme.name, theirs))


def handicap(claim: isf.Claim) -> float:
    """A short trial flatters heavy tails, so a scheme that claims nothing must win by far."""
    return 1 if claim > isf.Claim.NONE else 20


def consensus(trials: list[Trial]) -> list[Trial]:
    """The usable trials that agree with most of the others, the best first.

    Heavy tails make an estimate low, so one that is below the higher claims has no vote.
    """
    usable = [trial for trial in trials if trial.work < math.inf]
    voters = [trial for trial in usable if not trial.is_below(usable)]
    trusted = [t for t in voters if 2 * sum(map(t.agrees_with, voters)) > len(voters)]
    return sorted(trusted, key=lambda trial: trial.rank)


def reason(trial: Trial, trials: list[Trial]) -> str:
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
