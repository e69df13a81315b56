"""An answer is `unreliable` where measured times cannot support it, and only there."""

import math
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy import signal, stats

import isframework as isf
from isframework.laws import Empirical, Exponential, Histogram, Mixture
from isframework_plugins.networks import Node, QueueNetwork, Source

LOGS = Path(__file__).with_name("logs")
NOISE = np.random.default_rng(1).normal(size=(2, 20_000))
CORRELATED = np.exp(signal.lfilter([1], [1, -0.6], NOISE[0, :2000]) / 2)


def queue(service, rate=None, capacity=15):
    source = Source("a", Exponential(rate or 0.4 / service.expectation))
    return isf.Problem(QueueNetwork(source, Node("a", service, capacity=capacity)), isf.Loss())


class Embedded(isf.Strategy):
    """The loss of an M/G/1/K queue, from the chain that departures leave. It takes no sampling."""

    def objection(self, problem):
        return None

    def run(self, problem, settings):
        (source,), (node,) = problem.model.source, problem.model.node
        levels, room = np.arange(0.0025, 12, 0.005), int(node.capacity)
        times, masses = node.service.atoms() or (
            node.service.inverse_hazard(levels),
            0.005 * np.exp(-levels),
        )
        means = times / source.gaps.expectation
        above = stats.poisson.sf(np.arange(room + 150)[:, None], means) @ masses
        left = np.ones(1)
        for length in range(1, room):
            rising = left @ above[length - np.arange(length).clip(1)]
            left = np.append(left, rising / (1 - above[0]))
        lost = left @ [above[room - max(length, 1) :].sum() for length in range(room)] / left.sum()
        keys = isf.Estimate.keys_for(problem, math.log10(lost / (1 + lost)))
        return isf.Estimate(scheme="embedded", seed=settings.seed, rel_error=0.0, **keys)


def verdict(problem, **keys):
    result = isf.estimate(problem, Embedded(), **keys)
    return result.status, " ".join(result.warnings)


@pytest.mark.parametrize(
    ("law", "loss", "closeness"),
    [
        (Empirical(LOGS / "seconds.csv", 2, scale=0.001), 9.24e-10, 0.002),
        (Empirical(LOGS / "run.jtl", "elapsed", scale=0.001), 9.48e-10, 0.002),
        (Empirical(LOGS / "tally.csv", counts="count", scale=0.001), 9.48e-10, 0.002),
        (Histogram(LOGS / "latency.hgrm", scale=0.001), 9.24e-10, 0.1),
    ],
    ids=["raw", "jtl", "tally", "hgrm"],
)
def test_ordinary_data_gives_the_right_loss_and_is_ok(law, loss, closeness):
    result = isf.estimate(queue(law, 40), Embedded())
    assert (result.status, result.warnings) == ("ok", ())
    assert float(result) == pytest.approx(loss, rel=closeness)


def test_correlated_times_are_unreliable_unless_their_order_means_nothing():
    status, warning = verdict(queue(Empirical(values=CORRELATED), capacity=5))
    assert status == "unreliable"
    assert warning.startswith("In model.node.a.service, the values are correlated")
    assert float(warning.split("lag 1 is ")[1][:4]) == pytest.approx(0.6, abs=4 * 0.8 / 2000**0.5)
    assert verdict(queue(Empirical(values=CORRELATED, independent=True), capacity=5))[0] == "ok"
    assert verdict(queue(Empirical(values=CORRELATED), capacity=5), check_data=False)[0] == "ok"


def test_a_slow_drift_and_sorted_times_are_doubted_too():
    drift = 0.15 * np.repeat(NOISE[1, :20], 1000)  # Too faint to show at any one lag.
    assert "sums of 1,000" in Empirical(values=np.exp(NOISE[0] + drift)).doubts()[0].reason
    assert "sorted" in Empirical(values=np.arange(20)).doubts()[0].reason


def test_independent_times_seldom_are():
    rng = np.random.default_rng(1)
    draws = [rng.exponential, lambda size: rng.pareto(1.5, size), lambda size: rng.poisson(1, size)]
    laws = [Empirical(values=draw(size=size)) for draw in draws for size in (100, 2000) * 50]
    assert sum(law.doubts()[0].rival is None for law in laws) <= 6


@pytest.mark.parametrize("times", [np.exp(1.2 * NOISE[0, :2000]), [*abs(NOISE[0, :2000]), 60]])
def test_the_few_largest_values_matter_to_a_rare_answer_but_not_to_a_common_one(times):
    law = Empirical(values=times)
    status, warning = verdict(queue(law, capacity=30))
    assert status == "unreliable"
    assert "few largest values: with 5 of the 2,00" in warning
    assert verdict(queue(law, capacity=2)) == ("ok", "")


def test_the_rival_of_a_law_of_counts_has_whole_values_and_the_same_mean():
    law = Empirical(values=np.random.default_rng(1).geometric(0.1, 500))
    rival = law.doubts()[0].rival
    assert Source("a", 1, batch=rival).customer_rate == pytest.approx(law.expectation)
    assert rival.support[1] < law.support[1]


def test_an_event_that_only_the_largest_value_rules_out_is_not_called_impossible():
    def estimate(gap):
        model = QueueNetwork(Source("a", gap), Node("a", Empirical(values=[3, 1, 2, 3])))
        return isf.estimate(isf.Problem(model, isf.Total(2)), "crude", runs=500, seed=1)

    assert (estimate(4).p, estimate(4).status) == ("0", "unreliable")
    assert (estimate(7).p, estimate(7).status) == ("0", "ok")


def test_times_that_were_rounded_down_to_zero_are_unreliable():
    times = np.random.default_rng(1).gamma(4, 0.3, 2000)
    assert "of the times are 0" in verdict(queue(Empirical(values=times // 1), 0.3))[1]
    assert verdict(queue(Empirical(values=(times > 1) * (100 * times // 1)), capacity=8))[0] == "ok"


def test_wide_buckets_are_unreliable_where_they_decide_the_answer():
    law = Histogram(LOGS / "scrape.prom")
    status, warning = verdict(queue(law, 40))
    assert status == "unreliable"
    assert "buckets are too wide" in warning
    assert verdict(queue(law, 40, capacity=1)) == ("ok", "")


def test_so_is_the_part_past_the_last_bucket(tmp_path):
    buckets = "le,count\n" + "".join(f"{n},{n * 10**5}\n" for n in range(1, 101))
    (tmp_path / "open.csv").write_text(buckets + "+Inf,10000100")
    law = Histogram(tmp_path / "open.csv")
    status, warning = verdict(queue(law))
    assert status == "unreliable"
    assert "0.001% of the times are past the histogram's last bound, 100," in warning
    assert verdict(queue(law, capacity=3)) == ("ok", "")


def test_a_rival_with_no_steady_state_makes_the_answer_unreliable():
    model = QueueNetwork(Source("a", Exponential(80)), Node("a", Histogram(LOGS / "scrape.prom")))

    class Constant(Embedded):
        def run(self, problem, settings):
            return isf.Estimate(scheme="", seed=1, **isf.Estimate.keys_for(problem, -1.0))

    result = isf.estimate(isf.Problem(model, isf.Total(3, ask="long-run")), Constant())
    assert result.status == "unreliable"
    assert "upper end of its bucket, there is no answer" in result.warnings[0]


def test_an_answer_whose_data_there_was_no_time_to_check_is_incomplete():
    class Once(Embedded):
        def run(self, problem, settings):
            if not isinstance(problem.model.node[0].service, Empirical):
                raise isf.OutOfTimeError
            return super().run(problem, settings)

    result = isf.estimate(queue(Empirical(values=abs(NOISE[0, :500]))), Once())
    assert result.status == "incomplete"
    assert "was not checked in time" in result.warnings[0]


@attrs.frozen(slots=False)
class Own(isf.JumpModel):
    """A user's model, which knows nothing of doubts."""

    stages: dict[str, isf.Law]
    jumps = ((1,), (-1,))

    def rates(self, states):
        return np.tile([1, 1 / self.stages["work"].expectation], (len(states), 1))


def test_a_law_is_checked_at_any_depth_of_a_users_model():
    work = Mixture([0.1, Empirical(values=CORRELATED / 10)], [0.5, 0.5])
    problem = isf.Problem(Own({"work": work}), isf.Total(5))
    for result in (isf.estimate(problem), isf.exact(problem)):
        assert result.warnings[0].startswith("In model.stages.work.parts.2, the values are corr")
    assert isf.estimate(problem).status == "unreliable"
    coarse = isf.Problem(Own({"work": Histogram(LOGS / "scrape.prom")}), isf.Total(5))
    assert "buckets are too wide" in isf.estimate(coarse).warnings[0]


def test_size_and_compare_are_held_to_the_data_too():
    heavy, light = (queue(Empirical(values=np.exp(s * NOISE[0, :500]))) for s in (1.2, 0.2))
    path = "model.node.a.capacity"
    sized = [isf.size(one, path, 1e-6, scheme=Embedded(), seed=1) for one in (heavy, light)]
    assert [(one.status, one.setting > 5) for one in sized] == [("unreliable", True), ("ok", True)]
    assert "few largest" in sized[0].warnings[-1]
    rows = isf.compare(heavy, [Embedded()], vary={path: [2, 30]}, seed=1).rows
    assert [row.status for row in rows] == ["ok", "unreliable"]
