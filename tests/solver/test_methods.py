"""Each way of listing states and of solving, against the others and against dense algebra."""

import itertools
import math

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isframework as isf
from isframework.solver.layout import PackedJumps
from isframework_plugins.networks import Tandem
from support import total

JUMPS = (1, 0, 0), (-1, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1), (2, -1, 0), (-1, 0, 0)


@attrs.frozen
class Drawn(isf.JumpModel):
    """A small model whose rates are drawn afresh for each state, over six orders of magnitude."""

    seed: int
    nodes, jumps, capacity = 2, JUMPS, (7, 5, 2)
    offers = (1, 0, 0, 0, 0, 0, 0)

    def rates(self, states):
        powers = np.random.default_rng(self.seed).uniform(-3, 3, (8, 6, 3, len(JUMPS)))
        return 10 ** powers[tuple(states.T)]

    def dense(self):
        states = np.array(list(itertools.product(range(8), range(6), range(3))))
        rates, table = np.zeros((len(states),) * 2), self.rates(states)
        for row, jump in itertools.product(range(len(states)), range(len(JUMPS))):
            if ((after := states[row] + JUMPS[jump]) >= 0).all() and (after <= self.capacity).all():
                rates[row, np.ravel_multi_index(after, (8, 6, 3))] += table[row, jump]
        return states, rates, table[:, 0]


def earned(rates, goes_on, source):
    """Solve by dense elimination with no subtraction. Jumps to the other states end a path."""
    inner, leaks = rates[goes_on][:, goes_on], rates[goes_on][:, ~goes_on].sum(axis=1)
    table = np.column_stack([leaks, source[goes_on], inner])
    for last in range(len(inner) - 1, 0, -1):
        row = table[last, : last + 2] / (table[last, 0] + table[last, 2 : last + 2].sum())
        table[:last, : last + 2] += np.outer(table[:last, last + 2], row)
    return table[0, 1] / table[0, 0]


@given(st.integers(0, 10**6), st.integers(2, 11))
def test_elimination_agrees_with_a_dense_solve(seed, level):
    states, rates, arrivals = (model := Drawn(seed)).dense()
    below = states[:, :2].sum(axis=1) < level
    solved = isf.exact(isf.Problem(model, isf.Total(level, ask="mean-time")))
    assert float(solved) == pytest.approx(earned(rates, below, np.ones(len(states))), 1e-10)

    cycles = np.column_stack([rates, rates[:, 0]])  # A jump back to the first state ends a cycle.
    cycles[:, 0] = 0
    cycles, inside = np.vstack([cycles, cycles[0]]), np.arange(len(states) + 1) < len(states)
    lost, offered = (
        earned(cycles, inside, np.append(arrivals * counts, 0)) for counts in (states[:, 0] == 7, 1)
    )
    assert float(isf.exact(isf.Problem(model, isf.Loss()))) == pytest.approx(lost / offered, 1e-10)


def by_squaring(rates, inside, time):
    """The chance of being `inside` by a time, from a short step that is squared with no sign."""
    rates = rates * ~inside[:, None]
    doublings = max(math.ceil(math.log2(100 * time * rates.sum(axis=1).max())), 0)
    step = rates * time / 2**doublings
    step += np.diag(0.01 - step.sum(axis=1))
    chain = term = np.eye(len(rates))
    for power in range(1, 25):
        chain = chain + (term := term @ step / power)
    for _ in range(doublings):
        chain = chain / chain.sum(axis=1)[:, None]
        chain = chain @ chain
    return chain[0, inside].sum() / chain[0].sum()


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(2, 11), st.floats(-4, 9))
def test_a_horizon_on_a_stiff_chain_agrees_with_squaring(seed, level, power):
    states, rates, _ = (model := Drawn(seed)).dense()
    solved = isf.exact(isf.Problem(model, isf.Total(level, ask="within", time=10**power)))
    expected = by_squaring(rates, states[:, :2].sum(axis=1) >= level, 10**power)
    assert abs(float(solved) / expected - 1) <= solved.rel_error + 1e-11


@pytest.mark.parametrize(
    "problem",
    [
        total((0.3, 0.33, 0.35, 0.4), 14),
        total((0.1, 0.4, 0.3, 0.5), 16, ask="mean-time"),
        total((0.001, 0.4, 0.3), 130, ask="mean-time"),
        isf.Problem(Tandem(12, (1, 1), servers=(25, 25)), isf.Total(75)),
        isf.Problem(Tandem(12, (1, 1), servers=(25, 25)), isf.Total(75, ask="long-run")),
        isf.Problem(Tandem(1, (1.1, 1.05, 1.2), capacity=(12, 12, 12)), isf.Loss()),
    ],
)
def test_sweeps_agree_with_elimination(problem, monkeypatch):
    monkeypatch.setattr(PackedJumps, "seconds", 0.0)
    monkeypatch.setattr(PackedJumps, "eliminates_within", lambda *_: True)
    direct = isf.exact(problem)
    monkeypatch.undo()
    monkeypatch.setattr(PackedJumps, "plan", None)
    swept = isf.exact(problem)
    gap = abs(swept.log10_value - direct.log10_value) * math.log(10)
    assert 0 < gap <= swept.rel_error + direct.rel_error <= 2e-6


def test_stages_by_sweeps_agree_with_steps(monkeypatch):
    problem = total((0.2, 0.4, 0.5), 16, ask="within", time=1e5)
    stepped = isf.exact(problem)
    monkeypatch.setattr(PackedJumps, "plan", None)
    monkeypatch.setattr("isframework.solver.within._by_steps", lambda *_: None)
    staged = isf.exact(problem)
    assert 0 < abs(float(staged) / float(stepped) - 1) <= staged.rel_error + stepped.rel_error


@pytest.mark.parametrize(("arrival", "servers", "level"), [(25, 30, 150), (900, 1000, 1500)])
def test_many_servers(arrival, servers, level):
    """A birth-death chain overflows with chance 1 / Σ Π μ_k / λ."""
    products = np.cumprod(np.arange(1, level).clip(max=servers) / arrival)
    solved = isf.exact(isf.Problem(Tandem(arrival, (1,), servers=(servers,)), isf.Total(level)))
    assert float(solved) == pytest.approx(1 / (1 + products.sum()), 1e-10)


class Counted(isf.JumpModel):
    """One queue that steps by twos, and that fails past `known`, where it never goes."""

    jumps = ((2,), (-2,))

    def __init__(self, known):
        self.known, self.calls = known, []

    def rates(self, states):
        self.calls.append(len(states))
        return [np.ones(self.known + 1)[states[:, 0]] * (states[:, 0] < self.known), 2.0]


def test_a_long_thin_chain_is_listed_in_few_calls_and_holds_only_what_is_reached():
    solved = isf.exact(isf.Problem(model := Counted(200_000), isf.Total(100_000)))
    assert solved.states == 49_999
    assert solved.log10_p == pytest.approx(-50_000 * math.log10(2), abs=1e-8)
    assert len(model.calls) < 200


def test_a_model_may_fail_where_it_never_goes():
    solved = isf.exact(isf.Problem(Counted(300), isf.Total(280, ask="long-run")))
    assert solved.states == 151
    assert float(solved) == pytest.approx((0.5**140 - 0.5**151) / (1 - 0.5**151), 1e-9)


def test_a_set_of_its_own_does_not_inherit_the_bounds_or_the_count():
    class Later(isf.Total):
        def progress(self, queues):
            return queues.sum(axis=1) / (40 * self.level)

    problem = isf.Problem(Tandem(1, (2,)), Later(2))
    assert float(isf.exact(problem)) == pytest.approx(1 / (2**80 - 1), 1e-6)


def test_queues_of_its_own_and_an_unbounded_coordinate():
    class Summed(isf.JumpModel):
        nodes, jumps = 1, ((1, 0), (-1, 1), (0, -1))

        def rates(self, states):
            return [1, 3, 2]

        def queues(self, states):
            return states.sum(axis=1, keepdims=True)

    class Second(Summed):
        jumps = ((0, 1), (1, -1), (-1, 0))
        queues = isf.JumpModel.queues

    expected = float(isf.exact(total((1, 3, 2), 25)))
    assert float(isf.exact(isf.Problem(Summed(), isf.Total(25)))) == pytest.approx(expected, 2e-6)
    solved = isf.exact(isf.Problem(Second(), isf.Total(12, ask="long-run")))
    assert float(solved) == pytest.approx(0.5**12, 1e-6)


@pytest.mark.parametrize("keys", [{}, {"ask": "within", "time": 900}, {"ask": "long-run"}])
def test_every_phase_reports_and_can_be_stopped(keys):
    problem, tasks = total((0.3, 0.5, 0.6), 40, **keys), []
    with isf.budget(watcher=lambda task, share: tasks.append(task)):
        isf.exact(problem)
    assert {"Listing the states", "Reading the rates"} < set(tasks)
    with pytest.raises(isf.OutOfTimeError, match="--timeout"):
        isf.exact(problem, timeout=1e-9)
