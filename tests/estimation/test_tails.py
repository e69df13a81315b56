"""`tail`, by each of its routes."""

import math

import numpy as np
import pytest

import isframework as isf
from isframework.estimation.tails.curve import Curve
from isframework.laws import Exponential
from pages import command
from support import TANDEM_TOML, lone, rows, strict_json, total

QUANTILES = rows("curves", "quantile")
KEYS = {"seed": 1, "workers": 1}


def assert_right(result, row, mean, floor=0.0):
    last, wanted = result.points[-1], row["quantile"]
    found = result.percentile(wanted["tail"])
    assert (result.status, last.setting) == ("ok", row["event"]["time"])
    assert abs(last.log10_value - row["log10_value"]) * math.log(10) <= 4 * last.rel_error + floor
    assert abs(found.setting / wanted["time"] - 1) <= 4 * found.rel_error + floor
    assert abs(result.mean.value / mean - 1) <= 4 * result.mean.rel_error


@pytest.mark.parametrize(("number", "mean"), [(0, 0.0593877), (5, 0.045)])
def test_a_formula_gives_exact_percentiles(number, mean):
    result = isf.tail(QUANTILES[number]["problem"], **KEYS)
    assert_right(result, QUANTILES[number], mean, floor=1e-7)
    assert max(one.rel_error for one in result.percentiles) < 2e-6


def test_a_scheme_for_one_threshold_is_run_at_each():
    result = isf.tail(QUANTILES[3]["problem"], **KEYS)
    assert result.scheme == "lindley"
    assert_right(result, QUANTILES[3], 0.03)


def test_one_guide_gives_a_heavy_tail_from_its_median_on(monkeypatch):
    learner, trained = isf.registered(isf.Scheme)["twisted"], []
    tune = learner.tune
    monkeypatch.setattr(learner, "tune", lambda *a: trained.append(a[1]) or tune(*a))
    result = isf.tail(QUANTILES[6]["problem"], rel_error=0.03, **KEYS)
    assert_right(result, QUANTILES[6], 0.02)
    assert len(set(map(id, trained))) == 1
    assert [one.tail for one in result.percentiles] == [0.5, 0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6]
    assert max(one.rel_error for one in result.percentiles) < 0.035


def test_a_guide_scores_every_level_of_a_busy_cycle():
    sampled = isf.tail(total((1, 2), 22), "twisted", **KEYS)
    assert (sampled.status, sampled.mean, len(sampled.points)) == ("ok", None, 22)
    for point in sampled.points:
        gap = point.log10_value * math.log(10) + math.log(2**point.setting - 1)
        assert abs(gap) <= 4 * point.rel_error


def test_plain_paths_find_that_most_do_not_wait():
    problem = isf.Problem(lone(Exponential(3), Exponential(10)), isf.Delay(time=0.4, part="wait"))
    result = isf.tail(problem, "crude", **KEYS)
    median, ninetieth = result.percentiles[:2]
    assert (result.status, median.setting, median.rel_error) == ("ok", 0, 0)
    assert abs(ninetieth.setting * 7 / math.log(3) - 1) <= 4 * ninetieth.rel_error < 0.05
    assert abs(result.mean.value * 7 / 0.3 - 1) <= 4 * result.mean.rel_error


def test_a_curve_ends_at_the_capacity():
    model = lone(Exponential(1), Exponential(2), capacity=12)
    result = isf.tail(isf.Problem(model, isf.Total(30, ask="long-run")))
    assert (result.status, result.warnings) == ("ok", ("The level can be at most 12.",))
    assert result.mean.value == pytest.approx(1 - 13 / (2**13 - 1), rel=1e-9)


def test_a_mean_time_has_points_and_no_percentiles():
    result = isf.tail(total((1, 2), 8, ask="mean-time"))
    times = [2 ** (level + 1) - level - 2 for level in range(1, 9)]
    assert [10**point.log10_value for point in result.points] == pytest.approx(times)
    assert (result.percentiles, result.mean) == ((), None)


def test_the_error_of_a_percentile_allows_for_a_jump_between_points():
    settings = np.linspace(0, 10, 21)
    curve = Curve(settings, -settings - 3 * (settings > 4.01), np.zeros((21, 21)), False)
    at_jump, smooth = curve.percentile(math.exp(-6)), curve.percentile(math.exp(-2.2))
    assert 0.1 < abs(at_jump.value - 4.01) <= 4 * at_jump.gap
    assert (smooth.value, smooth.gap) == pytest.approx((2.2, 0), abs=1e-9)


def test_with_no_time_it_is_incomplete():
    result = isf.tail(QUANTILES[7]["problem"], timeout=1e-3, **KEYS)
    assert result.status == "incomplete"
    assert "Raise --timeout" in result.warnings[0]


@pytest.mark.parametrize(
    ("event", "keys", "words"),
    [
        (isf.Loss(), {}, "no time or level"),
        (isf.Total(5), {"down_to": 2}, "a chance such as"),
        (isf.Total(5, ask="mean-time"), {"down_to": 0.1}, "leave out --down-to"),
        (isf.Delay(time=0), {}, "Raise it"),
    ],
)
def test_bad_input_is_named(event, keys, words):
    with pytest.raises(isf.InputError, match=words):
        isf.tail(isf.Problem(lone(Exponential(1), Exponential(2), capacity=9), event), **keys)


def test_the_command_goes_down_to_a_chance_and_draws(tmp_path):
    (tmp_path / "a.toml").write_text(TANDEM_TOML.replace("20", "3"))
    words = "tail", "a.toml", "--down-to", "1e-6", "--json", "--plot", "a.svg"
    status, out, _ = command(*words, cwd=tmp_path)
    *_, before, last = (found := strict_json(out))["points"]
    assert (status, found["status"]) == (0, "ok")
    assert before["log10_value"] > -6 > last["log10_value"]
    assert found["percentiles"][-1] == {"tail": 1e-6, "setting": last["setting"], "rel_error": 0}
    assert "6 nines" in (tmp_path / "a.svg").read_text()
