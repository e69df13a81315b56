"""Files that an earlier release wrote must still open whole. Never edit those in `stored/`."""

import json
import math
import shutil

import pytest

import isframework as isf
from support import ROOT, assert_agrees

STORED = ROOT / "tests" / "stored" / "format-1"
SECOND = STORED.with_name("release-2")


def holds(now, then):
    """Whether every key and value that was stored is still there."""
    if isinstance(then, dict):
        return all(key == "version" or holds(now[key], then[key]) for key in then)
    if isinstance(then, list):
        return all(holds(*pair) for pair in zip(now, then, strict=True))
    return now == (pytest.approx(then) if isinstance(then, float) else then)


@pytest.mark.parametrize(
    "file",
    [
        *(STORED / name for name in ("estimate.json", "study/results.json")),
        *(SECOND / name for name in ("estimate.json", "size.json", "study/results.json")),
        SECOND / "benchmark" / "results.json",
    ],
    ids=lambda file: file.relative_to(STORED.parent).as_posix(),
)
def test_results_open_whole(file):
    assert holds(isf.load_results(file).to_json(), json.loads(file.read_text()))


@pytest.mark.parametrize("folder", [STORED, SECOND], ids=lambda folder: folder.name)
def test_a_study_resumes_from_its_cells(tmp_path, folder):
    shutil.copytree(folder / "study", tmp_path / "study")
    resumed = isf.compare(folder / "problem.toml", out=tmp_path / "study")
    assert resumed.records() == isf.load_results(folder / "study").records()


def test_a_benchmark_resumes_from_its_cells(tmp_path):
    shutil.copytree(SECOND / "benchmark", tmp_path / "out")
    resumed = isf.benchmark(["reversal"], ["feedback"], seconds=60, out=tmp_path / "out")
    assert resumed.records() == isf.load_results(SECOND / "benchmark").records()


@pytest.mark.parametrize("scheme", ["fitted", "windows"])
@pytest.mark.usefixtures("short_training")
def test_a_saved_scheme_still_answers_its_problem(scheme):
    problem = isf.load(SECOND / "loss.toml")
    result = isf.estimate(problem, str(SECOND / f"{scheme}.json"), rel_error=0.05, seed=1)
    assert (result.scheme, result.status) == (scheme, "ok")
    assert_agrees(result, math.log10(0.5**21 / (1 - 0.5**21)))


def test_a_later_format_is_refused(tmp_path):
    stored = json.loads((STORED / "estimate.json").read_text())
    (tmp_path / "later.json").write_text(json.dumps(stored | {"format_version": 99}))
    with pytest.raises(isf.InputError, match="Upgrade"):
        isf.load_results(tmp_path / "later.json")
