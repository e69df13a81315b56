"""The outcome of one of the verifier's checks."""

from collections.abc import Mapping
from typing import Any

import attrs

from isframework.base.component import plain


@attrs.frozen
class Check:
    """One verdict of the verifier, with its evidence. A scheme's `checks` adds its own.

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
