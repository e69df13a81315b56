"""The cases of the two studies in C, as problems. Each has its value, or None if unknown."""

import math

import attrs

import isframework as isf
from isframework.laws import (
    Erlang,
    Exponential,
    Hyperexponential,
    Lognormal,
    Pareto,
    Uniform,
    Weibull,
)
from isframework_plugins.networks import Node, QueueNetwork, Source, Tandem

UNIT, SKEWED = Exponential(1), Lognormal(1, 1)


def lone(rate, service, source=None, **keys):
    gaps = Exponential(rate) if isinstance(rate, float | int) else rate
    return QueueNetwork(Source("a", gaps, **source or {}), Node("a", service, **keys))


def waits(time):
    return isf.Delay(time=time, part="wait")


def long_run(level):
    return isf.Queue(level, queue=1, ask="long-run")


@attrs.frozen
class Outage(isf.ClockModel):
    """Thirty servers, of which half take no new work during a rare outage."""

    gaps, service = Exponential(18), UNIT
    failure, repair = Exponential(1e-8), Exponential(0.5)
    queues = ("jobs",)

    def variables(self):
        return {"busy": 0, "servers": 30}

    def begin(self, state):
        state.start("gaps")
        state.start("failure")

    def refill(self, state):
        while state.busy < min(state.jobs, state.servers):
            state.busy += 1
            state.start("service")

    @isf.when("service")
    def finish(self, state):
        state.jobs, state.busy = state.jobs - 1, state.busy - 1
        self.refill(state)

    @isf.when("gaps")
    def arrive(self, state):
        state.jobs += 1
        state.start("gaps")
        self.refill(state)

    @isf.when("failure")
    def fail(self, state):
        state.servers = 15
        state.start("repair")

    @isf.when("repair")
    def mend(self, state):
        state.servers = 30
        state.start("failure")
        self.refill(state)


def _priority():
    sources = [Source("a", Exponential(0.4), class_=name) for name in ("high", "low")]
    own = {"high": {"service": Exponential(2)}}
    return QueueNetwork(
        sources, Node("a", UNIT, discipline="priority", order=["high", "low"], class_=own)
    )


def _six_phases():
    chances = [4 ** (-2.5 * i) for i in range(6)]
    mean = sum(chance * 4**i for i, chance in enumerate(chances)) / sum(chances)
    return Hyperexponential([c / sum(chances) for c in chances], [mean / 4**i for i in range(6)])


def _two_phases(cv):
    chance = (1 - math.sqrt((cv * cv - 1) / (cv * cv + 1))) / 2
    return Hyperexponential([chance, 1 - chance], [2 * chance, 2 * (1 - chance)])


def _broken(capacity):
    return lone(0.5, UNIT, capacity=capacity, up=Exponential(1e-8), down=Erlang(2, mean=15))


_RETRIES = {"timeout": Exponential(0.01), "retries": 1000, "backoff": Exponential(0.5)}
_CLOSED = QueueNetwork(
    Source("cpu", population=60, think=Exponential(mean=30)),
    [Node("cpu", Exponential(4), next={"disk": 0.3}), Node("disk", Exponential(1.25), next="cpu")],
)
_DAY = [18 * (1 + 0.4 * math.sin(2 * math.pi * (hour + 0.5) / 24)) for hour in range(24)]
_DAILY = QueueNetwork(Source("a", rates=_DAY, durations=[1] * 24), Node("a", UNIT, 30))
_FIVE = Tandem(0.5, [1 / mean for mean in (0.6, 1.4, 0.8, 1, 0.5)])

TWIST = {
    "md1": (lone(0.5, 1), isf.Delay(time=17.5), 1.31166e-9 / 2),
    "erlang": (lone(Erlang(3, mean=1), Erlang(10, mean=0.2)), isf.Total(7), 6.14324e-16),
    "high": (_priority(), isf.Delay(time=24, class_="high"), 6.29189e-11 / 1.25),
    "low": (_priority(), isf.Delay(time=70, class_="low"), 4.32782e-11 / 1.25),
    "shared": (lone(0.5, UNIT, discipline="shared"), isf.Delay(time=130), 8.97286e-11 / 2),
    "shortest": (
        lone(2, UNIT, replicas=4, dispatch="shortest", capacity=8),
        isf.Loss(),
        4.15781e-10,
    ),
    "fork": (lone(0.5, UNIT, replicas=3, dispatch="all"), isf.Delay(time=45), 3 * math.exp(-22.5)),
    "broken": (_broken(60), isf.Loss(), 2.68472e-12 / 2),
    "broken-tie": (_broken(30), isf.Loss(), 2.69239e-9 / 2),
    "retry": (lone(0.4, UNIT, _RETRIES, discipline="shared"), isf.Total(60), 1.29445e-14),
    "closed": (_CLOSED, isf.Queue(32, queue="disk"), 9.38555e-11),
    "lognormal": (lone(0.5, SKEWED), isf.Total(100), 2.128e-11),
    "lognormal-half": (lone(0.5, Lognormal(1, 0.5)), isf.Total(100), 9.175e-29),
    "pareto": (lone(0.5, Pareto(2.5, 1)), isf.Total(100), 1.083e-6),
    "weibull": (lone(0.5, Weibull(0.5, 1)), isf.Total(100), 1.381e-8),
    "busy": (lone(0.9, SKEWED), isf.Total(200), 2.753e-10),
    "two-servers": (lone(0.5, _six_phases(), servers=2), isf.Total(100), 2.364e-10),
    "tandem": (Tandem(0.1, (0.45, 0.45)), isf.Total(100), 1.666e-63),
    "three-stay": (Tandem(0.5, (1, 1, 1)), isf.Delay(time=54), 5.902e-9 / 8),
    "five-stay": (_FIVE, isf.Delay(time=100), 3.660e-8 * 0.04725),
}
POOLS = {
    "loss-30": (lone(8, SKEWED, servers=30, capacity=30), isf.Loss(), 1.56561e-9),
    "loss-200": (lone(120, SKEWED, servers=200, capacity=200), isf.Loss(), 6.66842e-12),
    "wait-30-exp": (lone(21, UNIT, servers=30), waits(2), 6.68912e-10),
    "wait-200-exp": (lone(160, UNIT, servers=200), waits(0.4), 1.54954e-10),
    "wait-30-hyper": (lone(21, _two_phases(2), servers=30), waits(4), 3.25547e-8),
    "wait-30-mild": (lone(21, SKEWED, servers=30), waits(0.8), None),
    "wait-30": (lone(21, SKEWED, servers=30), waits(2), None),
    "wait-200": (lone(160, SKEWED, servers=200), waits(0.4), None),
    "wait-4": (lone(2, SKEWED, servers=4), waits(20), None),
    "patience": (lone(27, UNIT, servers=30, patience=Lognormal(2, 1)), long_run(110), 1.56766e-19),
    "outage": (Outage(), long_run(80), 3.44370e-11),
    "outage-tie": (Outage(), long_run(70), 1.07342e-10),
    "two-choices": (
        lone(20, UNIT, replicas=40, dispatch="two-choices", capacity=5),
        long_run(5),
        2.81616e-6,
    ),
    "fork-50-exp": (lone(0.5, UNIT, replicas=50, dispatch="all"), isf.Delay(time=50), 6.94397e-10),
    "fork-50": (lone(0.5, SKEWED, replicas=50, dispatch="all"), isf.Delay(time=150), 7.96498e-8),
    "within-10": (lone(21, UNIT, servers=30), isf.Total(80, ask="within", time=10), 4.97877e-9),
    "within-day": (_DAILY, isf.Total(100, ask="within", time=24), 1.76648e-8),
}

_FED_BACK = QueueNetwork(
    Source("a", Uniform(0, 4)),
    [Node("a", Weibull(0.5, 0.6), next="b"), Node("b", Lognormal(0.8, 1), next={"a": 0.25})],
)
FURTHER = {
    "lognormal-loss": (lone(0.5, SKEWED, capacity=100), isf.Loss(), None),
    "two-pareto": (lone(Uniform(0, 4), Pareto(2.5, 1), servers=2), isf.Total(100), None),
    "fed-back": (_FED_BACK, isf.Total(100), None),
    "lognormal-stay": (lone(0.5, SKEWED), isf.Delay(time=150), None),
    "pareto-stay": (lone(0.5, Pareto(3, 1)), isf.Delay(time=300), 1.684e-6),
    "two-stay": (Tandem(0.5, (1, 1.25)), isf.Delay(time=45), None),
}
LARGE = {
    name: (lone(rate, SKEWED, servers=4, replicas=count, dispatch=rule), isf.Delay(time=time), None)
    for name, rate, count, rule, time in [
        ("two-choices-40-by-4", 112.0, 40, "two-choices", 105),
        ("fork-50-by-4", 2.0, 50, "all", 170),
    ]
}
