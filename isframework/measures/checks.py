"""Checks, and the one test of whether an estimate agrees with what else is known."""

import math
from collections.abc import Mapping
from typing import Any

import attrs

from isframework.base.component import plain
from isframework.base.text import scientific
from isframework.measures.means import Value

_MOST_ERRORS = 4.5
_ROUNDING = 1e-4


@attrs.frozen
class Check:
    """One verdict, with its evidence. A scheme's `checks` and a sampler's `guards` give their own.

    Args:
        name: A word or two, by which `Verification` looks it up.
        passed: None if the check was skipped.
        summary: What was found, in words, or why the check does not apply.
        evidence: The numbers behind it, by name.
        about_bias: Whether a failure means that the scheme is wrong, and not just inefficient.

    Example:
        >>> isf.Check("lemma 2", 0.3 <= 1.0, "The curvature is 0.3, against the bound 1.").passed
        True
    """

    name: str
    passed: bool | None = attrs.field(converter=attrs.converters.optional(bool))
    summary: str
    evidence: Mapping[str, Any] = attrs.field(factory=dict)
    about_bias: bool = False

    def to_json(self) -> dict[str, Any]:
        """Return it as plain data, as `isf verify --json` has it."""
        return {
            "name": self.name,
            "passed": self.passed,
            "skipped": self.passed is None,
            "summary": self.summary,
            "evidence": plain(self.evidence),
            "about_bias": self.about_bias,
        }


@attrs.frozen
class Reference:
    """Another value for what a sample estimates, which does not rest on that sample.

    Args:
        source: What it is, to follow "The estimate is 3 times".
        value: The `Value`, with its own error.
        below: The factor by which a right estimate may lie below it, errors aside.
        above: The same above it. With inf the reference is only a lower bound.
        remedy: A sentence for when they disagree.
    """

    source: str
    value: Value
    below: float = 1.0
    above: float = 1.0
    remedy: str = ""


def agreement(estimate: Value, reference: Reference) -> Check:
    """Judge whether an estimate is within 4.5 standard errors of a reference, in log scale.

    Args:
        estimate: A `Value`.
        reference: What it is held against. Their errors are independent.

    Returns:
        The `Check` called "agreement". Its evidence has `z`, the gap in standard errors.

    Example:
        >>> exact = isf.Reference("the exact value", isf.Value(np.log(1e-9)))
        >>> [isf.agreement(isf.Value(np.log(p), 0.01), exact).passed for p in (1.02e-9, 1.2e-9)]
        [True, False]
    """
    gap = 0.0 if estimate.log == reference.value.log else estimate.log - reference.value.log
    allowed = math.log(reference.above if gap > 0 else reference.below)
    excess = abs(gap) - allowed if abs(gap) > allowed else 0.0
    error = math.hypot(estimate.rel_error, reference.value.rel_error, 1e-6)
    ours, theirs = (scientific(value.log / math.log(10)) for value in (estimate, reference.value))
    summary = f"The estimate {ours} is {excess / error:.1f} standard errors from"
    if not (passed := excess <= _MOST_ERRORS * error + _ROUNDING):
        times = f"{math.exp(gap):.4g}" if abs(gap) < 700 else f"e^{gap:.0f}"
        summary = f"The estimate is too far off for chance, at {times} times"
    summary = f"{summary} {reference.source}, {theirs}. {'' if passed else reference.remedy}"
    evidence = {"value": ours, "reference": theirs, "z": math.copysign(excess / error, gap)}
    return Check("agreement", passed, summary.strip(), evidence, about_bias=True)
