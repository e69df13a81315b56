"""The default scheme, which chooses among the others."""

import isframework as isf
from isframework_plugins.auto.strategy import Auto

__all__ = ["Auto"]


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [Auto]
