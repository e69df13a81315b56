from unittest import mock

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from isframework.compiled import new_stream, uniform

CALLER = "from isframework.compiled import kernel\n@kernel\ndef twice():\n    return 2 * factor()\n"
CALLEE = "from isframework.compiled import inline\n@inline\ndef factor():\n    return {}\n"
ARRAY = "import numpy\nTABLE = numpy.arange(5000) - 2500 + {} * (numpy.arange(5000) == 2500)\n"
ARRAY += CALLEE.format("TABLE[2500]")
INTRINSIC = """from numba import extending, int64
def constant(context):
    return context.get_constant(int64, {})
@extending.intrinsic
def factor(_):
    return int64(), lambda context, *_: constant(context)
"""


def run(file, **names):
    names["__name__"] = "os"  # A cached kernel must name a module that can be imported.
    exec(compile(file.read_text(), file, "exec"), names)
    return names


@pytest.fixture
def value_and_cache_hits(tmp_path, monkeypatch):
    def build(factor, callee=CALLEE, caller=CALLER):
        for name, text in ("callee", callee.format(factor)), ("caller", caller):
            if not (file := tmp_path / f"{name}.py").exists() or file.read_text() != text:
                file.write_text(text)
        twice = run(tmp_path / "caller.py", factor=run(tmp_path / "callee.py")["factor"])["twice"]
        return twice(), sum(twice.stats.cache_hits.values())

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    return build


@pytest.mark.parametrize("callee", [CALLEE, ARRAY, INTRINSIC], ids=["code", "array", "intrinsic"])
def test_a_cached_kernel_follows_its_callee(value_and_cache_hits, callee):
    found = [value_and_cache_hits(factor, callee) for factor in (3, 3, 50)]
    assert found == [(6, 0), (6, 1), (100, 0)]


def test_a_damaged_cache_is_compiled_again(value_and_cache_hits, tmp_path):
    value_and_cache_hits(5)
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(b"damaged")
    assert value_and_cache_hits(5) == (10, 0)


def test_a_failed_write_does_not_bring_back_the_old_kernel(value_and_cache_hits):
    edited = CALLER.replace("2 *", "20 *")
    assert value_and_cache_hits(3) == (6, 0)
    with mock.patch.object(IndexDataCacheFile, "_save_data", side_effect=OSError("disk full")):
        assert value_and_cache_hits(3, caller=edited) == (60, 0)
    assert [value_and_cache_hits(3, caller=edited) for _ in range(2)] == [(60, 0), (60, 1)]


def test_a_helper_can_be_called_from_python():
    stream = new_stream(np.random.default_rng(1))
    assert 0 <= uniform(stream) != uniform(stream) < 1
    with pytest.raises(IndexError):
        uniform(stream[:1])
