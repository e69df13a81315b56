"""The critical-path mixture for GI/GI/1 tandems."""

import isframework as isf
from isframework_plugins.critical_path.scheme import CriticalPath

__all__ = ["CriticalPath"]


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [CriticalPath]
