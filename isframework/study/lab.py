"""Runs the estimates of a study, saving each as it finishes."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import attrs

from isframework.api.estimate import estimate
from isframework.estimation import cluster
from isframework.loading.paper import Lab
from isframework.loading.schemes import make_scheme
from isframework.questions.problem import Problem
from isframework.schemes.documents import document
from isframework.schemes.results import Estimate
from isframework.schemes.scheme import Scheme
from isframework.study.fingerprint import fingerprint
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
    _author: str | None = None
    """The fingerprint of whatever calls `saved`, if its code may change."""
    _pinned: dict[int, tuple[Any, str]] = attrs.field(factory=dict, init=False)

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
        chosen = make_scheme(scheme, options, problem)
        key = problem.to_table(), chosen, settings

        def compute() -> dict[str, Any]:
            self.announce(chosen.name + (f" at level {problem.level}" if problem.level else ""))
            where: dict[str, Any] = {"workers": self.workers, "scheduler": self._scheduler}
            result = estimate(problem, chosen, seed=self._folder.seed_for(key), **where, **settings)
            if result.interrupted:
                raise KeyboardInterrupt
            return result.to_json()

        return self._folder.cell([key, self.code_of(problem, chosen)], compute, _read_estimate)

    def saved(self, key: Any, compute: Callable[[], Any]) -> Any:
        key = [key, self._author] if self._author else key
        return self._folder.cell(key, lambda: document(value=compute()), lambda cell: cell["value"])

    def number(self, key: Any, compute: Callable[[], float | None]) -> float | None:
        """Return what `saved` does, for a number that may be infinite or missing."""

        def read(cell: Mapping[str, Any]) -> float | None:
            return None if cell["value"] is None else float(cell["value"])

        return self._folder.cell(key, lambda: document(value=compute()), read)

    def announce(self, task: str) -> None:
        if self._progress:
            self._progress(task)

    def pin(self, *things: Any) -> None:
        """Take the fingerprints of `things` now, before any run has filled their caches."""
        self._pinned.update({id(thing): (thing, fingerprint(thing)) for thing in things})

    def code_of(self, *things: Any) -> str:
        """Return a digest of `things`, so that a cell is not resumed after one has changed."""
        prints = (self._pinned.get(id(thing), (thing, None)) for thing in things)
        found = [known or fingerprint(thing) for thing, known in prints]
        return digest([entry for entry in found if entry != fingerprint()])


def _read_estimate(cell: Mapping[str, Any]) -> Estimate:
    """The first release's cells have no checksum, so their contents are checked too."""
    result = Estimate.from_json(cell)
    numbers = [cell[name] for name in ("runs", "hits", "steps", "seconds", "setup_seconds")]
    numbers += [cell[name] or 0 for name in ("rel_error", "sample_rel_error", "log10_p")]
    sound = cell["status"] in ("ok", "unreliable", "incomplete") and result.p == cell["p"]
    if not (sound and all(isinstance(number, Real) for number in numbers)):
        raise ValueError("the cell is damaged")
    return result
