"""Reads stored results back."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from isframework.base.errors import InputError
from isframework.base.storage import read_json
from isframework.report.benchmark import Benchmark
from isframework.report.comparison import Comparison
from isframework.report.reproduction import Reproduction
from isframework.report.sizing import Sizing
from isframework.schemes.results import Estimate
from isframework.study.folder import DAMAGE

_READERS: dict[str, Callable[[Any], Any]] = {
    "paper": Reproduction.from_json,
    "trials": Sizing.from_json,
    "cases": Benchmark.from_json,
    "rows": Comparison.from_json,
}
"""The reader of each kind of document, by the first of these keys that it has."""


def load_results(path: str | os.PathLike[str]) -> Any:
    """Read results that were stored, by this version or an earlier one.

    Args:
        path: The `--out` folder of a command, or a file with the JSON that a command printed.

    Returns:
        A `Comparison`, a `Benchmark`, a `Reproduction`, a `Sizing` or an `Estimate`.

    Example:
        >>> import json, pathlib
        >>> text = json.dumps(isf.estimate("example:tandem").to_json())
        >>> _ = pathlib.Path("answer.json").write_text(text)
        >>> isf.load_results("answer.json").status
        'ok'
    """
    file = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    stored = read_json(file)
    read = next((_READERS[key] for key in _READERS if key in stored), Estimate.from_json)
    try:
        return read(stored)
    except DAMAGE as error:
        if isinstance(error, InputError) and "format_version" in stored:
            raise
        raise InputError(f"{file} does not hold such results ({error}). Check the path.") from None
