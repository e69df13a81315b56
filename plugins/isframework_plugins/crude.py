"""Plain Monte Carlo, the baseline of every comparison."""

import attrs

import isframework as isf


@attrs.frozen
class Crude(isf.Scheme):
    """Plain Monte Carlo. It suits any problem whose probability is not small."""

    def build(self, problem: isf.Problem) -> isf.ChangeOfMeasure:
        return isf.OriginalLaw(problem)


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [Crude]
