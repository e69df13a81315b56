"""Laws that are given by percentiles, and times and rates that are given with units."""

import subprocess
import sys

import attrs
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import isframework as isf
from isframework import laws

IN_SCIPY = {
    "lognormal": lambda law: stats.lognorm(law.normal[1], scale=law.mean / (1 + law.cv**2) ** 0.5),
    "gamma": lambda law: stats.gamma(law.shape, scale=law.expectation / law.shape),
    "erlang": lambda law: stats.gamma(law.shape, scale=law.expectation / law.shape),
    "exponential": lambda law: stats.expon(scale=law.expectation),
    "weibull": lambda law: stats.weibull_min(law.shape, scale=law.scale),
    "pareto": lambda law: stats.pareto(law.shape, scale=law.least),
    "uniform": lambda law: stats.uniform(law.low, law.high - law.low),
}
SHARES = {"median": 0.5, "p5": 0.05, "p90": 0.9, "p99": 0.99, "p999": 0.999, "p9999": 0.9999}


def make(dist, **keys):
    return isf.make(isf.Law, "service", {"dist": dist, **keys})


def statistic(law, key):
    frozen = IN_SCIPY[law.name](law)
    return frozen.mean() if key == "mean" else frozen.ppf(SHARES[key])


def queue(service, **event):
    source = {"to": "a", "gaps": {"dist": "exponential", "rate": "180/h"}}
    model = {"kind": "network", "source": [source], "node": [{"name": "a", "service": service}]}
    return isf.load({"model": model, "event": event or {"kind": "total", "level": 5}})


@given(
    st.sampled_from([laws.Lognormal, laws.Gamma, laws.Weibull, laws.Pareto, laws.Uniform]),
    st.floats(0.05, 0.95),
    st.floats(-6, 6),
    st.lists(st.sampled_from(["mean", *SHARES]), min_size=2, max_size=2, unique=True),
)
def test_any_two_statistics_of_a_law_give_a_law_that_has_them(family, spread, exponent, keys):
    if family is laws.Uniform and set(keys) == {"mean", "median"}:
        return
    member = family(**family._standard(spread))
    wanted = {key: statistic(member, key) * 10**exponent for key in keys}
    law = make(family.name, **wanted)
    assert {key: statistic(law, key) for key in keys} == pytest.approx(wanted, rel=1e-8)
    assert make(family.name, **law.to_table()) == law == family(**wanted)


@pytest.mark.parametrize(
    ("dist", "own", "key"),
    [
        ("exponential", {}, "median"),
        ("erlang", {"shape": 3}, "p99"),
        ("lognormal", {"cv": 2}, "median"),
        ("gamma", {"rate": 2}, "p90"),
        ("uniform", {"low": 0}, "median"),
    ],
)
def test_a_percentile_goes_with_a_key_of_the_laws_own(dist, own, key):
    law = make(dist, **own, **{key: 7})
    assert statistic(law, key) == pytest.approx(7)
    assert {name: law.spelt_out()[name] for name in own} == pytest.approx(own)


def test_of_two_laws_that_fit_the_less_variable_is_taken_and_the_other_is_named():
    wide = stats.lognorm(1.5)
    law = laws.Lognormal(mean=wide.mean(), p90=wide.ppf(0.9))
    assert law.normal[1] == pytest.approx(2 * stats.norm.ppf(0.9) - 1.5)
    assert "median = 1 " in law.notes()[0]
    assert not laws.Lognormal(mean=1, p99=5).notes()


def test_paths_reach_the_percentiles_and_the_mean():
    problem = queue({"dist": "lognormal", "median": "18 ms", "P99": "120 ms"})
    path = "model.node.a.service"
    assert {f"{path}.{key}" for key in ("median", "p99", "mean", "cv")} <= set(problem.paths())
    longer = problem.replace(f"{path}.p99", 0.2).value_at(path)
    assert (statistic(longer, "median"), statistic(longer, "p99")) == pytest.approx((0.018, 0.2))
    slower = problem.replace(f"{path}.mean", 1).value_at(path)
    assert slower == laws.Lognormal(1, problem.value_at(f"{path}.cv"))
    assert isf.load(problem.to_table()) == problem


@pytest.mark.parametrize(
    ("dist", "keys", "message"),
    [
        ("lognormal", {"median": 2, "p99": 1}, "p99 must be above median"),
        ("lognormal", {"mean": 1, "median": 2}, "no lognormal law has mean = 1 and median = 2"),
        ("lognormal", {"mean": 1, "p99": 20}, "no lognormal law has mean = 1 and p99 = 20"),
        ("pareto", {"median": 1, "p99": 100}, "no pareto law has"),
        ("uniform", {"median": 1, "p99": 3}, "no uniform law has"),
        ("gamma", {"median": 1}, "takes two numbers, but has 1: median"),
        ("gamma", {"mean": 1, "median": 1, "p99": 3}, "Leave one out"),
        ("gamma", {"median": 1, "p50": 2}, "one percentile"),
        ("exponential", {"median": 1, "p99": 3}, "takes one number"),
        ("erlang", {"median": 1, "p99": 3}, "needs its shape"),
        ("weibull", {"median": 1, "p100": 3}, "p100 is not a percentile"),
        ("weibull", {"median": 1, "p99": {"9": 3}}, r"p99\.9 with no point"),
        ("weibull", {"median": -1, "p99": 3}, "median must be positive"),
        ("weibull", {"medain": 1, "p99": 3}, "Did you mean 'median'"),
        ("weibull", {"mean": 1}, "'shape' is missing"),
        ("exponential", {"rate": "18 ms"}, "rate must be a rate.* is a time"),
        ("exponential", {"mean": "5/s"}, "mean must be a time.* is a rate"),
    ],
)
def test_bad_keys_are_named(dist, keys, message):
    with pytest.raises(isf.InputError, match=f"in service: .*{message}"):
        make(dist, **keys)


def test_units_give_seconds():
    times = {"18 ms": 0.018, "18ms": 0.018, "250 µs": 25e-5, "1.5 h": 5400, "2 days": 172_800}
    rates = {"2400/s": 2400, "180/h": 0.05, "3 per minute": 0.05, "2 kHz": 2000, "1e3 / s": 1000}
    assert {text: isf.fields.time("key", text) for text in times} == times
    assert {text: isf.fields.rate("key", text) for text in rates} == rates


@pytest.mark.parametrize(
    "text",
    ["18", "ms", "18 m", "1,5 ms", "1 234 ms", "1 h 30 min", "60 rpm", "5 req/s", "3 s)", ""],
)
@pytest.mark.parametrize("read", [isf.fields.time, isf.fields.rate])
def test_an_amount_that_could_be_misread_is_refused(read, text):
    with pytest.raises(isf.InputError, match="key must be a number with no quotes, or a"):
        read("key", text)


def test_models_and_events_take_units():
    def tandem(arrival, service, time):
        event = {"kind": "total", "level": 5, "ask": "within", "time": time}
        return isf.load(
            {"model": {"kind": "tandem", "arrival": arrival, "service": [service]}, "event": event}
        )

    assert tandem("180/h", "6/min", "1 h") == tandem(0.05, 0.1, 3600)
    assert queue("18 ms", kind="delay", time="0.2 s") == queue(0.018, kind="delay", time=0.2)
    with pytest.raises(isf.InputError, match=r"service \(entry 1\) must be a rate"):
        tandem(1, "18 ms", 1)


@attrs.frozen
class Bare(isf.Component):
    life: isf.Law
    stages: tuple[isf.Law, ...] = ()
    rest: "isf.Law | None" = None


@pytest.mark.parametrize("build", [Bare.from_table, lambda keys: Bare(**keys)])
def test_a_field_that_is_annotated_as_a_law_takes_any_form_of_one(build):
    table = {"dist": "exponential", "rate": 2}
    built = build({"life": "18 ms", "stages": [0, stats.fisk(3), table], "rest": 2})
    stages = laws.Deterministic(0), laws.Scipy("fisk", c=3), laws.Exponential(2)
    assert (built.life, built.rest) == (laws.Deterministic(0.018), laws.Deterministic(2))
    assert built.stages == stages
    with pytest.raises(isf.InputError, match="life must not be negative"):
        build({"life": -1})


def test_the_large_libraries_are_loaded_only_for_a_file_that_needs_them():
    script = (
        "import sys, isframework as isf; isf.load('example:web')\n"
        "print(*{'pint', 'duckdb', 'scipy.stats'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", script]).strip()
