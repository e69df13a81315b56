"""The manual's examples run, and it names the whole public API."""

import re
import shlex
import subprocess
import sys

import pytest

import isframework as isf
from isframework.registry import HOOKS
from support import ROOT, run

PAGES = sorted((ROOT / "docs").rglob("*.md"))


def blocks(page):
    """Each fenced block's language and text, and its file name if its first line gives one."""
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.S):
        name = re.match(r"# (\S+\.(py|toml))\n", text)
        yield language, text, name and name[1]


@pytest.mark.parametrize("page", [p for p in PAGES if any(blocks(p))], ids=lambda page: page.stem)
def test_the_examples_run(page, tmp_path):
    for language, text, name in blocks(page):
        if name:
            (tmp_path / name).write_text(text, encoding="utf-8")
        elif language == "python":
            done = subprocess.run([sys.executable, "-c", text], cwd=tmp_path, capture_output=True)
            assert (done.returncode, done.stderr) == (0, b"")
        elif language == "sh":
            for line in text.splitlines():
                done = run(*shlex.split(line, comments=True)[1:], cwd=tmp_path)
                assert done.returncode == line.endswith("# exits with 1"), line + done.stderr


@pytest.mark.parametrize(("page", "most"), [("writing-a-scheme", 20), ("writing-a-network", 30)])
def test_a_scheme_and_a_network_are_short(page, most):
    _, text, _ = next(blocks(ROOT / "docs" / f"{page}.md"))
    assert len(text.splitlines()) <= most


def test_every_public_name_and_hook_is_documented():
    words = set(re.findall(r"`(\w+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8")))
    assert {*isf.__all__, *HOOKS.values()} <= words


def test_every_option_is_documented():
    for scheme in isf.catalogue().sections["schemes"]:
        for option in scheme["options"]:
            page = ROOT / "docs" / "schemes" / f"{scheme['name']}.md"
            assert f"`{option}`" in page.read_text(encoding="utf-8")


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *PAGES]:
        for link in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), f"{page.name} links to {link}"
