"""A cell is resumed if nothing that it depends on has changed, and only then."""

import importlib
import sys

import pytest

import isframework as isf
from isframework.study.fingerprint import fingerprint
from isframework_plugins.networks import GeneralTandem
from support import total

PLUGIN = """
import isframework as isf
import tilts
from sizes import SERVICE

class Base(isf.Scheme):
    def build(self, problem):
        import late
        return isf.Rates(problem, [tilts.arrival(), SERVICE, late.LAST], True)

@isf.register
class Mine(Base):
    pass
"""
FILES = {
    "mine": PLUGIN,
    "tilts": "import deeper\ndef arrival():\n    return deeper.RATE * 1.0\n",
    "deeper": "RATE = 0.4\n",
    "sizes": "SERVICE = 0.5\n",
    "late": "LAST = 0.1\n",
}


@pytest.fixture
def loaded(tmp_path, monkeypatch):
    """Loads the plugin afresh, with some of its files edited."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in FILES:
            sys.modules.pop(name, None)

    def load(**edits):
        forget()
        for name, source in FILES.items():
            (tmp_path / f"{name}.py").write_text(source.replace(*edits.get(name, ("", ""))))
        importlib.invalidate_caches()
        isf.load_plugin(tmp_path / "mine.py")
        return isf.registered(isf.Scheme)["mine"]()

    yield load
    forget()


@pytest.mark.parametrize(
    "edit",
    [
        {"mine": ("True", "False")},
        {"tilts": ("1.0", "0.9")},
        {"deeper": ("0.4", "0.3")},
        {"sizes": ("0.5", "0.6")},
        {"late": ("0.1", "0.2")},
    ],
    ids=lambda edit: next(iter(edit)),
)
def test_code_counts_wherever_it_is(loaded, edit):
    before = fingerprint(loaded())
    assert fingerprint(loaded()) == before
    assert fingerprint(loaded(**edit)) != before


def test_what_is_loaded_counts_as_well_as_its_file(loaded):
    before = fingerprint(scheme := loaded())
    sys.modules["deeper"].RATE = 0.3
    assert fingerprint(scheme) != before


def test_auto_depends_on_the_schemes_that_it_may_choose(loaded):
    auto = isf.registered(isf.Scheme)["auto"]()
    loaded()
    before = fingerprint(auto)
    loaded(sizes=("0.5", "0.6"))
    assert fingerprint(auto) != before


def test_a_law_counts():
    def problem(body):
        space = {"isf": isf, "__name__": "__main__"}
        exec(f"class Law(isf.laws.Exponential):\n  def sample(s, t, rng): return {body}", space)
        return isf.Problem(
            GeneralTandem(isf.laws.Exponential(0.1), (space["Law"](1),)), isf.Total(5)
        )

    assert fingerprint(problem("t")) == fingerprint(problem("t")) != fingerprint(problem("t + 1"))


def test_measured_data_count():
    one, same, other = (isf.laws.Empirical(values=[1, 2, last]) for last in (3, 3, 4))
    assert fingerprint(one) == fingerprint(same) != fingerprint(other)


def test_built_in_things_are_told_by_their_tables():
    examples = map(isf.load, ["example:tandem", "example:uniform", "example:feedback"])
    assert fingerprint(*examples, isf.registered(isf.Scheme)["mollified"]()) == fingerprint()


class Private(isf.Scheme):
    def __init__(self, arrival: float = 0.4):
        self._arrival, self._built = arrival, []

    def build(self, problem):
        self._built.append(problem.level)
        return isf.Rates(problem, [self._arrival, 0.5, 0.1], True)


def test_a_private_attribute_counts_but_a_cache_does_not(tmp_path, monkeypatch):
    monkeypatch.setattr(isf.Comparison, "files", lambda _: [])
    schemes = Private(), Private(), Private(0.35)
    first, same, other = (
        isf.compare(total((0.1, 0.5, 0.4), 5), [scheme], [5, 6], runs=2000, seed=1, out=tmp_path)
        for scheme in schemes
    )
    assert same.records() == first.records()
    assert [scheme._built for scheme in schemes] == [[5, 6], [], [5, 6]]
    assert other.rows[1].exact_rel_error_per_run != first.rows[1].exact_rel_error_per_run
