"""Quick routes to a delay, on the networks that have one. `twisted` serves all the others."""

import isframework as isf
from isframework_plugins.delay.lindley import Lindley
from isframework_plugins.delay.tagged import Tagged

__all__ = ["Lindley", "Tagged"]


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [Lindley, Tagged]
