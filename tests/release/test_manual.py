"""The code in the manual of the first release still runs."""

import pytest

from pages import run_page
from support import ROOT

PAGES = sorted((ROOT / "tests" / "release" / "manual").glob("*.md"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_its_code_runs(page, tmp_path):
    run_page(page, tmp_path)
