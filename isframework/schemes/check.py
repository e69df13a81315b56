"""The outcome of one of the verifier's checks."""

from collections.abc import Mapping
from typing import Any

import attrs

from isframework.base.component import plain


@attrs.frozen
class Check:
    """A verdict with its evidence."""

    name: str
    passed: bool | None = attrs.field(converter=attrs.converters.optional(bool))
    """None if the check was skipped."""
    summary: str
    """What was found, in words, or why the check does not apply."""
    evidence: Mapping[str, Any] = attrs.field(factory=dict)
    about_bias: bool = False
    """Whether a failure means that the scheme is wrong, and not just inefficient."""

    def to_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "passed": self.passed,
            "skipped": self.passed is None,
            "summary": self.summary,
            "evidence": plain(self.evidence),
            "about_bias": self.about_bias,
        }
