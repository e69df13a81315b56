"""Papers: experiments that `isf reproduce` runs again."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

from isframework.base.component import Component
from isframework.questions.problem import Problem
from isframework.report.items import Plot, Table
from isframework.schemes.results import Estimate
from isframework.schemes.scheme import Scheme


class Lab(ABC):
    """What a paper runs its experiments through. It saves them, and spreads them over workers.

    Attributes:
        full: Whether to use the paper's own run counts, and not those that fit in two minutes.
        resolution: The points along each side of a map, if the user asked for a number.
        workers: The number of threads, if the user asked for one.
    """

    full: bool = False
    resolution: int | None = None
    workers: int | None = None

    @property
    @abstractmethod
    def seed(self) -> int:
        """The seed of the study."""

    @abstractmethod
    def estimate(
        self,
        problem: Problem,
        scheme: str | Scheme,
        options: Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> Estimate:
        """Return `estimate(problem, scheme, options, **settings)`, saved with its own seed."""

    @abstractmethod
    def saved(self, key: Any, compute: Callable[[], Any]) -> Any:
        """Return the value of `compute()` as JSON holds it, computed once for each `key`."""

    @abstractmethod
    def announce(self, task: str) -> None:
        """Say which `task` is being done, if anybody is watching."""


class Paper(Component, ABC):
    """The experiments of one paper. Register a subclass, and `isf reproduce` runs it.

    Attributes:
        citation: The authors, year and title.

    Example:
        >>> class Note(isf.Paper):
        ...     citation = "a note"
        ...     def reproduce(self, lab):
        ...         result = lab.estimate(isf.load("example:tandem"), "reversal", runs=1000)
        ...         yield isf.Table("table-1", "One estimate.", [{"Measured p": result.p}])
    """

    _hook = "register_papers"
    citation: ClassVar[str]

    @abstractmethod
    def reproduce(self, lab: Lab) -> Iterator[Table | Plot]:
        """Run the experiments through `lab`, and yield the tables and figures in their order.

        A figure that is made here has the width, type and lines of a journal's column by default.
        """
