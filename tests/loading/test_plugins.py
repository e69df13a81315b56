import math
import textwrap

import attrs
import numpy as np
import pytest

import isframework as isf
from support import assert_agrees, total

GOOD = """
import isframework as isf

class Mine(isf.Scheme):
    def __init__(self, boost: float = 1.0):
        self.boost = boost

    def build(self, problem):
        return isf.Rates(problem, [0.3 * self.boost, 0.6, 0.1], keep_blocked=True)

@isf.hookimpl
def register_schemes():
    return [Mine]
"""
PROBLEM = total((0.1, 0.6, 0.3), 10)


def load(tmp_path, source):
    (tmp_path / "plugin.py").write_text(textwrap.dedent(source))
    isf.load_plugin(tmp_path / "plugin.py")


def test_a_plugin_file_runs_on_the_table_engine(tmp_path):
    load(tmp_path, GOOD)
    result = isf.estimate(PROBLEM, "mine", {"boost": 1.1}, seed=1)
    assert (result.engine, result.options) == ("table", {"boost": 1.1})
    assert_agrees(result, isf.exact(PROBLEM).log10_p)
    with pytest.raises(isf.InputError, match="boost must be a number"):
        isf.estimate(PROBLEM, "mine", {"boost": "much"})


def test_an_optional_hook_of_a_later_release_is_passed_over(tmp_path):
    load(tmp_path, GOOD + "@isf.hookimpl(optionalhook=True)\ndef register_views(page): 1 / 0")
    assert "mine" in isf.registered(isf.Scheme)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import not_a_module", "ModuleNotFoundError"),
        ("def broken(:", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        (GOOD.replace("register_schemes", "register_scheme"), "Did you mean 'register_schemes'"),
        (GOOD.replace("@isf.hookimpl", ""), "registers nothing"),
        (GOOD.replace("Mine", "Crude"), "'crude' is already in use"),
        (GOOD.replace("[Mine]", "[int]"), "must be a subclass of Scheme"),
    ],
)
def test_a_faulty_plugin_is_named_and_the_rest_keep_working(tmp_path, source, message):
    before = isf.registered(isf.Scheme)
    with pytest.warns(isf.PluginWarning, match=f"plugin.py.*{message}"):
        load(tmp_path, source)
    assert isf.registered(isf.Scheme) == before


def test_a_class_that_is_defined_again_replaces_the_old():
    for _ in range(2):

        @isf.register
        class InNotebook(isf.Scheme):
            pass

    assert isf.registered(isf.Scheme)["in-notebook"] is InNotebook


@pytest.mark.parametrize("engine", ["table", "reference"])
@pytest.mark.parametrize(
    ("rates", "message"), [([0.5, math.nan, 0.1], "NaN"), ([0.5, 0.5, 0.0], "no mass")]
)
def test_a_measure_that_would_be_biased_is_an_error(engine, rates, message):
    class Faulty(isf.Scheme):
        def build(self, problem):
            return isf.Rates(problem, rates)

    with pytest.raises(isf.InputError, match=message):
        isf.estimate(PROBLEM, Faulty(), engine=engine, runs=100)


def test_a_new_kind_of_event_needs_no_change_to_the_core():
    @isf.register
    @attrs.frozen
    class Stationary(isf.Event):
        """The stationary chance that a single queue holds the level or more."""

    class Geometric(isf.Sampler):
        def __init__(self, load, level):
            self.load, self.level = load, level

        def sample(self, runs, rng, halt):
            hits = rng.geometric(1 - self.load, runs) > self.level
            return isf.Batch(np.where(hits, 0.0, -np.inf), runs)

    @isf.register
    class Direct(isf.Scheme):
        def objection(self, problem):
            return None if isinstance(problem.event, Stationary) else "it needs `stationary`"

        def build(self, problem):
            return Geometric(problem.model.loads[0], problem.level)

    model = {"kind": "tandem", "arrival": 1, "service": [2]}
    result = isf.estimate({"model": model, "event": {"kind": "stationary", "level": 3}}, seed=1)
    assert result.scheme == "direct"
    assert_agrees(result, math.log10(1 / 8))
