"""Loss, the long run and the two questions in time, against formulas and dense algebra."""

import math

import attrs
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import gammainc

import isframework as isf
from isframework.questions.functional import Course
from isframework.solver.typical import typical_starts
from isframework_plugins.networks import Tandem
from support import rows

SOLVED = [
    row
    for row in rows("questions", "long-run", "loss", "mean-time", "within", "phase")
    if row["method"].startswith(("GTH", "uniformisation"))
]


def assert_solves(model, event, log, slack=1e-11, **limits):
    """The answer is within its own bound of exp(`log`), and that bound within the tolerance."""
    solved = isf.exact(isf.Problem(model, event), **limits)
    assert abs(solved.log10_value * math.log(10) - log) <= solved.rel_error + slack
    assert solved.rel_error <= limits.get("tolerance", 1e-6)
    return solved


def single(arrival, servers=1, capacity=math.inf):
    return Tandem(arrival, (1.0,), servers=(servers,), capacity=(capacity,))


def log_blocking(arrival, servers, capacity):
    """Erlang's recursion, carried on past the servers: 1 / B(n) = 1 + min(n, c) / (a B(n − 1))."""
    log = 0.0
    for held in range(1, capacity + 1):
        log = np.logaddexp(0, log + math.log(min(held, servers) / arrival))
    return -log


@attrs.frozen
class Bursty(isf.JumpModel):
    """One server of rate 1, fed by a source with two modes."""

    arrivals: tuple[float, float]
    leaving: tuple[float, float]
    room: float = math.inf
    nodes = 1
    jumps = ((1, 0), (-1, 0), (0, 1), (0, -1))
    offers = (1, 0, 0, 0)

    @property
    def capacity(self):
        return self.room, 1

    def rates(self, states):
        return [np.array(self.arrivals)[states[:, 1]], 1.0, *self.leaving]

    def generator(self, top):
        """On the states 2 × length + mode, for lengths up to `top`."""
        up, down = np.eye(top + 1, k=1), np.eye(top + 1, k=-1)
        modes = np.diag(self.leaving)[:, ::-1]
        rates = np.kron(up, np.diag(self.arrivals)) + np.kron(down, np.eye(2))
        rates += np.kron(np.eye(top + 1), modes)
        return rates - np.diag(rates.sum(axis=1))


def stationary(generator):
    """By dense elimination from the last state, with no subtraction."""
    rates = generator.copy()
    for last in range(len(rates) - 1, 0, -1):
        rates[:last, last] /= rates[last, :last].sum()
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    law = np.ones(len(rates))
    for state in range(1, len(rates)):
        law[state] = law[:state] @ rates[:state, state]
    return law / law.sum()


@pytest.mark.parametrize("row", SOLVED, ids=lambda row: f"{row['group']}-{row['method']}")
def test_reference_rows(row):
    problem = row["problem"]
    assert_solves(problem.model, problem.event, row["log10_value"] * math.log(10), 3e-10)
    assert isf.exact_work(problem) < 1


@pytest.mark.parametrize(
    ("arrival", "servers", "capacity"),
    [(1, 1, 1), (90, 100, 100), (9500, 10_000, 10_000), (500, 10_000, 10_000), (12e3, 10**4, 10**4),
     (7, 10, 300), (0.001, 1, 2000), (30, 3, 500)],
)  # fmt: skip
def test_loss_follows_erlangs_recursion(arrival, servers, capacity):
    log = log_blocking(arrival, servers, capacity)
    assert_solves(single(arrival, servers, capacity), isf.Loss(), log, 1e-12 * capacity)


@pytest.mark.parametrize(
    ("arrival", "servers"), [(0.5, 1), (80, 100), (9500, 10**4), (9990, 10**4)]
)
def test_the_time_with_every_server_busy_is_erlang_c(arrival, servers):
    blocking, load = math.exp(log_blocking(arrival, servers, servers)), arrival / servers
    log = math.log(blocking / (1 - load + load * blocking))
    assert_solves(single(arrival, servers), isf.Total(servers, ask="long-run"), log, 1e-9)


def test_loss_with_on_off_arrivals():
    model = Bursty((0, 1.5), (0.1, 0.6), 150)
    law = stationary(model.generator(150))
    assert_solves(model, isf.Loss(), math.log(law[-1] / law[1::2].sum()))


@pytest.mark.parametrize(("arrival", "level"), [(0.5, 30), (0.1, 3000), (0.99, 500), (2, 100)])
def test_the_mean_time_of_one_queue(arrival, level):
    """From n − 1 to n takes (1 + r + … + r ** (n − 1)) / λ, where r = μ / λ."""
    climbs = np.logaddexp.accumulate(-math.log(arrival) * np.arange(1, level + 1))
    log = np.logaddexp.reduce(climbs)
    solved = assert_solves(single(arrival), isf.Total(level, ask="mean-time"), log, 1e-10)
    assert solved.p is None


@pytest.mark.parametrize("time", [2.4, 8, 24, 100, 3000, 4e6])
def test_one_queue_within_a_time_against_the_matrix_exponential(time):
    """A climb takes 24, and a cycle 4. Scaling state n by 2 ** n keeps `expm` accurate."""
    rates = np.eye(13, k=1) + 0.5 * np.eye(13, k=-1) - np.diag([0.5, *[1.5] * 11, 0])
    rates[12] = 0
    log = math.log(expm(rates * time)[0, 12] / 2**12)
    assert_solves(single(0.5), isf.Total(12, ask="within", time=time), log, 1e-8)


@pytest.mark.parametrize(("level", "time"), [(60, 4e6), (60, 1e18), (60, 1e21), (1500, 1e30)])
def test_over_a_long_horizon_the_time_is_exponential(level, time):
    log_mean = math.log(4) + level * math.log(2)
    log = math.log(time) - log_mean
    log = math.log(-math.expm1(-math.exp(log))) if log > -30 else log
    event = isf.Total(level, ask="within", time=time)
    assert_solves(single(0.5), event, log, 4 * level / time + 1e-10)


def test_a_horizon_far_shorter_than_a_climb():
    """With next to no service, the time is that of 150 arrivals."""
    event = isf.Total(150, ask="within", time=2)
    assert_solves(Tandem(1, (1e-13,)), event, math.log(gammainc(150, 2)))


def test_a_stiff_chain_within_a_time():
    model, time = Bursty((0.1, 0.7), (1e-6, 1e-5)), 3e5
    rates = model.generator(25)
    rates[-2:] = 0
    log = math.log(expm(rates * time)[0, -2:].sum())
    assert_solves(model, isf.Total(25, ask="within", time=time), log, 1e-8)


@pytest.mark.parametrize("keys", [{"ask": "mean-time"}, {"ask": "within", "time": 1e4}])
def test_a_cut_gives_what_a_far_capacity_does(keys):
    event = isf.Queue(8, queue=2, **keys)
    capped = isf.exact(isf.Problem(Tandem(1, (1.3, 4), capacity=(200, math.inf)), event))
    log = capped.log10_value * math.log(10)
    assert assert_solves(Tandem(1, (1.3, 4)), event, log, capped.rel_error).depth > 40


def test_the_long_run_far_below_a_double():
    assert_solves(
        Tandem(1, (1e3, 1e4)), isf.Queue(120, queue=1, ask="long-run"), -360 * math.log(10)
    )


@pytest.mark.parametrize(("arrival", "servers"), [(0.5, 1), (0.99, 1), (200, 260)])
def test_the_mean_length_of_a_busy_cycle(arrival, servers):
    """It is (1 / π₀ − 1) / λ."""
    logs = np.cumsum(np.log(arrival / np.arange(1, 9000).clip(max=servers)))
    log = np.logaddexp.reduce(logs) - math.log(arrival)
    assert_solves(single(arrival, servers), isf.CycleLength(), log, 1e-10)


def test_a_course_moves_the_start_and_the_end_and_discounts():
    """The roots of 0.5 r² − (1.5 + s) r + 1 = 0 give the gambler's discounted ruin."""
    big, small = np.roots([0.5, -1.8, 1])
    course = Course(starts=(np.array([[7]]), np.ones(1)), home=np.array([4]), discount=0.3)
    solved = isf.exact(isf.Problem(single(0.5), isf.Total(20), course=course), "crude")
    assert float(solved) == pytest.approx((big**3 - small**3) / (big**16 - small**16), 1e-6)
    big, small = np.roots([0.5, -1.5 * 1.2**2, 1])  # A step's weight is 1 / 1.2, and is squared.
    second = (big**3 - small**3) / (big**16 - small**16)
    assert 10**solved.log10_second_moment == pytest.approx(second, 1e-6)


def test_typical_starts_are_those_of_a_long_run():
    model = Bursty((0.01, 0.9), (0.01, 0.05))
    law, inner = stationary(model.generator(150)), -model.generator(30)[:60, :60]
    reach = np.linalg.solve(inner[2:, 2:], np.append(np.zeros(56), model.arrivals))[:2]
    begin = law[:2] * model.arrivals / (law[:2] @ model.arrivals)
    states, chances = typical_starts(isf.Problem(model, isf.Total(30, start="typical")))
    assert dict(zip(states[:, 1], chances, strict=True)) == pytest.approx(dict(enumerate(begin)))
    assert_solves(model, isf.Total(30, start="typical"), math.log(begin @ reach), 1e-9)
    assert begin @ reach == pytest.approx(8.135e-5, 1e-4)
    crude = isf.exact(isf.Problem(model, isf.Total(30, start="typical")), "crude")
    assert crude.rel_error_per_run == pytest.approx(math.sqrt(1 / (begin @ reach) - 1), 1e-5)

    log = math.log(law[2:4] @ np.linalg.solve(inner, np.ones(60))[:2] / law[2:4].sum())
    assert_solves(model, isf.Total(30, start="typical", ask="mean-time"), log, 1e-9)


def test_a_model_with_no_chain_is_solved_as_its_equivalent():
    law = {"dist": "exponential", "mean": 1}
    model = {"kind": "gi-tandem", "arrival": law, "service": [law | {"mean": 0.5}]}
    problem = isf.load({"model": model, "event": {"kind": "total", "level": 10}})
    solved = isf.exact(problem)
    assert float(solved) == pytest.approx(1 / 1023, 1e-6)
    assert solved.problem == problem.to_table()
    assert isf.exact_work(problem) < 1


@attrs.frozen
class Written(isf.JumpModel):
    """Two queues in series, of which the solver can know nothing in advance."""

    speeds: tuple[float, float, float]
    jumps = ((1, 0), (-1, 1), (0, -1))

    def rates(self, states):
        return self.speeds


@pytest.mark.parametrize(
    ("speeds", "event", "words"),
    [
        ((1, 3, 0.8), isf.Queue(3, queue=1, ask="long-run"), "queue 2 keeps growing"),
        ((1, 0.5, 9), isf.Queue(9, queue=2, ask="mean-time"), "queue 1 keeps growing"),
        ((1, 1, 9), isf.Queue(9, queue=2), "queue 1 keeps growing"),
    ],
)
def test_an_unstable_queue_is_named(speeds, event, words):
    with pytest.raises(isf.SolverError, match=f"{words}.*capacity"):
        isf.exact(isf.Problem(Written(speeds), event), max_states=30_000)


def test_a_rare_long_spell_beyond_the_cut_is_not_missed():
    """A thousandth of the time goes to spells in which the queue grows to 1e9 or so."""
    model = Bursty((0.5, 1.5), (1e-13, 1e-10))
    for event in (isf.Total(1, ask="long-run"), isf.CycleLength()):
        with pytest.raises(isf.SolverError, match="queue 1 keeps growing"):
            isf.exact(isf.Problem(model, event), max_states=5000)


class Trap(isf.JumpModel):
    """One customer at most, and a mode that is set once for good, to 1 or to `last`."""

    nodes, capacity, jumps = 1, (1, 2), ((1, 0), (-1, 0), (0, 1), (0, 2))

    def __init__(self, last):
        self.last = last

    def rates(self, states):
        unset = states[:, 1] == 0
        return [1.0 * (states[:, 1] != 2), 3, 1e-9 * unset, 1e-9 * unset * (self.last == 2)]


def test_a_chain_that_falls_apart():
    assert_solves(Trap(1), isf.Total(1, ask="long-run"), math.log(0.25))
    with pytest.raises(isf.InputError, match="no single steady state"):
        isf.exact(isf.Problem(Trap(2), isf.Total(1, ask="long-run")))
    with pytest.raises(isf.InputError, match=r"state \(0, 2\).*infinite"):
        isf.exact(isf.Problem(Trap(2), isf.Total(1, ask="mean-time")))


def test_only_overflow_has_an_exact_variance():
    with pytest.raises(isf.NotApplicableError, match=r"customers lost.*Leave out --scheme"):
        isf.exact(isf.Problem(single(1, 1, 5), isf.Loss()), "crude")
