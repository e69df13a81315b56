"""Runs the cells of a study, saving each as it finishes."""

import contextlib
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import attrs

from isframework.api.estimate import estimate
from isframework.plugin.paper import Lab
from isframework.plugin.schemes import make_scheme
from isframework.questions.problem import Problem
from isframework.schemes.documents import document
from isframework.schemes.results import Estimate
from isframework.schemes.scheme import Scheme
from isframework.simulation import cluster
from isframework.study.folder import Folder, digest


@attrs.frozen
class FolderLab(Lab):
    """A lab that saves each cell in a study's folder."""

    _folder: Folder
    full: bool = False
    resolution: int | None = None
    workers: int | None = None
    _scheduler: str | None = None
    _progress: Callable[[str], None] | None = None

    def __attrs_post_init__(self) -> None:
        if self._scheduler:
            cluster.connect(self._scheduler)

    @property
    def seed(self) -> int:
        return self._folder.seed

    def estimate(
        self,
        problem: Problem,
        scheme: str | Scheme,
        options: Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> Estimate:
        """`isframework.estimate`, with a seed that follows from the study's and the arguments."""
        chosen = make_scheme(scheme, options)
        key = problem.to_table(), chosen, settings

        def compute() -> dict[str, Any]:
            self.announce(f"{chosen.name} at level {problem.level}")
            where: dict[str, Any] = {"workers": self.workers, "scheduler": self._scheduler}
            result = estimate(problem, chosen, seed=self._folder.seed_for(key), **where, **settings)
            if result.interrupted:
                raise KeyboardInterrupt
            return result.to_json()

        return Estimate.from_json(self._folder.cell([key, code_of(problem, chosen)], compute))

    def saved(self, key: Any, compute: Callable[[], Any]) -> Any:
        """The value of `compute()` as JSON holds it, computed once for each key."""
        return self._folder.cell(key, lambda: document(value=compute()))["value"]

    def announce(self, task: str) -> None:
        """Say what is being done, if anybody is watching."""
        if self._progress:
            self._progress(task)


def code_of(problem: Problem, scheme: Scheme | None = None) -> str:
    """A digest of the user's own code, so that a cell is not resumed after that has changed."""
    sources = []
    for cls in map(type, [problem.model, problem.event, scheme]):
        if cls.__module__.split(".")[0] not in ("isframework", "isframework_plugins", "builtins"):
            with contextlib.suppress(OSError, TypeError):
                sources.append(Path(inspect.getfile(cls)).read_text(errors="replace"))
            # In a notebook there is no file, but the methods still know their cells.
            for method in filter(inspect.isfunction, vars(cls).values()):
                with contextlib.suppress(OSError):
                    sources.append(inspect.getsource(method))
    return digest(sources)
