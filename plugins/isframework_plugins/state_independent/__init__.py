"""State-independent tilting, and its analysis by de Boer (2006)."""

import isframework as isf
from isframework_plugins.state_independent.scheme import StateIndependent

__all__ = ["StateIndependent"]


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [StateIndependent]
