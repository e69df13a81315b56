"""A state-dependent change of measure that is learnt, after de Boer and Nicola (2002)."""

import isframework as isf
from isframework_plugins.cross_entropy.scheme import CrossEntropy

__all__ = ["CrossEntropy"]


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [CrossEntropy]
