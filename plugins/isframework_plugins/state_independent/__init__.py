"""State-independent tilting, and its analysis by de Boer (2006)."""

import isframework as isf
from isframework_plugins.state_independent.paper import Deboer2006
from isframework_plugins.state_independent.regions import RegionMap
from isframework_plugins.state_independent.scheme import StateIndependent

__all__ = ["RegionMap", "StateIndependent"]


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [StateIndependent]


@isf.hookimpl
def register_papers() -> list[type[isf.Paper]]:
    return [Deboer2006]
