"""Splitting with learnt weight windows, for any laws and any question."""

import isframework as isf
from isframework_plugins.windows.scheme import WeightWindows

__all__ = ["WeightWindows"]


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [WeightWindows]
