import numpy as np
import pytest

from isframework.compiled import new_stream, uniform

CALLER = "from isframework.compiled import kernel\n@kernel\ndef twice():\n    return 2 * factor()\n"
CALLEE = "from isframework.compiled import inline\n@inline\ndef factor():\n    return {}\n"


def run(file, **names):
    names["__name__"] = "os"  # A cached kernel must name a module that can be imported.
    exec(compile(file.read_text(), file, "exec"), names)
    return names


def test_a_cached_kernel_follows_its_callee_and_survives_damage(tmp_path, monkeypatch):
    def value_and_cache_hits(factor):
        (tmp_path / "callee.py").write_text(CALLEE.format(factor))
        callee = run(tmp_path / "callee.py")
        twice = run(tmp_path / "caller.py", factor=callee["factor"])["twice"]
        return twice(), sum(twice.stats.cache_hits.values())

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    (tmp_path / "caller.py").write_text(CALLER)
    assert list(map(value_and_cache_hits, (3, 3, 5))) == [(6, 0), (6, 1), (10, 0)]
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(b"damaged")
    assert value_and_cache_hits(5) == (10, 0)


def test_a_helper_can_be_called_from_python():
    stream = new_stream(np.random.default_rng(1))
    assert 0 <= uniform(stream) != uniform(stream) < 1
    with pytest.raises(IndexError):
        uniform(stream[:1])
