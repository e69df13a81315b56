"""The state-dependent scheme of de Boer and Scheinhardt (2007)."""

import isframework as isf
from isframework_plugins.mollified.paper import Deboer2007
from isframework_plugins.mollified.scheme import Mollified

__all__ = ["Mollified"]


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [Mollified]


@isf.hookimpl
def register_papers() -> list[type[isf.Paper]]:
    return [Deboer2007]
