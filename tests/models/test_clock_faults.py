"""What is wrong with a user's model with clocks is named, with its place."""

import math

import pytest

import isframework as isf
from isframework.laws import Deterministic, Exponential

FAULTS = [
    r"stops in the state \(jobs = 3, spare = 0\): no clock is running",
    r"handler step .* \(jobs = 3, spare = 0\): a speed must be finite, and not negative",
    r"handler step .* \(jobs = 3, spare = 0\): a speed must be finite",
    r"handler step .* \(jobs = 3, spare = 0\): a chance must be from 0 to 1",
    r"handler step .* \(jobs = 3, spare = 0\): a chance must be from 0 to 1",
    r"handler step .* \(jobs = 3, spare = 0\): spare went below zero",
    r"handler spin .* \(jobs = 3, spare = 0\): events follow each other for ever",
]


class Faulty(isf.ClockModel):
    tick, instant = Exponential(1), Deterministic(0)
    queues = ("jobs",)
    branches = {"coin": 2}  # noqa: RUF012

    def __init__(self, fault=0):
        self.fault = fault

    def variables(self):
        return {"pace": isf.Speed(), "spare": 0}

    def begin(self, state):
        state.start("tick")

    @isf.when("tick")
    def step(self, state):
        state.jobs += 1
        if state.jobs < 3:
            state.start("tick")
        elif self.fault in (1, 2):
            state.set_speed(state.pace, -1.0 if self.fault == 1 else math.inf)
        elif self.fault in (3, 4):
            state.chance("coin", 1.5 if self.fault == 3 else math.nan)
        elif self.fault == 5:
            state.spare -= 1
        elif self.fault == 6:
            state.start("instant")

    @isf.when("instant")
    def spin(self, state):
        state.start("instant")


@pytest.mark.parametrize("answer", [isf.exact, lambda problem: isf.estimate(problem, "crude")])
@pytest.mark.parametrize("fault", range(len(FAULTS)))
def test_a_fault_on_a_path_is_named_with_its_state_and_handler(fault, answer):
    with pytest.raises(isf.InputError, match=FAULTS[fault]):
        answer(isf.Problem(Faulty(fault), isf.Total(9, ask="mean-time")))


def opens_a_file(self, state):
    state.jobs = open("jobs")  # noqa: SIM115


def mistypes_a_clock(self, state):
    state.start("tock")


def mistypes_a_variable(self, state):
    state.job += 1


def adds_a_fraction(self, state):
    state.jobs += 0.5


@pytest.mark.parametrize(
    ("begin", "cause"),
    [
        (opens_a_file, "'open'"),
        (mistypes_a_clock, "Did you mean 'tick'"),
        (mistypes_a_variable, "'job'"),
        (adds_a_fraction, "jobs is a whole number"),
    ],
)
def test_a_handler_that_cannot_be_compiled_is_named_by_its_line(begin, cause):
    model, line = type("Wrong", (Faulty,), {"begin": begin})(), begin.__code__.co_firstlineno + 1
    with pytest.raises(isf.InputError, match=f"line {line} of .*test_clock_faults.py.*{cause}"):
        isf.estimate(isf.Problem(model, isf.Total(9)), "crude")


def test_a_model_that_reads_the_time_has_no_exact_solve():
    def begin(self, state):
        state.start("tick", count=1 + int(state.now))

    with pytest.raises(isf.NotApplicableError, match="reads the time"):
        isf.exact(isf.Problem(type("Timed", (Faulty,), {"begin": begin})(), isf.Total(2)))
