import math

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import isframework as isf
from isframework_plugins.networks import Tandem
from support import Modulated, total

TANDEM = {"kind": "tandem", "arrival": 1, "service": [2, 3]}


def problem(model=TANDEM, **event):
    return isf.load({"model": model, "event": event})


def test_replace_changes_one_value_or_every_entry():
    before = total((1, 2, 3), 20)
    assert before.replace("event.level", 30) == before.at_level(30)
    assert before.replace("Model.Service.2", 5).model == Tandem(1, (2, 5))
    assert before.replace("model.capacity.2", 7).model.capacity == (math.inf, 7)
    assert before.replace("model.servers", 4).model.servers == (4, 4)
    assert before == total((1, 2, 3), 20)


def test_replace_reaches_into_laws_by_rate_or_by_mean():
    before = isf.load("example:uniform")
    after = before.replace("model.arrival.mean", 4).replace("model.arrival.rate", 0.2)
    assert after.model.arrival.expectation == pytest.approx(5)


@pytest.mark.parametrize("name", ["tandem", "feedback", "uniform", "downstream"])
def test_every_listed_path_can_be_read_and_written_back(name):
    before = isf.load(f"example:{name}")
    for path in before.paths():
        assert before.replace(path, before.value_at(path)).value_at(path) == before.value_at(path)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("model.arival", 1, "Did you mean 'model.arrival'"),
        ("model.service.3", 1, "model.service.2"),
        ("level", 1, "event.level"),
        ("model.arrival", -1, "with model.arrival = -1: arrival must be positive"),
        ("event.level", 2.5, "whole number"),
    ],
)
def test_a_bad_path_or_value_is_named(path, value, message):
    with pytest.raises(isf.InputError, match=message):
        total((1, 2, 3), 20).replace(path, value)


@pytest.mark.parametrize(
    ("model", "event", "message"),
    [
        (TANDEM, {"kind": "loss"}, "no customer can be lost"),
        (TANDEM | {"capacity": ["inf", 5]}, {"kind": "loss"}, "no customer can be lost"),
        (TANDEM, {"kind": "total", "level": 5, "ask": "within"}, "needs a `time`"),
        (TANDEM, {"kind": "total", "level": 5, "time": 3}, 'ask = "within"'),
        (TANDEM, {"kind": "total", "level": 5, "ask": "longrun"}, "Did you mean 'long-run'"),
        (TANDEM, {"kind": "delay", "time": 3, "queue": 1}, 'part = "wait"'),
        (
            TANDEM | {"arrival": 2.5},
            {"kind": "total", "level": 5, "ask": "long-run"},
            "node 1.*load 1.25",
        ),
    ],
)
def test_a_bad_question_says_what_to_write(model, event, message):
    with pytest.raises(isf.InputError, match=message):
        problem(model, **event)


@pytest.mark.parametrize(
    ("keys", "value"), [({"ask": "mean-time"}, 0), ({"ask": "within", "time": 1}, 1)]
)
def test_a_start_inside_the_set_needs_no_work(keys, value):
    inside = problem(kind="total", level=5, start=[3, 3], **keys)
    for result in (isf.estimate(inside), isf.exact(inside)):
        assert float(result) == value


def test_a_time_is_no_probability_and_survives_json():
    result = isf.estimate(problem(kind="cycle-length"), "crude", runs=1000, seed=1)
    stored = result.to_json()
    assert (stored["p"], stored["log10_p"]) == (None, None)
    assert float(stored["value"]) == pytest.approx(10 ** stored["log10_value"], rel=1e-6)
    assert stored["quantity"] == "mean length of a busy cycle"
    assert isf.Estimate.from_json(stored) == result


def test_the_mean_length_of_a_busy_cycle_is_sampled_to_its_closed_form():
    # The system is empty for the share (1 - 1/2)(1 - 1/3) of the time, a mean of 1 each time.
    result = isf.estimate(
        problem(kind="cycle-length"), "crude", runs=20_000, seed=1, exact_check=False
    )
    assert abs(float(result) / 2 - 1) < 4 * result.rel_error


EVENTS = [
    isf.Total(6),
    isf.Queue(4, queue=2),
    isf.Queue(4, queue=1, until="queue-empty", start=(1, 0)),
    isf.AnyQueue(5, shares=(1, 0.5)),
    isf.AllQueues(5, shares=(0.5, 0)),
]


@given(
    st.sampled_from(EVENTS), st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), min_size=1)
)
def test_the_rule_for_kernels_stops_where_the_event_does(event, states):
    functional, states = isf.Problem(Tandem(1, (2, 3)), event).functional, np.array(states)
    np.testing.assert_equal(functional.rule.outcomes(states), functional.outcomes(states))


def test_the_start_of_a_mode_is_said_and_can_be_given():
    assert "start at 0" in isf.estimate(isf.Problem(Modulated(), isf.Total(10))).warnings[0]
    whole = isf.Problem(Modulated(), isf.Total(10, start=(2, 0, 1)))
    assert whole.starts[0].tolist() == [[2, 0, 1]]
    assert not isf.estimate(whole).warnings


def test_a_busy_cycle_waits_out_a_mode_with_no_arrivals():
    class OnOff(isf.JumpModel):
        nodes, capacity = 1, (math.inf, 1)
        jumps = ((1, 0), (-1, 0), (0, 1), (0, -1))

        def rates(self, states):
            return [0.9 * states[:, 1], 1.0, 0.01, 0.05]

    assert isf.Problem(OnOff(), isf.Total(10)).starts[0].tolist() == [[1, 1]]


def test_a_plugins_keys_are_converted_by_their_annotations():
    @attrs.frozen
    class Mine(isf.Scheme):
        law: isf.Law
        names: tuple[str, ...] = ()

    law = {"dist": "exponential", "mean": 2}
    assert Mine.from_table({"law": law}).law.expectation == 2
    with pytest.raises(isf.InputError, match="names must be a list"):
        Mine.from_table({"law": law, "names": "abc"})
