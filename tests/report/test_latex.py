import re
import shutil
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

import isframework as isf
from isframework.report import escapes, latex

LABELS = [
    "ε₁ = 0.1, Δ² ≤ Ω",
    "Réversal à Łódź",
    "中 🎲",
    "50%_a #1 {x} ~^\\",
    "[*&",
    "--`",
    "\u0301",
]


def row(number, columns):
    cells = {f"A long head {n}": f"-{1 + number / 7:.3f}e-{100 + n}" for n in range(columns)}
    return {"Scheme": LABELS[number % len(LABELS)], "Level": number, **cells}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs LaTeX")
def test_any_table_compiles_and_fits_the_page(tmp_path):
    tables = [
        [row(n, columns) for n in range(rows)] for rows, columns in [(7, 3), (3, 17), (99, 4)]
    ]
    tables += [[{"Name": "a", "Note": "Many words, MMM. " * 30, "p": "inf"}] * 9, []]
    body = "\n\n".join(latex.tex(isf.Table("t", "", rows, group_by=["Level"])) for rows in tables)
    source = r"\documentclass{article}\usepackage{booktabs}\begin{document}" + "\n" + body
    (tmp_path / "page.tex").write_text(source + r"\end{document}", encoding="ascii")
    command = ["pdflatex", "-halt-on-error", "-draftmode", "page.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert not re.search("Overfull|Missing character", (tmp_path / "page.log").read_text())


def test_a_table_that_is_split_loses_no_cell():
    source = latex.tex(isf.Table("table", "", [row(n, 17) for n in range(50)]))
    assert source.count(r"\begin{tabular}") > 2
    assert source.count(r"\times") == 50 * 17


def test_letters_keep_their_meaning():
    assert (
        escapes.words("μ₂ é 中") == r"$\mu$\textsubscript{2} \'{e} \textless{}U+4E2D\textgreater{}"
    )


@given(st.text())
def test_any_text_becomes_ascii_with_balanced_braces(text):
    source = re.sub(r"\\[{}]", "", escapes.words(text))
    assert source.isascii()
    assert source.count("{") == source.count("}")


def test_a_label_that_looks_like_a_number_is_still_a_name():
    source = latex.tex(isf.Table("table", "", [{"Scheme": "1e5", "p": "1e5"}]))
    assert "\n" + r"1e5 & $1{\times}10^{5}$" in source
