import csv
import errno
import os
import shutil
import signal
import subprocess
import time

import pytest

import isframework as isf
from isframework.report import latex
from support import ISF, TANDEM_TOML, run, strict_json, total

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
    for name in ("probability", "error", "time"):
        assert (out / f"{name}.pdf").read_bytes().startswith(b"%PDF")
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


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs LaTeX")
def test_the_table_compiles(study):
    source = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    )
    command = ["pdflatex", "-halt-on-error", "-draftmode", source]
    assert subprocess.run(command, cwd=study[0], capture_output=True).returncode == 0


def test_a_label_that_looks_like_a_number_is_still_a_name():
    assert "\n1e5 &" in latex.tex(isf.Table("table", "", [{"Scheme": "1e5", "p": "1e5"}]))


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


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_study_resumes_with_the_numbers_of_an_unbroken_one(tmp_path, how):
    (tmp_path / "problem.toml").write_text(TANDEM_TOML)
    words = (
        "compare problem.toml --schemes mollified,reversal --levels 20,40,60 --runs 2e5 --out out"
    )
    process = subprocess.Popen([*ISF, *words.split()], cwd=tmp_path)
    while len(list(tmp_path.glob("out/cells/*.json"))) < 4 and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(how)
    assert process.wait() != 0
    assert run(*words.split(), cwd=tmp_path).returncode == 0
    resumed = isf.load_results(tmp_path / "out")
    whole = isf.compare(
        tmp_path / "problem.toml",
        ["mollified", "reversal"],
        [20, 40, 60],
        runs=2e5,
        seed=resumed.seed,
    )
    assert numbers(resumed) == numbers(whole)


def test_a_cell_is_not_resumed_after_its_scheme_was_edited(tmp_path):
    source = "import isframework as isf\n@isf.register\nclass Mine(isf.Scheme):\n"
    source += (
        "    def build(self, problem):\n        return isf.Rates(problem, [{}, 0.5, 0.1], True)\n"
    )
    found = []
    for arrival in (0.4, 0.35):
        (tmp_path / "mine.py").write_text(source.format(arrival))
        isf.load_plugin(tmp_path / "mine.py")
        found += isf.compare(PROBLEM, ["mine"], [8], runs=1000, out=tmp_path / "out").rows
    assert found[0].exact_rel_error_per_run != found[1].exact_rel_error_per_run
