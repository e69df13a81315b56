"""Papers: experiments that `isf reproduce` runs again."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import attrs

from isframework.component import Component

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from isframework.study.lab import Lab


@attrs.frozen
class Table:
    """Printed and measured values side by side. Each row maps column heads to cells."""

    name: str
    """The stem of its files."""
    caption: str
    rows: Sequence[Mapping[str, Any]]
    notes: Sequence[str] = ()


@attrs.frozen
class Plot:
    """A figure to save as PDF and PNG, and to show in the report."""

    name: str
    """The stem of its files."""
    caption: str
    figure: "Figure"


class Paper(Component, ABC):
    """The experiments of one paper."""

    citation: ClassVar[str]

    @abstractmethod
    def reproduce(self, lab: "Lab") -> Iterator[Table | Plot]:
        """Run the experiments through `lab`, which saves them and spreads them over workers."""
