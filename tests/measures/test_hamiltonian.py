"""The Hamiltonian against closed forms, exact solves and the costs of the downstream paper."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isframework as isf
from isframework_plugins.downstream import Cost
from isframework_plugins.networks import Jackson, Tandem
from support import Modulated, Slowdown, second_queue, total

FEEDBACK = isf.load("example:feedback")


class OnOff(isf.JumpModel):
    nodes, capacity = 1, (math.inf, 1)
    jumps = ((1, 0), (-1, 0), (0, 1), (0, -1))

    def rates(self, states):
        return np.array([[0, 1, 0.2, 0], [1.5, 1, 0, 0.5]])[states[:, 1]]


def exact_slope(problem_at, level):
    low, high = (isf.exact(problem_at(n), tolerance=1e-3).log10_p for n in (level, 2 * level))
    return (low - high) * math.log(10) / level


@settings(max_examples=20, deadline=None)
@given(st.floats(0.01, 0.9), st.floats(1, 5), st.floats(1, 5))
def test_the_roots_of_a_tandem_swap_the_arrival_rate_with_a_service_rate(arrival, first, second):
    hamiltonian = isf.Hamiltonian(total((arrival, first, second), 20))
    assert hamiltonian.root([-1, 0]) == pytest.approx([math.log(arrival / first), 0])
    slope = hamiltonian.root([-3, -3])
    assert slope == pytest.approx([math.log(arrival / second)] * 2)
    swapped = np.array([second - first, first - arrival]) / (arrival + first + second)
    assert hamiltonian.drift(slope) == pytest.approx(swapped, abs=1e-6)


def test_the_root_on_a_boundary_of_the_feedback_network():
    interior = isf.Hamiltonian(FEEDBACK)
    inner = interior.root([-1, -1])
    axis = interior.boundary(empty=[2]).root([0, -1], origin=inner)
    assert inner == pytest.approx([-math.log(3.6)] * 2)
    assert axis - inner == pytest.approx([0, math.log(0.5 / (0.5 + 0.1 - 0.36))])


def test_a_full_queue_blocks_the_jump_into_it():
    problem = isf.Problem(Tandem(0.2, (0.5, 0.3), capacity=(math.inf, 4)), isf.Total(20))
    found = isf.Hamiltonian(problem).boundary(full=[2])([-1, -2])
    assert found == pytest.approx(-math.log(0.2 * math.e + 0.5 + 0.3 * math.exp(-2)))


@pytest.mark.parametrize(
    ("rates", "x"),
    [
        ((0.1, 0.55, 0.35), (0.1, 0.2)),
        ((0.1, 0.55, 0.35), (1, 0)),
        ((0.1, 0.35, 0.55), (0.1, 0)),
        ((0.1, 0.35, 0.55), (2.5, 0.5)),
    ],
)
def test_costs_and_paths_are_those_of_the_downstream_paper(rates, x):
    hamiltonian = isf.Hamiltonian(second_queue(rates, 100, [round(100 * part) for part in x]))
    corners = Cost(*rates).path(x)
    distinct = corners[np.append(True, abs(np.diff(corners, axis=0)).sum(axis=1) > 0)]
    assert hamiltonian.decay_rate == pytest.approx(Cost(*rates)(x), abs=1e-6)
    assert hamiltonian.most_likely_path == pytest.approx(distinct, abs=2e-3)


@pytest.mark.parametrize("nodes", [2, 3, 4])
def test_a_queue_of_a_jackson_network_decays_by_its_load(nodes):
    rng = np.random.default_rng(nodes)
    routing = 0.9 * rng.dirichlet(np.full(nodes + 1, 0.4), nodes)[:, :nodes]
    arrival, loads = rng.uniform(0, 0.1, nodes), rng.uniform(0.2, 0.8, nodes)
    service = np.linalg.solve(np.eye(nodes) - routing.T, arrival) / loads
    model = Jackson(arrival.tolist(), service.tolist(), routing.tolist())
    problem = isf.Problem(model, isf.Queue(50, queue=int(loads.argmin()) + 1))
    assert isf.Hamiltonian(problem).decay_rate == pytest.approx(-math.log(loads.min()), rel=1e-5)


@pytest.mark.parametrize(
    ("model", "event", "keys", "tolerance"),
    [
        (Modulated(), isf.Total, {}, 1e-3),
        (OnOff(), isf.Total, {}, 1e-4),
        (Tandem(1, (0.8, 1.4), servers=(2, 1)), isf.Total, {}, 2e-3),
        (Tandem(0.1, (0.2, 0.3)), isf.AnyQueue, {"shares": (1, 0.5)}, 2e-3),
        (Tandem(0.1, (0.2, 0.3)), isf.AllQueues, {"shares": (0.5, 0.5)}, 2e-3),
        # Factors of up to N^1.5 in these probabilities add up to 1.5 log 2 / 40 to the slope.
        (Slowdown(), isf.Queue, {"queue": 2}, 0.026),
        (
            Tandem(0.1, (0.2, 0.7)),
            isf.Queue,
            {"queue": 2, "until": "queue-empty", "start": (0, 1)},
            0.026,
        ),
    ],
)
def test_the_decay_rate_is_the_slope_of_exact_solves(model, event, keys, tolerance):
    slope = exact_slope(lambda level: isf.Problem(model, event(level, **keys)), 40)
    found = isf.Hamiltonian(isf.Problem(model, event(80, **keys))).decay_rate
    assert found == pytest.approx(slope, abs=tolerance)


def test_the_eigenvector_is_the_ratio_of_exact_probabilities_between_modes():
    hamiltonian = isf.Hamiltonian(isf.Problem(OnOff(), isf.Total(80)))
    factors = hamiltonian.eigenvector(hamiltonian.root([-1]))
    off, on = (isf.exact(isf.Problem(OnOff(), isf.Total(80, start=(50, m)))) for m in (0, 1))
    assert factors == pytest.approx({(0,): float(off) / float(on), (1,): 1}, rel=1e-4)


def test_a_piece_with_modes_has_bounded_error():
    class Eigen(isf.Scheme):
        def build(self, problem):
            hamiltonian = isf.Hamiltonian(problem)
            return isf.HTransform(problem, hamiltonian.piece(hamiltonian.root([-1])))

    low, high = (isf.exact(isf.Problem(OnOff(), isf.Total(n)), Eigen()) for n in (30, 300))
    assert high.rel_error_per_run == pytest.approx(low.rel_error_per_run, rel=0.01)
    assert high.rel_error_per_run < 1.5


def test_another_question_has_the_hamiltonian_of_its_rare_part():
    problem = total((0.1, 0.3, 0.2), 30, ask="long-run")
    assert isf.Hamiltonian(problem).decay_rate == pytest.approx(math.log(2))


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda h: h([1]), "2 numbers, one for each queue"),
        (lambda h: h([1, math.nan]), "2 numbers"),
        (lambda h: h.root([0, 0]), "direction is zero"),
        (lambda h: h.root([0, -1], origin=[-9, 0]), "no root"),
        (lambda h: h.boundary(empty=[2]).root([0, 1]), "opposite direction"),
        (lambda h: h.boundary(empty=[3]), "from 1 to 2"),
        (lambda h: h.boundary(full=[1]), "no capacity"),
        (lambda h: isf.Hamiltonian(h.problem, [-1, 0]), "within the capacities"),
        (lambda h: isf.Hamiltonian("example:tandem"), "isf.load"),
        (lambda h: isf.Hamiltonian(isf.load("example:uniform")), "not a jump model"),
        (lambda h: isf.Hamiltonian(total([1] + [2] * 11, 9)).decay_rate, "up to 10 nodes"),
    ],
)
def test_bad_input(use, message):
    with pytest.raises(isf.InputError, match=message):
        use(isf.Hamiltonian(FEEDBACK))


@pytest.mark.parametrize(
    ("problem", "slope"),
    [
        (total((0.1, 0.55, 0.35), 20), [-math.log(3.5)] * 2),
        (total((0.1, 0.35, 0.55), 20), [-math.log(3.5), 0]),
        (FEEDBACK, [-math.log(3.6)] * 2),
    ],
)
def test_the_most_likely_slopes_swap_the_bottleneck_of_a_jackson_network(problem, slope):
    hamiltonian = isf.Hamiltonian(problem)
    assert len(hamiltonian.most_likely_slopes) == len(hamiltonian.most_likely_path) - 1
    assert hamiltonian.most_likely_slopes[-1] == pytest.approx(slope, abs=1e-4)


def test_no_corner_of_a_path_comes_twice():
    path = isf.Hamiltonian(isf.Problem(Slowdown(), isf.Queue(20, queue=2))).most_likely_path
    assert np.diff(path, axis=0).any(axis=1).all()
