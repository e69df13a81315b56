import csv
import errno
import json
import os
import signal

import pytest

import isframework as isf
from pages import command
from support import TANDEM_TOML, run, strict_json, total

PROBLEM = total((0.1, 0.5, 0.4), 20)
LABELS = ["=1+1", "<b>", "50%_a", "_$x$\\", "[*&"]


class Crashing(isf.Scheme):
    def build(self, problem):
        raise RuntimeError("out of ideas")


def numbers(comparison):
    return [(row.label, row.level, row.log10_p, row.rel_error) for row in comparison.rows]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    schemes = [{"scheme": "reversal", "label": label} for label in LABELS]
    schemes += [
        {"scheme": "mollified", "eps": [0.05, 0.1]},
        "state-independent",
        "downstream",
        Crashing(),
    ]
    return out, isf.compare(PROBLEM, schemes, [60, 20], runs=5000, out=out, title="<i>", seed=1)


def test_every_cell_has_a_row(study):
    rows = {row.label: row for row in study[1].rows if row.level == 60}
    assert len(study[1].rows) == 20
    assert rows["downstream"].status == "not applicable"
    assert (rows["crashing"].status, rows["crashing"].note) == (
        "failed",
        "RuntimeError: out of ideas",
    )
    assert (rows["state-independent"].status, rows["state-independent"].rank) == (
        "unreliable",
        None,
    )
    good, solved = (
        rows["mollified eps=0.05"],
        isf.exact(PROBLEM.at_level(60), "mollified", {"eps": 0.05}),
    )
    assert good.exact_log10_p == pytest.approx(solved.log10_p, abs=1e-6)
    assert good.exact_rel_error_per_run == pytest.approx(solved.rel_error_per_run, 1e-3)
    assert abs(good.z_score) < 4
    assert 1.9 < good.efficiency_ratio < 2
    assert good.log10_speedup > 25


def test_results_load_back(study):
    out, comparison = study
    assert isf.load_results(out).records() == comparison.records()
    assert strict_json((out / "results.json").read_text())["format_version"] == 1
    for name in ("probability", "error", "time", "ratio"):
        pdf = (out / f"{name}.pdf").read_bytes()
        assert (pdf[:4], b"/Type3" in pdf, b"TrueType" in pdf or b"Type2" in pdf) == (b"%PDF", 0, 1)
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_labels_stay_text(study):
    out, comparison = study
    with (out / "results.csv").open(newline="", encoding="utf-8") as file:
        assert [row["label"] for row in csv.DictReader(file)][:5] == ["'=1+1", *LABELS[1:]]
    for page in ((out / "report.html").read_text(encoding="utf-8"), comparison._repr_html_()):
        assert "&lt;b&gt;" in page
        assert not any(part in page for part in ("<b>", "<i>", "http:", "https:"))
    table = (out / "table.tex").read_text()
    assert all(text in table for text in (r"50\%\_a", r"\textless{}b\textgreater{}", r"\toprule"))
    assert [text.get_text() for text in comparison.plots()[0].figure.legends[0].get_texts()][
        :5
    ] == LABELS


def test_an_unreliable_scheme_is_diagnosed(study):
    flagged = {row.label for row in study[1].rows if row.status == "unreliable"}
    assert {plot.caption.split(" at level")[0] for plot in study[1].diagnoses} == flagged
    assert (study[0] / "diagnosis-1.pdf").exists()


def test_equal_time():
    rows = isf.compare(PROBLEM, ["reversal", "mollified"], seconds=0.2).rows
    assert all(row.status == "ok" and row.estimate.seconds >= 0.2 for row in rows)


def test_another_study_is_never_overwritten(study, tmp_path):
    before = (study[0] / "results.json").read_bytes()
    with pytest.raises(isf.InputError, match="another study"):
        isf.compare(PROBLEM, ["crude"], runs=10, out=study[0])
    assert (study[0] / "results.json").read_bytes() == before
    (tmp_path / "table.tex").write_text("mine")
    with pytest.raises(isf.InputError, match=r"already holds table\.tex"):
        isf.compare(PROBLEM, ["crude"], runs=10, out=tmp_path)


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    arguments = {"schemes": ["reversal", "mollified"], "levels": [10, 20], "runs": 2000, "seed": 1}
    calls, real = [], os.fsync

    def fill_up(descriptor):
        calls.append(descriptor)
        if len(calls) > 4:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(isf.InputError, match="No space left"):
            isf.compare(PROBLEM, out=tmp_path, **arguments)
    saved = {path: path.read_bytes() for path in (tmp_path / "cells").iterdir()}
    assert len(saved) == 3
    resumed = isf.compare(PROBLEM, out=tmp_path, **arguments)
    assert numbers(resumed) == numbers(isf.compare(PROBLEM, **arguments))
    assert all(path.read_bytes() == content for path, content in saved.items())


def test_a_folder_that_cannot_be_made(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(isf.InputError, match="cannot write to"):
        isf.compare(PROBLEM, ["crude"], out=tmp_path / "file" / "out")


MORTAL = """
import os, signal
import isframework as isf
from isframework_plugins.mollified import Mollified

@isf.register
class Mortal(Mollified):
    def build(self, problem):
        if problem.level == 40 and "DIE_BY" in os.environ:
            signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell may have it ignored.
            signal.raise_signal(int(os.environ["DIE_BY"]))
        return super().build(problem)
"""


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_study_resumes_with_the_numbers_of_an_unbroken_one(tmp_path, how):
    (tmp_path / "problem.toml").write_text(TANDEM_TOML)
    (tmp_path / "mortal.py").write_text(MORTAL)
    words = "problem.toml --plugin mortal.py --schemes mortal --levels 20:60:20 --runs 5k --out out"
    killed = run("compare", *words.split(), cwd=tmp_path, env=os.environ | {"DIE_BY": str(+how)})
    assert killed.returncode == (130 if how == signal.SIGINT else -how)
    saved = {path: path.read_bytes() for path in (tmp_path / "out" / "cells").iterdir()}
    assert command("compare", *words.split(), cwd=tmp_path)[0] == 0
    assert all(path.read_bytes() == content for path, content in saved.items())
    assert (len(saved), len(list((tmp_path / "out" / "cells").iterdir()))) == (5, 9)

    resumed = isf.load_results(tmp_path / "out")
    isf.load_plugin(tmp_path / "mortal.py")
    settings = {"runs": 5000, "seed": resumed.seed}
    whole = isf.compare(tmp_path / "problem.toml", ["mortal"], [20, 40, 60], **settings)
    assert numbers(resumed) == numbers(whole)


@pytest.mark.parametrize(
    "damage",
    [
        lambda cell: "{}",
        lambda cell: "[" * 5000,
        lambda cell: json.dumps(cell)[:-20],
        lambda cell: json.dumps(cell | {"runs": 7, "value": 0.5}),
        lambda cell: json.dumps(cell | {"checksum": None, "runs": "many", "value": []}),
    ],
)
def test_a_damaged_cell_is_run_again(tmp_path, monkeypatch, damage):
    monkeypatch.setattr(isf.Comparison, "files", lambda _: [])
    before = isf.compare(PROBLEM, ["reversal"], [5], runs=500, out=tmp_path)
    for path in (tmp_path / "cells").iterdir():
        path.write_text(damage(json.loads(path.read_text())))
    after = isf.compare(PROBLEM, ["reversal"], [5], runs=500, out=tmp_path)
    assert numbers(after) == numbers(before)
    assert (after.rows[0].estimate.runs, after.rows[0].exact_p) == (500, before.rows[0].exact_p)


@pytest.mark.parametrize("text", ["{}", '{"format_version": 1, "rows": [3], "seed": 1}'])
def test_other_damage_is_named(tmp_path, text):
    for name in ("study.json", "results.json"):
        (tmp_path / name).write_text(text)
    with pytest.raises(isf.InputError, match=r"study\.json is damaged"):
        isf.compare(PROBLEM, ["reversal"], out=tmp_path)
    with pytest.raises(isf.InputError, match="does not hold such results"):
        isf.load_results(tmp_path)
