"""Plain Monte Carlo, the baseline of every comparison."""

import attrs

import isframework as isf


@attrs.frozen
class Crude(isf.Plain):
    """Plain Monte Carlo. It suits any problem whose answer is not small."""


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [Crude]
