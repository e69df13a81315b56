import math

import attrs
import pytest

import isframework as isf
from isframework.report import standings
from isframework.study.benchmark import cases
from pages import command
from support import strict_json, total

RUIN = isf.Case("ruin", total((1, 2), 20), -math.log10(2**20 - 1), family="single")
MISSTATED = attrs.evolve(RUIN, name="<misstated>", problem=total((1, 2), 21))

PLUGIN = """
import isframework as isf

class Theirs(isf.Suite):
    def cases(self):
        yield isf.Case("feedback", isf.load("example:tandem", level=2), -0.5, family="own")

@isf.hookimpl
def register_suites():
    return [Theirs]
"""


class Crashing(isf.Scheme):
    def build(self, problem):
        raise RuntimeError("out of ideas")


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    out = tmp_path_factory.mktemp("benchmark")
    arguments = ["reversal", "state-independent", "residual", Crashing()], [RUIN, MISSTATED]
    return out, arguments, isf.benchmark(*arguments, seconds=600, seed=1, out=out)


def test_each_cell_gets_its_verdict(ran):
    rest = ["not applicable", "failed"]
    verdicts = [record["verdict"] for record in ran[2].records()]
    assert verdicts == ["right", "right", *rest, "wrong", "wrong", *rest]
    counts = ran[2].tables()[0].rows[0]
    assert (counts["Applies"], counts["Right"], counts["Ok and wrong"]) == (2, 1, 1)


def test_only_right_answers_enter_the_profile(ran):
    first, second = (row.seconds_to_one_percent for row in ran[2].rows[:2])
    assert standings.profile_of(ran[2].rows) == {
        "reversal": [first / min(first, second)],
        "state-independent": [second / min(first, second)],
        "residual": [],
        "crashing": [],
    }


def test_the_report_gives_the_reasons(ran):
    page = (ran[0] / "report.html").read_text(encoding="utf-8")
    for text in ("gi-tandem", "out of ideas", "reversal is wrong on &lt;misstated&gt;", "<img"):
        assert text in page


def test_it_resumes_and_loads_back(ran, monkeypatch):
    out, arguments, result = ran
    monkeypatch.setattr(isf.Benchmark, "files", lambda _: [])
    assert isf.load_results(out).records() == result.records()
    assert isf.benchmark(*arguments, seconds=600, out=out).records() == result.records()


def test_a_third_party_adds_problems(tmp_path):
    (tmp_path / "theirs.py").write_text(PLUGIN)
    words = "benchmark --plugin theirs.py --problems theirs,feedback --list --json"
    listed = strict_json(command(*words.split(), cwd=tmp_path)[1])["cases"]
    assert [case["name"] for case in listed] == ["theirs/feedback", "feedback"]


def test_a_faulty_suite_stops_no_other():
    @isf.register
    class Faulty(isf.Suite):
        def cases(self):
            yield isf.Case("path", "problem.toml", -3)

    with pytest.warns(isf.PluginWarning, match="faulty was left out.*must be a Problem"):
        assert len(cases()) >= 25


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        (["feedbak"], "Did you mean 'feedback'"),
        ([], "no problems"),
        ([RUIN, attrs.evolve(RUIN)], "two"),
    ],
)
def test_bad_problems_are_refused(wanted, message):
    with pytest.raises(isf.InputError, match=message):
        cases(wanted)


def test_by_default_it_leaves_out_the_schemes_that_cannot_finish():
    names = {row["scheme"] for row in isf.benchmark(problems=[RUIN], seconds=0.1).records()}
    assert {"fitted", "twisted", "reversal"} <= names
    assert not names & {"crude", "cross-entropy", "splitting"}


@pytest.mark.parametrize("name", ["profile.foo", "nowhere/profile.png"])
def test_a_plot_that_cannot_be_written_says_so(ran, tmp_path, name):
    with pytest.raises(isf.InputError, match="cannot write the plot"):
        ran[2].plots()[0].save(tmp_path / name)


def test_the_standings_fit_a_page_in_one_piece(ran):
    assert (ran[0] / "standings.tex").read_text().count(r"\begin{tabular}") == 1
