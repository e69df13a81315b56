"""The empirical law: its files, its identity, its warnings and its resamples."""

import datetime as dt
import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

import isframework as isf
from isframework.api import resample
from isframework.laws import Discrete, Empirical, Exponential
from isframework.laws.measured import sheet
from isframework_plugins.networks import Node, QueueNetwork, Source

TIMES = [12.5, 0.25, 1234.05, 7.0]
CLEAN = "path,ms\n/a,12.5\n/b,0.25\n/a,1234.05\n/c,7\n"
ONE = "12.5\n0.25\n1234.05\n7\n"
PROBLEM = """
[model]
kind = "network"
[[model.source]]
to = "a"
gaps = {dist = "exponential", mean = 1}
[[model.node]]
name = "a"
service = {dist = "empirical", file = "data/log.csv", scale = 0.001}
[event]
kind = "total"
level = 3
"""


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Empirical(path, **keys)

    return read


def queue(service, rate, level=3, **more):
    model = QueueNetwork(Source("a", Exponential(rate)), Node("a", service, **more))
    return isf.Problem(model, isf.Total(level))


@pytest.mark.parametrize("column", [None, 2, " MS "])
@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", " | ", "   ", " , ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n", "\n,\n")),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace("1234.05", '"1,234.05"'),
        CLEAN.replace("1234", "1 234"),
        CLEAN.replace("/b", '"/b,\n""c""" ').replace("\n/c", "\n# paused at 12:00\npath,ms\n/c"),
        'path,ms\n/a,"12,5"\n/b,"0,25"\n/a,"1234,05"\n/c,7',
        "path,ms\n/a,12.5 ms\n/b,2.5e-1ms\n/a,1234.05 ms\n/c,7 ms",
        "Latency of 3 hosts, by path\nExported 2024-01-31\n\n" + CLEAN,
        ("Durée des requêtes,\n" + CLEAN).encode("cp1252"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "  " + CLEAN.replace(",", "  ").replace("\n", " \n  "),
        CLEAN.replace(",", " ").replace("/a", "2024-01-31 09:00:00"),
        "# " + CLEAN.replace(",", " "),
    ],
)
def test_a_table_as_people_save_it_gives_the_clean_times(read, content, column):
    law = read(content, column=column)
    assert law.times.tolist() == TIMES
    assert law == Empirical(values=TIMES)
    assert not law.notes()


@pytest.mark.parametrize("above", ["", "ms\n", "Times, in ms\n", "Host 7\n\nms\n", "# ms\n"])
@pytest.mark.parametrize("body", [ONE, ONE.replace(".", ","), ONE.replace("\n", " \n\n")])
def test_a_single_column_needs_no_header(read, above, body):
    assert read(above + body).times.tolist() == TIMES


START = dt.datetime(2024, 1, 31, 23, 59, 58, tzinfo=dt.UTC)
INSTANTS = [START + dt.timedelta(seconds=seconds) for seconds in (0, 0.25, 3, 50_003.125)]


@pytest.mark.parametrize(
    "write",
    [
        dt.datetime.isoformat,
        lambda one: one.astimezone(dt.timezone(dt.timedelta(hours=one.second % 3))).isoformat(),
        lambda one: f"{one.timestamp():.3f}",
        *(
            lambda one, form=form: one.strftime(form)
            for form in (
                "%Y-%m-%d %H:%M:%S,%f",
                "%Y-%m-%dT%H:%M:%S.%f000Z",
                "%Y%m%dT%H%M%S.%f",
                "%d.%m.%Y %H:%M:%S.%f",
                "%m/%d/%y %I:%M:%S.%f %p",
                "[%d/%b/%Y:%H:%M:%S.%f %z]",
            )
        ),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_timestamps_give_their_gaps(read, write, order):
    rows = "\n".join(map(write, INSTANTS[::order]))
    assert read(rows, timestamps=True).times.tolist() == [0.25, 2.75, 50_000.125]


def test_a_header_tells_a_column_from_a_fraction_of_a_second(read):
    rows = "2024-01-31 09:00:00,5\n2024-01-31 09:00:02,75"
    assert read("time\n" + rows, timestamps=True).times == [2.25]
    assert read("time,ms\n" + rows, timestamps=True).times == [2]


def test_timestamps_keep_their_last_digits(read):
    assert read("1700000000000000001\n1700000000000000004", timestamps=True).times == [3]
    assert read("1700000000.000001\n1700000000.000004", timestamps=True).times == [3e-6]
    nanoseconds = "2024-01-31T09:00:00.000000001\n2024-01-31T09:00:00.000000004"
    assert read(nanoseconds, timestamps=True).times == [3e-9]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("ms\n1\n\n-2\n3", {}, "line 4: '-2' is negative"),
        ("ms\n1\nslow\n3", {}, "line 3: 'slow' is not a number"),
        ("ms\nNaN\n1\n3", {}, "line 2: 'NaN' is not a number"),
        ("ms\nabout 4\n1\n3", {}, "line 2: 'about 4' is not a number"),
        ("-1\n1\n3", {}, "line 1: '-1' is negative"),
        ("ms\n1 ms\n2 s\n3 ms", {}, "line 3: '2 s' is not a number"),
        ("ms\n1.5\n2,5\n3.5", {}, "line 3: '2,5' is not a number"),
        (CLEAN.replace("0.25", ""), {}, "line 3: column 2 is empty"),
        (CLEAN.replace("0.25", "0,25"), {}, "line 3: there are 3 cells, but 2 columns"),
        (CLEAN.replace(".", ","), {"column": 2}, "line 2: there are 3 cells, but 2 columns"),
        (CLEAN.replace("/b", '"/b'), {}, "line 3: a quotation mark"),
        (CLEAN + "Total,1253.8\n", {}, "line 6: .* sums up"),
        ("ms\n1,234\n987\n2,500", {}, "line 2: '1,234' is ambiguous"),
        ("a;ms\nx;1.234\ny;987", {}, "line 2: '1.234' is ambiguous"),
        ("1,5\n2,7\n3,2", {}, "ambiguous: it may be one number or 2 columns"),
        ("id,ms\n1,5\n2,7", {}, "several columns of times: id, ms"),
        (CLEAN, {"column": "mss"}, "Did you mean 'ms'"),
        (CLEAN, {"column": 3}, "has 2"),
        ("ms,MS\n1.5,2", {"column": "ms"}, "2 columns called"),
        (ONE, {"column": "ms"}, "no header"),
        ("2024-01-31\n2024-02-01", {}, "timestamps = true"),
        ("1\n5\n4\n9", {"timestamps": True}, "line 3: '4' is out of order"),
        ("01/02/2024 09:00\n01/03/2024 09:00", {"timestamps": True}, "line 2: .* ambiguous"),
        ("2024-01-31 09:00\n2024-01-31 10:00Z", {"timestamps": True}, "line 2: .* time zone"),
        ("2024-01-31 09:00\n2024-02-30 10:00", {"timestamps": True}, "line 2: .* not a time"),
        ("5", {"timestamps": True}, "two different instants"),
        ("0\n0", {}, "above zero"),
        ("1.5," * 30_000, {}, "line 1: .* each time on a row of its own"),
        ("ms\n", {}, "no numbers"),
        (b"PK\3\4\0\0", {}, "not a text file"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(read, content, keys, message):
    with pytest.raises(isf.InputError, match=message):
        read(content, **keys)


def test_the_decimal_key_settles_an_ambiguous_file(read):
    assert read("1,234\n2,500", decimal="comma").times.tolist() == [1.234, 2.5]
    assert read("ms\n1,234\n987", decimal="point").times.tolist() == [1234, 987]


def test_a_line_that_may_be_a_spoilt_value_is_not_skipped_in_silence(read):
    assert "lines 1 to 2" in read("ms\nslow\n1\n2").notes()[0]


def test_a_fault_far_down_has_its_line(read, monkeypatch):
    monkeypatch.setattr(sheet, "_BLOCK", 100)
    with pytest.raises(isf.InputError, match="line 902: 'x'"):
        read("ms\n" + "1.5\n\n" * 450 + "x\n2")


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "log.csv").open("wb") as file:
        file.truncate(sheet.MAX_BYTES + 1)
    with pytest.raises(isf.InputError, match="200 MB"):
        Empirical(tmp_path / "log.csv")


@given(
    st.text('0123456789,.;-e:" \n\t#ms', max_size=40),
    st.sampled_from([None, 1, "ms"]),
    st.booleans(),
)
def test_any_text_is_read_or_refused(tmp_path_factory, text, column, timestamps):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text)
    try:
        times = Empirical(path, column, timestamps=timestamps).times
    except isf.InputError:
        return
    assert times.min() >= 0
    assert 0 < times.max() < np.inf


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "log.csv").write_text(CLEAN)
    (tmp_path / "problem.toml").write_text(PROBLEM)
    return tmp_path


def test_the_table_records_the_digest_and_loads_again(folder):
    problem = isf.load(folder / "problem.toml")
    table = json.loads(json.dumps(problem.to_table()))
    assert isf.load(table) == problem
    (folder / "data" / "log.csv").write_text(CLEAN.replace("7", "8"))
    assert isf.load(folder / "problem.toml").to_table() != table
    with pytest.raises(isf.InputError, match="have changed"):
        isf.load(table)


def test_a_problem_keeps_its_data_without_the_file(folder):
    problem = isf.load(folder / "problem.toml")
    (folder / "data" / "log.csv").unlink()
    problem = pickle.loads(pickle.dumps(problem)).replace("model.node.a.service.scale", 2)
    assert problem.model.node[0].service.times.tolist() == [2 * time for time in TIMES]


def test_a_study_never_reuses_a_cell_after_the_file_changes(folder):
    keys = {"levels": [1], "runs": 50, "seed": 1, "out": folder / "out"}
    isf.compare(folder / "problem.toml", ["crude"], **keys)
    (folder / "data" / "log.csv").write_text(CLEAN.replace("7", "8"))
    with pytest.raises(isf.InputError, match="another study"):
        isf.compare(folder / "problem.toml", ["crude"], **keys)


def test_a_study_and_a_saved_scheme_move_with_their_data(folder, tmp_path_factory):
    keys = {"levels": [1], "runs": 50, "seed": 1}
    before = isf.compare(folder / "problem.toml", ["crude"], out=folder / "out", **keys)
    isf.estimate(folder / "problem.toml", "crude", runs=50, save_scheme=folder / "saved.json")
    moved = folder.rename(tmp_path_factory.mktemp("elsewhere") / "folder")
    after = isf.compare(moved / "problem.toml", ["crude"], out=moved / "out", **keys)
    assert after.records() == before.records()
    assert isf.estimate(moved / "problem.toml", moved / "saved.json", runs=50).scheme == "crude"


def test_it_is_the_discrete_law_of_its_values():
    values = [3, 1, 3, 0, 7.5]
    law, same, points = Empirical(values=values), Discrete(values), np.array([-1, 0, 0.5, 3])
    assert law.log_mgf(points) == pytest.approx(same.log_mgf(points))
    assert law.hazard(points) == pytest.approx(same.hazard(points))
    assert isf.make(isf.Law, "a law", {"dist": "empirical", **law.to_table()}) == law
    counts = np.unique(law.sample(np.zeros(5000), np.random.default_rng(1)), return_counts=True)[1]
    assert stats.chisquare(counts, 5000 * same.atoms()[1]).pvalue > 1e-4


def warned(times, word, load=0.5, **more):
    law = Empirical(values=times)
    return [
        note for note in queue(law, load / law.expectation, **more).model.notes() if word in note
    ]


def test_correlated_times_get_a_warning_with_the_figure():
    noise = np.random.default_rng(1).normal(size=(2, 20_000))
    (note,) = warned(np.exp(signal.lfilter([1], [1, -0.6], noise[0])), "correlated")
    assert "node 'a'" in note
    assert float(note.split("lag 1 is ")[1][:4]) == pytest.approx(0.6, abs=4 * 0.8 / 20_000**0.5)
    drift = 0.15 * np.repeat(noise[1, :20], 1000)  # Too faint to show at any one lag.
    assert "sums of 1,000" in warned(np.exp(noise[0] + drift), "correlated")[0]


def test_independent_times_seldom_do():
    rng = np.random.default_rng(1)
    draws = [rng.exponential, lambda size: rng.pareto(1.5, size), lambda size: rng.poisson(1, size)]
    laws = [Empirical(values=draw(size=size)) for draw in draws for size in (100, 2000) * 50]
    assert sum(bool(law.notes()) for law in laws) <= 6


def test_an_answer_that_rests_on_the_largest_values_gets_a_warning():
    rng = np.random.default_rng(1)
    assert warned(rng.lognormal(0, 1.2, 2000), "few largest")
    assert warned([*rng.uniform(0, 2, 2000), 60], "few largest")
    assert not warned(rng.uniform(0, 2, 2000), "few largest")
    assert not warned(rng.exponential(1, 5000), "few largest", load=0.8)
    assert not warned(rng.lognormal(0, 1.2, 2000), "few largest", capacity=1)


def test_resamples_spread_as_the_mean_of_a_sample_does():
    times = np.random.default_rng(1).exponential(1, 400)
    problem = queue(Empirical(values=times), 0.5, patience=Empirical(values=times, scale=3))

    def mean(problem, seed):
        node = problem.model.node[0]
        assert node.patience.times == pytest.approx(3 * node.service.times)
        return node.service.expectation

    means = resample.on_resamples(problem, 199, 1, mean)
    assert means[:5] == resample.on_resamples(problem, 5, 1, mean)
    assert np.std(means) == pytest.approx(stats.sem(times), rel=4 / 400**0.5)
    found = resample.range_of(means)
    assert (found["low"], found["high"], found["coverage"]) == (*np.sort(means)[[4, -5]], 0.95)


def test_a_resample_loads_again_from_its_table(folder):
    problem = resample.resampled(isf.load(folder / "problem.toml"), np.random.default_rng(1))
    assert isf.load(problem.to_table()) == problem != isf.load(folder / "problem.toml")


def test_resamples_with_no_steady_state_are_counted():
    model = queue(Empirical(values=[1, 1, 1, 5]), 0.45).model
    problem = isf.Problem(model, isf.Total(5, ask="long-run"))
    found = resample.range_of(resample.on_resamples(problem, 30, 1, lambda *_: 1.0))
    assert 0 < found["unanswered"] < 30
    assert "no answer" in found["summary"]


def test_the_range_leaves_out_the_simulations_own_error():
    data, noise = np.random.default_rng(1).normal(0, 0.1, (2, 2000))
    keys = {"problem": {}, "scheme": "crude", "seed": 1, "rel_error": 0.1 * np.log(10)}
    found = resample.range_of_estimates(
        [isf.Estimate(log10_p=log, **keys) for log in data + noise - 9]
    )
    assert found["log10_high"] - found["log10_low"] == pytest.approx(2 * 1.96 * 0.1, rel=0.15)


def test_resampling_needs_measured_data():
    with pytest.raises(isf.InputError, match="empirical"):
        resample.resample_count(queue(Exponential(1), 0.5), 10)
