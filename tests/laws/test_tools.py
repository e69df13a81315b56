"""Files as load-testing tools and servers write them. All in `logs/` are of the same 600 times."""

import csv
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isframework as isf
from isframework.laws import Empirical, Histogram

LOGS = Path(__file__).with_name("logs")
RAW = np.loadtxt(LOGS / "seconds.csv", delimiter=",", skiprows=1)[:, 1]
STAMPS = {"column": 1, "timestamps": True}
MS, STARTS = [12, 7, 30], [1_700_000_000_100, 1_700_000_000_003, 1_700_000_000_250]


def rows(form, header=""):
    return header + "".join(
        form.format(ms=ms, s=ms / 1000, start=start, end=start + ms, rest=start % 1000) + "\n"
        for ms, start in zip(MS, STARTS, strict=True)
    )


GATLING = "RUN\tShop\tshop\t1700000000000\t \t3.9.5\n" + rows(
    "USER\tbuy\tSTART\t{start}\nREQUEST\t\thome\t{start}\t{end}\tOK\t \nUSER\tbuy\tEND\t{end}"
)
VEGETA = rows("{start}000000,200,{ms}000000,0,612,,PGh0bWw+,,0,GET,http://shop/,U2VydmVy")
VEGETA_JSON = rows(
    '{{"code":200,"timestamp":"2023-11-14T23:13:20.{rest:03}+01:00","latency":{ms}000000,'
    '"headers":{{"Server":["nginx"]}}}}'
)
HEY = rows(
    "{s:.4f},0.0000,0.0000,0.0000,0.0001,0.0001,200,0.{rest:03}",
    "response-time,DNS+dialup,DNS,Request-write,Response-delay,Response-read,status-code,offset\n",
)
K6_JSON = '{"type":"Metric","data":{"name":"http_reqs"},"metric":"http_reqs"}\n' + rows(
    '{{"metric":"http_reqs","type":"Point","data":{{"value":1,"tags":{{"status":"200"}}}}}}\n'
    '{{"metric":"http_req_duration","type":"Point","data":{{"value":{ms},"tags":null}}}}'
)
NGINX = rows(
    '10.0.0.1 - - [14/Nov/2023:22:13:20 +0000] "GET /?a=1,2 HTTP/1.1" 200 612 "-" '
    '"Mozilla/5.0 (X11; Linux) \\"Gecko\\" [en]" rt={s:.3f}'
)
WRK = """Running 30s test @ http://shop/
  Thread Stats   Avg      Stdev     Max   +/- Stdev
    Latency     8.97ms    5.25ms  38.27ms   78.00%
  Latency Distribution
     50%    7.85ms
     99%   27.10ms
"""
WRK2 = f"{WRK}\n  Detailed Percentile spectrum:\n{(LOGS / 'latency.hgrm').read_text()}"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="log.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("text", "name", "keys", "unit"),
    [
        (GATLING, "simulation.log", {"where": {1: "REQUEST"}, "column": 5, "since": 4}, 1),
        (VEGETA, "results.csv", {"column": 3}, 1e6),
        (VEGETA_JSON, "results.json", {"column": "latency"}, 1e6),
        (HEY, "hey.csv", {"column": "response-time"}, 1e-3),
        (K6_JSON, "k6.json", {"column": "data.value", "where": {"metric": "http_req_duration"}}, 1),
        (NGINX, "access.log", {"column": 11, "separator": " "}, 1e-3),
    ],
    ids=["gatling", "vegeta", "vegeta-json", "hey", "k6-json", "nginx"],
)
def test_a_tools_log_gives_its_times(saved, text, name, keys, unit):
    assert Empirical(saved(text, name), **keys).times / unit == pytest.approx(MS)


@pytest.mark.parametrize(
    ("text", "name", "keys", "unit"),
    [
        (GATLING, "simulation.log", {"where": {1: "REQUEST"}, "column": 4}, 1),
        (VEGETA, "results.csv", {"column": 1}, 1e6),
        (VEGETA_JSON, "results.json", {}, 1e-3),
        (HEY, "hey.csv", {"column": "offset"}, 1e-3),
    ],
    ids=["gatling", "vegeta", "vegeta-json", "hey"],
)
def test_a_tools_log_gives_its_gaps(saved, text, name, keys, unit):
    law = Empirical(saved(text, name), timestamps=True, **keys)
    assert law.times / unit == pytest.approx([97, 150])


def test_apaches_zone_counts_when_the_clocks_go_back(saved):
    stamps = ["02:59:50 +0200", "02:00:07 +0100", "02:01:00 +0100"]
    log = "".join(f'::1 - - [29/Oct/2023:{one}] "GET / HTTP/1.1" 200 612\n' for one in stamps)
    assert Empirical(saved(log), timestamps=True, separator=" ").times.tolist() == [17, 53]


def test_the_logs_of_one_run_give_the_same_times():
    k6 = Empirical(LOGS / "k6.csv", "metric_value", where={"metric_name": "http_req_duration"})
    assert k6.times.tolist() == RAW[:10].tolist()
    whole = Empirical(LOGS / "run.jtl", "elapsed")
    assert np.sort(whole.times) == pytest.approx(np.sort(RAW), abs=0.501)
    assert np.array_equal(Empirical(LOGS / "tally.csv", counts="count").atoms(), whole.atoms())


def test_stamps_that_are_out_of_order_are_sorted():
    with (LOGS / "run.jtl").open(newline="") as file:
        stamps = [int(row["timeStamp"]) for row in csv.DictReader(file)]
    assert stamps != sorted(stamps)
    law = Empirical(LOGS / "run.jtl", "timeStamp", timestamps=True)
    assert law.times.tolist() == np.diff(sorted(stamps)).tolist()


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("k6.csv", {"column": "metric_value"}, 'where = {"metric_name" = "http_req_duration"}'),
        ("k6.csv", {"column": "timestamp", "timestamps": True}, "several metrics"),
        ("locust_stats.csv", {"column": "Average Response Time"}, "statistics of them"),
        ("locust_stats.csv", {}, "statistics of them"),
        ("latency.hgrm", {"column": "Value"}, 'table of percentiles.*dist = "histogram"'),
        ("tally.csv", {"column": "ms"}, 'Add counts = "count"'),
        ("scrape.prom", {}, 'Prometheus.*dist = "histogram"'),
        ("buckets-inf.csv", {"column": "le"}, 'buckets.*dist = "histogram"'),
        ("buckets-inf.csv", {"counts": "count"}, 'buckets.*dist = "histogram"'),
        ("seconds.csv", {"column": 1, "timestamps": True}, "too coarse.*rate = 42"),
        ("run.jtl", {"column": "timeStamp"}, "holds instants.*timestamps = true"),
    ],
)
def test_a_log_of_something_else_is_refused_with_the_key_to_use(name, keys, message):
    with pytest.raises(isf.InputError, match=message):
        Empirical(LOGS / name, **keys)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (WRK, {"column": 2, "separator": " "}, "a report"),
        (WRK2, {}, 'dist = "histogram"'),
        (GATLING, {"column": 5}, "pick one, as in where"),
        (NGINX, {"column": 11}, 'separator = " "'),
        (
            "Label,# Samples,Average,90% Line\nhome,9,8,15\nTOTAL,9,8,15",
            {"column": 3},
            "statistics",
        ),
        ('<?xml version="1.0"?>\n<testResults>\n<httpSample t="12"/>', {}, "XML"),
        ("Latencies     [min, mean]  1ms, 8ms\nBytes In      [total]  612", {}, "a report"),
        ("name,value\nlatency,12\nbytes,612\nlatency,7", {}, "several metrics"),
        ("".join(f"{n};{7 * n % 5}\n" for n in range(1, 12)), {"column": 1}, "only rises"),
        ("ms,n\n" + "".join(f"{n},{n * n}\n" for n in range(1, 12)), {"counts": "n"}, "cumulative"),
        (",ms\ncount,500\nmean,11.6\nstd,6.1\nmin,0.6\n50%,10.5\nmax,49.7", {}, "percentiles"),
        (",ms\n0.5,10.5\n0.9,19.8\n0.99,31.2", {"column": "ms"}, "buckets or percentiles"),
        ('ms,count\n"(0.5, 10.4]",240\n"(10.4, 20.2]",214', {}, "buckets or percentiles"),
        ("at,hits\n" + "".join(f"{10 * n},7\n" for n in range(30)), STAMPS, "all 10 apart"),
        ("ms,n\n1,0.5\n2,0.5", {"counts": "n"}, "whole numbers"),
        ("a,b\n5,7\n9,8", {"column": "b", "since": "a"}, "line 3: '8' is before its start"),
    ],
)
def test_a_report_is_refused_with_its_cause(saved, text, keys, message):
    with pytest.raises(isf.InputError, match=message):
        Empirical(saved(text), **keys)


def test_json_with_several_metrics_is_refused_too(saved):
    with pytest.raises(isf.InputError, match="several metrics"):
        Empirical(saved(K6_JSON, "k6.json"), "data.value")


def test_raw_times_beside_a_count_of_something_else_are_read(saved):
    log = "ms,bytes,status,threads,count\n12,1,200,1,3\n7,1,200,1,1\n30,1,200,1,8"
    for text in (log, "n,ms\n1,12\n2,7\n3,30"):
        assert Empirical(saved(text), "ms").times.tolist() == MS


def below(law, times):
    return -np.expm1(-law.hazard(np.array(times, dtype=float)))


@pytest.mark.parametrize("name", ["scrape.prom", "buckets-inf.csv"])
def test_buckets_give_the_shares_of_the_raw_times(name):
    law, bounds = Histogram(LOGS / name, scale=1000), [5, 10, 25, 50]
    assert below(law, bounds) == pytest.approx([np.mean(bound >= RAW) for bound in bounds])
    assert law.support == (0, 50)


@pytest.mark.parametrize("text", [(LOGS / "latency.hgrm").read_text(), WRK2], ids=["hgrm", "wrk2"])
def test_a_table_of_percentiles_gives_those_of_the_raw_times(saved, text):
    law, points = Histogram(saved(text)), np.linspace(0, 40, 200)
    assert below(law, points) == pytest.approx([np.mean(one >= RAW) for one in points], abs=0.035)
    assert law.support == (RAW.min(), RAW.max())
    assert law.expectation == pytest.approx(RAW.mean(), rel=0.01)


SERIES = """# TYPE a_seconds histogram
a_seconds_bucket{path="/x,y",le="10.0"} 20
a_seconds_bucket{path="/x,y",le="20.0"} 4e+01 1700000000
a_seconds_bucket{path="/x,y",le="+Inf"} 40
a_seconds_bucket{le="10",path="/z"} 30
a_seconds_bucket{le="20",path="/z"} 50
a_seconds_bucket{le="+Inf",path="/z"} 60
b_seconds{quantile="0.5"} 10
b_seconds{quantile="0.9"} 20
"""


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (SERIES, {"where": {"__name__": "a_seconds"}}),
        (SERIES, {"where": {"__name__": "b_seconds"}}),
        ("ms,count\n10,50\n20,40\ninf,10", {}),
        ("count;bound\n10;+Inf\n40;20,0\n50;10,0", {}),
        ("10,50\n20,90\n40,100", {"cumulative": True, "separator": ","}),
        ("from,to,n\n0,10,5\n10,20,4\n20,40,1", {"column": "to", "counts": "n"}),
        ("percentile,ms\n50,10\n90,20", {}),
        ("ms,quantile\n10,0.5\n20,0.9\n40,1", {}),
        ("p,ms\n50%,10\n90%,20", {}),
        ("stat,ms\nmin,0\nmedian,10\np90,20\nmax,40", {}),
    ],
)
def test_a_histogram_in_any_layout_is_the_same_law(saved, text, keys):
    law = Histogram(saved(text), **keys)
    assert below(law, [5, 10, 15, 30, 40]) == pytest.approx([0.25, 0.5, 0.7, 0.95, 1])
    table = json.loads(json.dumps({"dist": "histogram", **law.to_table()}))
    assert isf.make(isf.Law, "a law", table) == law == pickle.loads(pickle.dumps(law))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (SERIES, {}, 'several metrics.*__name__ = "a_seconds"'),
        (SERIES, {"where": {"path": "/q"}}, "for path it has /x,y, /z"),
        (SERIES * 2, {"where": {"path": "/z"}}, "two scrapes"),
        (SERIES.replace('"20"', '"25"'), {"where": {"__name__": "a_seconds"}}, "cannot be added"),
        (SERIES.replace("+Inf", "50"), {"where": {"path": "/z"}}, "lacks the bucket"),
        (WRK2 * 2, {}, "2 tables"),
        (WRK2[:1500], {}, "stops short"),
        (WRK, {}, "a report"),
        ("ms,n\n10,50\n20,90", {}, "cumulative = true or false"),
        ("ms,n\n10,50\n20,9", {"cumulative": True}, "rise together"),
        ("percentile,ms\n50,20\n90,10", {}, "rise together"),
        ("lower,n\n5,50\n20,9", {}, "lower end"),
        ("ms,n\n10,5\n10,3", {}, "a bucket twice"),
        ("from,to,n\n0,10,5\n10,20,4", {}, "Name two as `column` and `counts`"),
        ((LOGS / "locust_stats.csv").read_text(), {"column": 6, "counts": 3}, "statistics"),
        ("le,n\n10,0\n+Inf,0", {}, "must have a count"),
    ],
)
def test_a_histogram_that_could_be_misread_is_refused(saved, text, keys, message):
    with pytest.raises(isf.InputError, match=message):
        Histogram(saved(text), **keys)


@settings(max_examples=10)
@given(st.lists(st.integers(0, 10**17), min_size=1, max_size=6).filter(any))
def test_a_histograms_tail_is_that_of_its_mixture_of_buckets(tmp_path_factory, counts):
    path = tmp_path_factory.getbasetemp() / "buckets.csv"
    path.write_text("ms,n\n" + "".join(f"{n},{count}\n" for n, count in enumerate(counts, 1)))
    law, times = Histogram(path, cumulative=False, separator=","), np.linspace(-1, 7, 37)
    parts = [isf.laws.Uniform(low, low + 1) for low in range(len(counts))]
    mixture = isf.laws.Mixture(parts, [count / sum(counts) for count in counts])
    assert law.hazard(times) == pytest.approx(mixture.hazard(times), rel=1e-9, abs=0)
    levels = np.geomspace(1e-16, 700, 30)
    assert law.inverse_hazard(levels) == pytest.approx(mixture.inverse_hazard(levels), rel=1e-6)
    assert law.log_mgf(np.array([0.3])) == pytest.approx(mixture.log_mgf(np.array([0.3])))
