"""The manual's examples run, and it names every hook and option."""

import re
import subprocess
import sys

import pytest

import isframework as isf
from isframework.base.registry import HOOKS
from pages import assert_shown, blocks, run_page
from support import ROOT

PAGES = sorted((ROOT / "docs").rglob("*.md"))


@pytest.mark.parametrize("page", [p for p in PAGES if any(blocks(p))], ids=lambda page: page.stem)
@pytest.mark.usefixtures("short_training")
def test_the_examples_run(page, tmp_path):
    run_page(page, tmp_path)


PRINTED = "p  1.2371e-2300\nstatus  ok\nruns  12,000 in 0.3 s"


@pytest.mark.parametrize("shown", ["p 1.24e-2300 ... ok, 12000", "~1.3e-2300"])
def test_a_page_may_round_and_leave_out(shown):
    assert_shown(shown, PRINTED)


@pytest.mark.parametrize("shown", ["1.23e-2300", "~1.5e-2300", "unreliable", "ok 1.24e-2300"])
def test_a_page_may_not_show_what_was_not_printed(shown):
    with pytest.raises(AssertionError):
        assert_shown(shown, PRINTED)


@pytest.mark.parametrize(("page", "most"), [("writing-a-scheme", 20), ("writing-a-network", 30)])
def test_a_scheme_and_a_network_are_short(page, most):
    _, text, _ = next(blocks(ROOT / "docs" / f"{page}.md"))
    assert len(text.splitlines()) <= most


def test_every_hook_is_documented():
    words = {w for page in PAGES for w in re.findall(r"`(\w+)", page.read_text(encoding="utf-8"))}
    assert set(HOOKS) <= words


def test_every_option_is_documented():
    for scheme in isf.catalogue().sections["schemes"]:
        for option in scheme["options"]:
            page = ROOT / "docs" / "schemes" / f"{scheme['name']}.md"
            assert f"`{option}`" in page.read_text(encoding="utf-8")


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *PAGES]:
        for link in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), f"{page.name} links to {link}"


@pytest.mark.slow
def test_the_site_has_every_public_name(tmp_path):
    pytest.importorskip("mkdocstrings", reason="it needs the docs extra")
    words = [
        sys.executable,
        "-m",
        "mkdocs",
        "build",
        "--strict",
        "-f",
        ".mkdocs.yml",
        "-d",
        tmp_path,
    ]
    subprocess.run(words, cwd=ROOT, check=True)
    pages = "".join(page.read_text(encoding="utf-8") for page in tmp_path.glob("reference/*.html"))
    titles = set(re.findall(r"<h[12] id=[^>]*>(?:isframework\.)?(\w+)", pages))
    assert titles >= set(isf.__all__)
