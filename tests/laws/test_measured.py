"""The empirical law: its identity and its resamples."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import isframework as isf
from isframework.api import resample
from isframework.laws import Discrete, Empirical, Exponential, Mixture
from isframework_plugins.networks import Node, QueueNetwork, Source

TIMES = [12.5, 0.25, 1234.05, 7.0]
CLEAN = "path,ms\n/a,12.5\n/b,0.25\n/a,1234.05\n/c,7\n"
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


def queue(service, rate, level=3, **more):
    model = QueueNetwork(Source("a", Exponential(rate)), Node("a", service, **more))
    return isf.Problem(model, isf.Total(level))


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


def test_a_tally_is_the_law_of_the_times_that_it_counts():
    law, same = Empirical(values=[2, 5, 9], counts=[3, 0, 1]), Empirical(values=[2, 2, 2, 9])
    assert np.array_equal(law.atoms(), same.atoms())
    assert law.times.tolist() == same.times.tolist()
    assert law != Empirical(values=[2, 5, 9], counts=[1, 0, 3])
    assert isf.make(isf.Law, "a law", {"dist": "empirical", **law.to_table()}) == law
    vast = Empirical(values=[1, 3], counts=[10**12, 10**12]).with_key("resample", 1)
    assert 0 < abs(vast.expectation - 2) < 4 / (2 * 10**12) ** 0.5


def test_a_law_within_another_is_resampled():
    problem = queue(Mixture([1, Empirical(values=np.arange(50))], [0.5, 0.5]), 0.01)
    drawn = resample.resampled(problem, np.random.default_rng(1))
    assert drawn.model.node[0].service.expectation != problem.model.node[0].service.expectation


def test_resamples_spread_as_the_mean_of_a_sample_does():
    times = np.random.default_rng(1).exponential(1, 400)
    problem = queue(Empirical(values=times), 0.5, patience=Empirical(values=times, scale=3))

    def mean(problem, seed):
        node = problem.model.node[0]
        assert node.patience.atoms()[0] == pytest.approx(3 * node.service.atoms()[0])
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


def test_resamples_have_the_tail_that_the_data_lacks():
    """One in 2,000 exponential times exceeds ln 2,000. Most samples of 400 have none that does."""
    rng, held = np.random.default_rng(1), 0
    for _ in range(20):
        law = Empirical(values=rng.exponential(1, 400))
        hazards = [law.with_key("resample", n).hazard(np.log([2000]))[0] for n in range(39)]
        held += min(hazards) < np.log(2000) < max(hazards)
    assert held >= 20 * 0.95 - 4 * (20 * 0.95 * 0.05) ** 0.5


def test_one_answer_serves_for_its_resamples():
    law = Empirical(values=np.random.default_rng(1).exponential(1, 400))
    problem = isf.Problem(queue(law, 0.5).model, isf.Delay(time=5))
    found = isf.estimate(problem, "lindley", seed=1, resample=5, check_data=False).resampled
    anew = resample.on_resamples(
        problem, 5, 1, lambda one, seed: isf.estimate(one, "lindley", seed=seed, check_data=False)
    )
    assert list(map(float, found["values"])) == pytest.approx(list(map(float, anew)), rel=0.05)
