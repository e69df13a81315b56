"""The residual-time scheme of Buijsrogge, de Boer and Scheinhardt (2019)."""

import isframework as isf
from isframework_plugins.residual.paper import Buijsrogge2019
from isframework_plugins.residual.scheme import Residual

__all__ = ["Residual"]


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [Residual]


@isf.hookimpl
def register_papers() -> list[type[isf.Paper]]:
    return [Buijsrogge2019]
