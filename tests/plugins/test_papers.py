import numpy as np
import pytest

import isframework as isf
from isframework.laws import Exponential
from isframework.study.lab import FolderLab
from isframework_plugins.networks import GeneralTandem
from isframework_plugins.residual import conjecture, paper


@pytest.fixture
def fewer_runs(monkeypatch):
    """The verdicts go by exact errors, so they hold at any number of runs."""
    estimate = FolderLab.estimate

    def briefly(*arguments, runs, **settings):
        return estimate(*arguments, runs=runs // 25, **settings)

    monkeypatch.setattr(FolderLab, "estimate", briefly)


def verdicts(reproduction):
    return {table.name: [row["Verdict"] for row in table.rows] for table in reproduction.tables}


@pytest.mark.slow
def test_deboer2006(tmp_path):
    result = isf.reproduce("deboer2006", out=tmp_path, resolution=14)
    assert verdicts(result) == {"theorems": ["agrees"] * 4, "other-tilts": ["agrees"] * 7}
    assert {"figure-3.pdf", "figure-4.png", "report.html"} <= {p.name for p in tmp_path.iterdir()}
    assert verdicts(isf.load_results(tmp_path)) == verdicts(result)


@pytest.mark.usefixtures("brief_verifier")
@pytest.mark.usefixtures("fewer_runs")
@pytest.mark.slow
def test_deboer2007():
    found = verdicts(isf.reproduce("deboer2007", seed=1))
    assert found["levels"][:10] + found["terms"] == ["agrees"] * 14
    assert found["levels"].count("infinite variance") == 2


@pytest.mark.usefixtures("fewer_runs")
@pytest.mark.slow
def test_miretskiy():
    found = verdicts(isf.reproduce("miretskiy", seed=1))
    assert all("agrees" in verdict for verdict in found["table-1"] + found["table-2"])
    assert found["region-B1"] == ["agrees", "print is wrong", "print is wrong"]


@pytest.mark.parametrize(("table", "verdict"), [(4, "print too low"), (8, "agrees")])
def test_buijsrogge2019(monkeypatch, table, verdict):
    first_rows = paper.printed(table)[: 1 + (table == 8)]
    monkeypatch.setattr(paper, "MODELS", {table: paper.MODELS[table]})
    monkeypatch.setattr(paper, "printed", lambda _: first_rows)
    result = isf.reproduce("buijsrogge2019", seed=1)
    assert verdicts(result) == {
        f"table-{table}": [verdict] * len(first_rows),
        "conjecture": [None, "supports"][: len(first_rows)],
    }
    (row, *_), notes = result.tables[0].rows, result.tables[0].notes
    if table == 4:
        assert notes[0].startswith("At N = 20 the printed estimate is too low.")
    else:
        assert float(row["Measured efficiency"]) == pytest.approx(1.7592, abs=0.02)
    drawn = {plot.name for plot in result.plots if table == 4 or plot.image("svg")}
    assert drawn == {"ratios", "efficiency", "conjecture-1", *(f"figure-{n}" for n in range(2, 7))}


def test_the_steps_to_overflow_near_their_fluid_value():
    """With exponential laws the tilt swaps the rates, which gives the value by hand."""
    model = GeneralTandem(Exponential(1), [Exponential(3)])
    found = conjecture.evidence(
        isf.Problem(model, isf.Total(400)), 0.01, 500, np.random.default_rng(1)
    )
    assert found["Fluid τ/N"] == (3 + 1) / (3 - 1)
    assert found["Mean τ/N"] == pytest.approx(2, abs=0.03)
