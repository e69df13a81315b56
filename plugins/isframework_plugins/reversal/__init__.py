"""Time reversal of open Jackson networks, after Blanchet (2011)."""

import isframework as isf
from isframework_plugins.reversal.scheme import Reversal

__all__ = ["Reversal"]


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [Reversal]
