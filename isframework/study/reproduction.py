"""`reproduce`: run a paper's experiments again, and report them beside the print."""

import os
from collections.abc import Callable

from isframework.base import fields
from isframework.base.registry import find
from isframework.loading.paper import Paper
from isframework.report import style
from isframework.report.items import Plot, Table
from isframework.report.reproduction import Reproduction
from isframework.study.fingerprint import fingerprint
from isframework.study.folder import Folder
from isframework.study.lab import FolderLab


def reproduce(
    paper: str,
    *,
    out: str | os.PathLike[str] | None = None,
    full: bool = False,
    resolution: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Reproduction:
    """Run a paper's experiments again.

    Args:
        paper: The name of a registered `Paper`. `catalogue` lists them.
        out: A folder, in which to save each cell, resume, and write the report.
        full: Use the paper's own run counts, which can take hours.
        resolution: The points along each side of a map.
        seed: Fixes the results.
        workers: The number of threads.
        scheduler: The address of a Dask scheduler, to sample there.
        progress: Called with what is being done.

    Returns:
        The paper's tables and figures, with our values beside the printed ones.
    """
    chosen = find(Paper, paper)()  # type: ignore[type-abstract]
    resolution = None if resolution is None else fields.whole(4, 1000)("resolution", resolution)
    seed = None if seed is None else fields.whole(0)("seed", seed)
    folder = Folder(out, {"paper": chosen.name, "full": full, "resolution": resolution}, seed)
    author = None if fingerprint(chosen) == fingerprint() else fingerprint(chosen)
    lab = FolderLab(folder, full, resolution, workers, scheduler, progress, author)
    with style.journal():
        items = list(chosen.reproduce(lab))
    result = Reproduction(
        paper=chosen.name,
        citation=chosen.citation,
        full=full,
        seed=folder.seed,
        tables=[item for item in items if isinstance(item, Table)],
        plots=[item for item in items if isinstance(item, Plot)],
        order=items,
    )
    folder.publish(result)
    return result
