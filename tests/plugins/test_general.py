"""The GI/GI/1 tandem and its schemes."""

import math

import attrs
import numpy as np
import pytest

import isframework as isf
from isframework.laws import (
    Deterministic,
    Discrete,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Uniform,
)
from isframework_plugins.networks import GeneralTandem
from isframework_plugins.residual import Residual
from isframework_plugins.residual.paper import MODELS, printed
from support import assert_agrees, each_row, rows, total


def exponential(rates, level, **keys):
    model = GeneralTandem(Exponential(rates[0]), tuple(map(Exponential, rates[1:])))
    return isf.Problem(model, isf.Total(level, **keys))


def assert_same(one, other):
    assert_agrees(one, other.log10_p, other.rel_error)


@pytest.mark.parametrize(
    ("table", "thetas", "bottleneck"), [(5, (0.6073, 2.5215), 0), (9, (0.8966, 0.2690), 1)]
)
def test_thetas_are_the_papers(table, thetas, bottleneck):
    model = MODELS[table][0]
    assert model.thetas == pytest.approx(thetas, abs=1e-4)
    assert model.bottleneck == bottleneck


def test_the_decay_rate_of_exponential_laws():
    model = exponential((0.1, 0.55, 0.35), 5).model
    assert (model.theta_star, model.decay_rate) == pytest.approx((0.25, math.log(3.5)))


@pytest.mark.parametrize("table", MODELS)
@pytest.mark.parametrize("row", [0, 2, 7])
def test_the_overflow_counts_of_the_tables(table, row):
    (model, scale), row = MODELS[table], printed(table)[row]
    runs, level = int(1.5e6 / row["seconds"]), int(row["level"])
    problem = isf.Problem(model, isf.Total(level))
    result = isf.estimate(problem, "residual", {"eps": scale / level**0.5}, runs=runs, seed=1)
    share = row["overflows"] / 1e6
    assert abs(result.hits / runs - share) < 4 * math.sqrt(share * (1 - share) * (1 / runs + 1e-6))


@pytest.mark.parametrize("table", [4, 5])
def test_the_heavy_tailed_tables_are_unreliable(table):
    model, scale = MODELS[table]
    problem = isf.Problem(model, isf.Total(20))
    result = isf.estimate(problem, "residual", {"eps": scale / 20**0.5}, runs=10_000, seed=1)
    assert result.status == "unreliable"


@each_row(rows("general"))
def test_critical_path_matches_the_reference_rows(row):
    target = 0.05 if row["group"] == "table 5" else 0.025
    result = isf.estimate(row["problem"], "critical-path", rel_error=target, seed=1)
    assert result.status == "ok"
    assert_agrees(result, math.log10(row["p"]), row["rel_error"])


@pytest.mark.parametrize(
    ("rates", "level", "start"),
    [
        ((0.1, 0.3, 0.3, 0.3), 50, None),
        ((0.04, 0.24, 0.24, 0.24, 0.24), 50, None),
        ((0.1, 0.4, 0.2, 0.3), 30, (0, 3, 2)),
        ((0.1, 0.55, 0.35), 700, None),
    ],
)
def test_critical_path_agrees_with_exact_solves(rates, level, start):
    result = isf.estimate(
        exponential(rates, level, start=start), "critical-path", rel_error=0.02, seed=1
    )
    assert result.status == "ok"
    assert_agrees(result, isf.exact(total(rates, level, start=start), tolerance=1e-3).log10_p)


@pytest.mark.parametrize("engine", ["direct", "reference"])
@pytest.mark.parametrize("scheme", ["crude", "residual", "state-independent"])
def test_each_engine_agrees_with_an_exact_solve(scheme, engine):
    rates, start = (0.2, 0.6, 0.4), (2, 1)
    result = isf.estimate(
        exponential(rates, 7, start=start), scheme, engine=engine, runs=30_000, seed=1
    )
    assert_agrees(result, isf.exact(total(rates, 7, start=start)).log10_p)


@pytest.mark.parametrize(
    "model",
    [
        GeneralTandem(Discrete((0.1, 0.3, 0.6)), (Deterministic(0.2), Discrete((0, 0.1, 0.4)))),
        GeneralTandem(
            Hyperexponential((1, 2), (0.2, 1)), (Gamma(0.5, 1), Uniform(0, 1), Uniform(1, 2))
        ),
    ],
    ids=["ties", "mixed"],
)
def test_all_samplers_share_one_model(model):
    problem = isf.Problem(model, isf.Total(6))
    reference = isf.estimate(problem, "crude", engine="reference", runs=50_000, seed=1)
    for scheme in ("crude", "residual", "critical-path", "splitting"):
        assert_same(isf.estimate(problem, scheme, runs=30_000, seed=2), reference)


def test_at_equal_times_the_departure_goes_first():
    model = GeneralTandem(Discrete((0.5, 1)), (Deterministic(0.5),))
    assert isf.estimate(isf.Problem(model, isf.Total(2)), "crude").p == "0"
    model = GeneralTandem(Discrete((0.1, 0.3, 2)), (Deterministic(0.1), Deterministic(0.2)))
    for engine in ("direct", "reference"):
        result = isf.estimate(
            isf.Problem(model, isf.Total(2)), "crude", engine=engine, runs=9000, seed=1
        )
        assert_agrees(result, math.log10(1 / 3))


@pytest.mark.usefixtures("brief_verifier")
def test_the_wider_family_of_theorem_3():
    problem, reference = (rows("general", "table 9")[0][key] for key in ("problem", "p"))
    options = {"tilts": [0.35, 0.2690], "counter_tilts": [0.05, 0]}
    assert_agrees(isf.estimate(problem, "residual", options, seed=1), math.log10(reference), 0.0072)
    assert isf.verify(problem, "residual", options, paths=200)["hamiltonian"].passed
    with pytest.raises(isf.InputError, match=r"tilts \(entry 2\) is 0.5, but Theorem 3"):
        isf.estimate(problem, "residual", {"tilts": [0.3, 0.5]})


def test_unbounded_laws_are_warned_of():
    result = isf.estimate(exponential((0.1, 0.4, 0.3), 5), "residual", runs=100)
    assert "service time is unbounded" in result.warnings[0]
    assert (
        "arrival gaps are unbounded" in Residual().notes(isf.Problem(MODELS[7][0], isf.Total(5)))[0]
    )
    assert not Residual().notes(isf.Problem(MODELS[4][0], isf.Total(5)))


def test_a_lognormal_law_is_split_but_not_tilted():
    problem = isf.load("example:lognormal", level=9)
    for scheme in ("residual", "critical-path", "state-independent"):
        with pytest.raises(isf.NotApplicableError, match=r"lognormal, has no moment.*windows"):
            isf.estimate(problem, scheme)
    assert_same(*(isf.estimate(problem, s, rel_error=0.03, seed=1) for s in ("splitting", "crude")))


@pytest.mark.parametrize("scheme", ["residual", "critical-path"])
def test_a_users_own_law(scheme):
    @isf.register
    @attrs.frozen
    class Memoryless(isf.Law):
        expectation: float = attrs.field()
        tilt_limit = property(lambda self: 1 / self.expectation)

        def log_mgf(self, tilts):
            with np.errstate(divide="ignore"):
                return -np.log(np.maximum(1 - tilts * self.expectation, 0))

        def sample(self, tilts, rng):
            return rng.exponential(1 / (self.tilt_limit - tilts))

    own = [{"dist": "memoryless", "expectation": mean} for mean in (4, 1, 2)]
    model = {"kind": "gi-tandem", "arrival": own[0], "service": own[1:]}
    problem = {"model": model, "event": {"kind": "total", "level": 10}}
    result = isf.estimate(problem, scheme, runs=20_000, seed=1)
    assert_agrees(result, isf.exact(total((0.25, 1, 0.5), 10)).log10_p)


@pytest.mark.parametrize("start", [None, (0, 3), (2, 1)])
def test_the_equivalent_network_solves_an_erlang_tandem(start):
    model = GeneralTandem(Erlang(2, mean=1), (Erlang(3, mean=0.7), Exponential(mean=0.5)))
    event = isf.Total(12, start=start)
    result = isf.estimate(isf.Problem(model, event), "critical-path", runs=40_000, seed=1)
    assert_agrees(result, isf.exact(isf.Problem(model.other_form(), event)).log10_p)


@pytest.mark.parametrize(
    "event", [isf.Total(4), isf.Total(5, start=(0, 3)), isf.Queue(2, queue=2)], ids=repr
)
def test_the_equivalent_network_breaks_ties_alike(event):
    model = GeneralTandem(Discrete((0.1, 0.3, 0.6)), (Deterministic(0.2), Discrete((0, 0.1, 0.4))))
    assert_same(
        *(
            isf.estimate(isf.Problem(form, event), "crude", runs=200_000, seed=seed)
            for seed, form in enumerate([model, model.other_form()])
        )
    )
