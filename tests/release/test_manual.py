"""The code in the manual of the last release still runs. Never edit what is in `manual/`."""

import pytest

from pages import blocks, run_page
from support import ROOT

RELEASED = sorted((ROOT / "tests" / "release" / "manual").glob("*.md"))
TODAY = [list(blocks(page)) for page in (ROOT / "docs").rglob("*.md")]


def is_run_as_todays(page):
    """Whether one of today's pages, which `test_docs` runs, has all of its blocks in order."""
    return any(all(block in rest for block in blocks(page)) for rest in map(iter, TODAY))


@pytest.mark.parametrize("page", RELEASED, ids=lambda page: page.stem)
def test_its_code_runs(page, tmp_path):
    if is_run_as_todays(page):
        pytest.skip("today's manual has the same code")
    run_page(page, tmp_path)
