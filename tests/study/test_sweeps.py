"""Comparisons over any number of the problem, and of any question."""

import csv
import math

import pytest

import isframework as isf
from isframework.cli import contenders
from pages import command
from support import TANDEM_TOML, strict_json, total

SINGLE = {"kind": "tandem", "arrival": 1, "service": [2]}


def ruin(load, level):
    return math.log10((1 / load - 1) / (load**-level - 1))


def test_every_combination_is_run_and_a_bad_value_fails_alone():
    vary = {"model.arrival": [3, -1], "model.service": [4, 6]}  # At first 3 would be unstable.
    problem = {"model": SINGLE, "event": {"kind": "total"}}
    comparison = isf.compare(problem, ["reversal"], [9, 5], vary=vary, runs=2000, seed=1)
    good, bad = comparison.records()[:4], comparison.records()[4:]
    assert [(r["model.service"], r["level"]) for r in good] == [(4, 5), (4, 9), (6, 5), (6, 9)]
    for record in good:
        truth = ruin(3 / record["model.service"], record["level"])
        assert float(record["exact_value"]) == pytest.approx(10**truth, rel=1e-5)
        assert (record["status"], abs(record["z_score"]) < 4) == ("ok", True)
    assert [record["status"] for record in bad] == ["failed"] * 4
    assert "reversal at arrival -1: with model.arrival = -1" in str(comparison)
    ratios = comparison.plots()[3].figure
    assert [axes.get_title() for axes in ratios.axes] == ["service 4", "service 6"]


def test_a_loss_has_no_level(tmp_path):
    (tmp_path / "loss.toml").write_text(
        'model = {kind = "tandem", arrival = 1, service = [2], capacity = [5]}\n'
        'event = {kind = "loss"}\n'
        '[study]\nschemes = ["auto"]\nseconds = 60\nvary.model.capacity = [5, 20]\n'
    )
    words = "compare", "loss.toml", "--out", "out", "--columns", "value,Status"
    status, printed, _ = command(*words, cwd=tmp_path)
    assert (status, printed.split()[:4]) == (0, ["Scheme", "capacity", "Estimate", "Status"])
    assert "Scheme & capacity & Estimate & Status" in (tmp_path / "out/table.tex").read_text()
    with (tmp_path / "out/results.csv").open(newline="") as file:
        for line in csv.DictReader(file):
            expected = 1 / (2 ** (int(line["model.capacity"]) + 1) - 1)
            assert float(line["value"]) == pytest.approx(expected, rel=1e-5)
            assert (line["level"], line["quantity"]) == ("", "fraction of customers lost")
    assert str(isf.load_results(tmp_path / "out")) == printed.rstrip("\n")
    assert "has no level" in command("compare", "loss.toml", "--levels", 5, cwd=tmp_path)[2]


def test_an_answer_may_be_a_time():
    problem = {"model": SINGLE, "event": {"kind": "total", "level": 12, "ask": "mean-time"}}
    comparison = isf.compare(problem, ["state-independent"], runs=5000, seed=1)
    (record,) = comparison.records()
    assert float(record["exact_value"]) == pytest.approx(2**13 - 14, rel=1e-5)
    assert (record["status"], record["p"], record["exact_p"], record["speedup"]) == (
        "ok",
        *[None] * 3,
    )
    assert abs(record["z_score"]) < 4
    assert isf.Comparison.from_json(comparison.to_json()).records() == [record]


def test_a_saved_scheme_contends_on_its_own_problem(tmp_path):
    (tmp_path / "problem.toml").write_text(TANDEM_TOML)
    saving = {"runs": 100, "save_scheme": tmp_path / "2007.json"}
    isf.estimate(tmp_path / "problem.toml", "mollified", {"eps": 0.123}, **saving)
    words = "problem.toml --schemes reversal,2007.json --vary event.level=20,21,0 --runs 500 --json"
    rows = strict_json(command("compare", *words.split(), cwd=tmp_path)[1])["rows"]
    own, other, invalid = rows[1::2]
    assert (own["label"], own["estimate"]["options"]["eps"]) == ("2007.json", 0.123)
    assert (other["status"], invalid["status"]) == ("not applicable", "failed")
    assert "another problem" in other["note"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"vary": {"model.arival": [1]}}, "Did you mean 'model.arrival'.*model.service.2"),
        ({"vary": [1, 2]}, "must be a table of paths"),
        ({"vary": {"model.arrival": []}}, "must be a list"),
        ({"vary": {"event.level": [5]}, "levels": [6]}, "Keep one"),
        ({"vary": {"model.arrival": range(200), "model.service": range(200)}}, "past the limit"),
        ({"columns": ["colour"]}, "unknown column 'colour'.*ratio"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, keywords, message):
    with pytest.raises(isf.InputError, match=message):
        isf.compare(total((0.1, 0.5, 0.4), 5), ["crude"], out=tmp_path / "out", **keywords)
    assert not (tmp_path / "out").exists()


def test_schemes_are_told_from_their_options():
    assert contenders.read(["a:eps=0.1:0.2:0.1:label=x,./b.json,c:r=[1,2]:e=1,2"], None) == [
        {"scheme": "a", "eps": [0.1, 0.2], "label": "x"},
        {"scheme": "./b.json"},
        {"scheme": "c", "r": [1, 2], "e": [1, 2]},
    ]
