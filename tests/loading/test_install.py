"""The package as users get it: from a wheel, outside the checkout, with a plugin of their own."""

import os
import subprocess
import sys
import sysconfig

import pytest

from support import ROOT, strict_json


def call(*words, cwd, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, words)],
        cwd=cwd,
        env=os.environ | {name: str(value) for name, value in environment.items()},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(source, target):
    offline = "--no-deps", "--no-build-isolation", "--no-index"
    call("-m", "pip", "install", *offline, "--target", target, source, cwd=target.parent)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    target = tmp_path_factory.mktemp("install") / "site"
    install(ROOT, target)
    return target


@pytest.mark.slow
def test_a_read_only_install_with_no_home(site):
    # A file where each cache folder would go stops root too.
    for cache in site.rglob("__pycache__"):
        cache.rename(cache.with_name("old"))
        cache.touch()
    # With -S the editable install is out of sight, and only its dependencies are on the path.
    path = f"{site}{os.pathsep}{sysconfig.get_path('purelib')}"
    nowhere = site / "isframework" / "py.typed"
    environment = {
        "PYTHONPATH": path,
        "HOME": nowhere,
        "XDG_CACHE_HOME": nowhere,
        "NUMBA_CACHE_DIR": "",
    }
    words = [
        "compare",
        "example:tandem",
        "--schemes",
        "reversal",
        "--runs",
        "1000",
        "--out",
        "out",
        "--json",
    ]
    result = strict_json(call("-S", "-m", "isframework", *words, cwd=site.parent, **environment))
    assert result["rows"][0]["exact_p"] == "1.665613e-63"
    assert not list(site.rglob("*.nbi"))
    assert not (site / "plugins").exists()


def test_a_new_plugin_installs_shows_up_and_passes_its_test(tmp_path):
    call("-m", "isframework", "new-plugin", "My_Scheme", cwd=tmp_path)
    install(tmp_path / "My_Scheme", tmp_path / "site")
    listing = call("-m", "isframework", "list", cwd=tmp_path, PYTHONPATH=tmp_path / "site")
    assert "my-scheme" in listing
    assert " passed" in call(
        "-m", "pytest", cwd=tmp_path / "My_Scheme", PYTHONPATH=tmp_path / "site"
    )
