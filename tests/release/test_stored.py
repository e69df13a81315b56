"""Files that an earlier release wrote must still open whole. Never edit those in `stored/`."""

import json
import shutil

import pytest

import isframework as isf
from support import ROOT

STORED = ROOT / "tests" / "stored" / "format-1"


def holds(now, then):
    """Whether every key and value that was stored is still there."""
    if isinstance(then, dict):
        return all(key == "version" or holds(now[key], then[key]) for key in then)
    if isinstance(then, list):
        return all(holds(*pair) for pair in zip(now, then, strict=True))
    return now == (pytest.approx(then) if isinstance(then, float) else then)


@pytest.mark.parametrize("name", ["estimate.json", "study/results.json"])
def test_results_open_whole(name):
    assert holds(isf.load_results(STORED / name).to_json(), json.loads((STORED / name).read_text()))


def test_a_study_resumes_from_its_cells(tmp_path):
    shutil.copytree(STORED / "study", tmp_path / "study")
    resumed = isf.compare(STORED / "problem.toml", out=tmp_path / "study")
    assert resumed.records() == isf.load_results(STORED / "study").records()


def test_a_later_format_is_refused(tmp_path):
    stored = json.loads((STORED / "estimate.json").read_text())
    (tmp_path / "later.json").write_text(json.dumps(stored | {"format_version": 99}))
    with pytest.raises(isf.InputError, match="Upgrade"):
        isf.load_results(tmp_path / "later.json")
