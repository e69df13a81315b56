import pytest

import isframework as isf
from isframework_plugins.residual import paper


def verdicts(reproduction):
    return {table.name: [row["Verdict"] for row in table.rows] for table in reproduction.tables}


def test_deboer2006(tmp_path):
    result = isf.reproduce("deboer2006", out=tmp_path, resolution=24)
    assert verdicts(result) == {"theorems": ["agrees"] * 4, "other-tilts": ["agrees"] * 7}
    assert {"figure-3.pdf", "figure-4.png", "report.html"} <= {p.name for p in tmp_path.iterdir()}
    assert verdicts(isf.load_results(tmp_path)) == verdicts(result)


def test_deboer2007():
    found = verdicts(isf.reproduce("deboer2007", seed=1))
    assert found["levels"][:10] + found["terms"] == ["agrees"] * 14
    assert found["levels"].count("infinite variance") == 2


def test_miretskiy():
    found = verdicts(isf.reproduce("miretskiy", seed=1))
    assert all("agrees" in verdict for verdict in found["table-1"] + found["table-2"])
    assert found["region-B1"] == ["agrees", "print is wrong", "print is wrong"]


@pytest.mark.parametrize(("table", "verdict"), [(4, "print too low"), (8, "agrees")])
def test_buijsrogge2019(monkeypatch, table, verdict):
    first_row = paper.printed(table)[:1]
    monkeypatch.setattr(paper, "MODELS", {table: paper.MODELS[table]})
    monkeypatch.setattr(paper, "printed", lambda _: first_row)
    assert verdicts(isf.reproduce("buijsrogge2019", seed=1)) == {f"table-{table}": [verdict]}
