"""The downstream-overflow scheme of Miretskiy, Scheinhardt and Mandjes (2010)."""

import isframework as isf
from isframework_plugins.downstream.scheme import Downstream

__all__ = ["Downstream"]


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [Downstream]
