"""The downstream-overflow scheme of Miretskiy, Scheinhardt and Mandjes (2010)."""

import isframework as isf
from isframework_plugins.downstream.cost import Cost
from isframework_plugins.downstream.paper import Miretskiy
from isframework_plugins.downstream.picture import plot_regions
from isframework_plugins.downstream.scheme import Downstream

__all__ = ["Cost", "Downstream", "plot_regions"]


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [Downstream]


@isf.hookimpl
def register_papers() -> list[type[isf.Paper]]:
    return [Miretskiy]
