"""A subsolution that is learnt from pilot paths, for any jump model."""

import isframework as isf
from isframework_plugins.fitted.scheme import Fitted

__all__ = ["Fitted"]


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [Fitted]
