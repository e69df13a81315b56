"""One learnt sampler for any model with clocks, with its twist and without."""

import isframework as isf
from isframework_plugins.twisted.scheme import Twisted, WeightWindows

__all__ = ["Twisted", "WeightWindows"]


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [Twisted, WeightWindows]
