"""Every name, parameter, hook, command, flag and JSON key of each release is still there."""

import json

import pytest

import isframework as isf
from release import surface
from support import ROOT

RELEASES = [
    json.loads(file.read_text(encoding="utf-8"))
    for file in sorted((ROOT / "tests" / "release").glob("surface*.json"))
]


def released(part):
    return [entry for release in RELEASES for entry in release[part].items()]


def assert_takes_the_same_calls(now, then, where):
    if then is None:
        return
    assert now is not None, where
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(then):
        assert name in by_name, (where, name)
        assert default in ("required", by_name[name][2]), (where, name)
        if kind != "KEYWORD_ONLY":
            assert by_name[name][1] == kind, (where, name)
        if kind.startswith("POSITIONAL"):
            assert by_name[name][0] == place, (where, name)
    added = [entry for entry in now if entry[0] not in {name for name, *_ in then}]
    assert all(default != "required" or "VAR" in kind for _, kind, default in added), where


def test_names_keep_their_members_and_parameters():
    names = surface.names()
    for name, then in released("names"):
        now = names[name]
        assert_takes_the_same_calls(now["parameters"], then["parameters"], name)
        assert set(then.get("bases", [])) <= set(now.get("bases", [])), name
        if then["parameters"] is not None:
            assert set(now.get("abstract", [])) <= set(then.get("abstract", [])), name
        for member, parameters in then.get("members", {}).items():
            assert member in now["members"], (name, member)
            assert_takes_the_same_calls(now["members"][member], parameters, (name, member))


@pytest.mark.parametrize("part", ["commands", "registered", "documents"])
def test_flags_and_keys_remain(part):
    now = getattr(surface, part)()
    for name, then in released(part):
        assert set(then) <= set(now[name]), name


def test_a_plugin_of_the_first_release_joins_by_every_hook_and_works():
    isf.load_plugin(ROOT / "tests" / "release" / "plugin.py")
    single = {"kind": "single", "arrival": 1, "service": 2}
    problem = {"model": single, "event": {"kind": "twice", "level": 10}}
    truth = 1 / (2**20 - 1)
    assert float(isf.exact(problem).p) == pytest.approx(truth, rel=1e-6)
    for scheme in ("swap", "by-hand", "solve-first"):
        result = isf.estimate(problem, scheme, seed=1, rel_error=0.03)
        assert result.status == "ok"
        assert abs(float(result.p) / truth - 1) < 4 * result.rel_error + 1e-6

    coins = isf.estimate({"model": single, "event": {"kind": "heads", "level": 3}}, seed=1)
    assert abs(float(coins.p) * 8 - 1) < 4 * coins.rel_error

    queue = {"kind": "gi-tandem", "arrival": {"dist": "unit"}, "service": [{"dist": "half"}]}
    result = isf.estimate({"model": queue, "event": {"kind": "total", "level": 20}}, seed=1)
    assert abs(float(result.p) / truth - 1) < 4 * result.rel_error + 1e-6
    assert isf.reproduce("note", seed=1).tables[0].rows == [{"runs": 100, "saved": 7}]
