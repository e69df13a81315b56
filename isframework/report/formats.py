"""Tables as terminal text, CSV, LaTeX and HTML. Text from a user stays text in each."""

import base64
import csv
import functools
import io
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from isframework.report.items import Plot, Table

if TYPE_CHECKING:
    from jinja2 import Environment

_NUMBER = re.compile(r"[-+±]?(inf|\d[\d,]*\.?\d*(e[-+]?\d+)?)%?")
_POWER = re.compile(r"(-?\d+\.?\d*)e([-+]?\d+)")
_TEX = {char: "\\" + char for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # After a line break, these two would be read as its arguments.
    "*": "{*}",
    "±": r"$\pm$",
    "−": "$-$",
    "≤": r"$\le$",
}
_GREEK = {"α": "alpha", "γ": "gamma", "δ": "delta", "ε": "varepsilon", "θ": "theta", "λ": "lambda"}
_TEX |= {char: f"$\\{name}$" for char, name in (_GREEK | {"μ": "mu", "ρ": "rho"}).items()}


def cell(value: Any) -> str:
    """A value as a table shows it, on one line."""
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e5 else f"{value:.3g}"
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(value))


def text(table: Table) -> str:
    heads, rows, numeric = _grid(table)
    widths = [max(map(len, column)) for column in zip(heads, *rows, strict=True)]
    lines = [
        "  ".join(
            word.rjust(width) if right else word.ljust(width)
            for word, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in [heads, ["-" * width for width in widths], *rows]
    ]
    paragraphs = [textwrap.fill(cell(note), 100) for note in [table.caption, *table.notes]]
    return "\n\n".join(["\n".join(lines), *paragraphs])


def to_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """A spreadsheet would run text that starts like a formula, so that gets an apostrophe."""

    def entry(value: Any) -> Any:
        risky = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
        return f"'{value}" if risky else value

    out = io.StringIO()
    writer = csv.DictWriter(out, list(dict.fromkeys(head for row in rows for head in row)))
    writer.writeheader()
    writer.writerows({head: entry(value) for head, value in row.items()} for row in rows)
    return out.getvalue()


def tex(table: Table) -> str:
    heads, rows, numeric = _grid(table)

    def line(words: Sequence[str], numbers: Sequence[bool]) -> str:
        cells = (_tex_number(w) if n else _tex_text(w) for w, n in zip(words, numbers, strict=True))
        return " & ".join(cells) + r" \\"

    return "\n".join(
        [
            r"% Needs \usepackage{booktabs}.",
            r"\begin{tabular}{" + "".join("lr"[right] for right in numeric) + "}",
            r"\toprule",
            line(heads, [False] * len(heads)),
            r"\midrule",
            *(line(row, numeric) for row in rows),
            r"\bottomrule",
            r"\end{tabular}",
            "",
        ]
    )


def html_table(table: Table) -> str:
    return _templates().get_template("table.html").render(table=table)


def report(title: str, facts: Sequence[tuple[str, str]], items: Sequence[Table | Plot]) -> str:
    """A page that needs no other file."""
    template = _templates().get_template("report.html")
    return template.render(title=title, facts=facts, items=items, version=version("isframework"))


@functools.lru_cache(maxsize=8)
def image(plot: Plot, kind: str) -> bytes:
    out = io.BytesIO()
    plot.figure.savefig(out, format=kind, dpi=150)
    return out.getvalue()


def _grid(table: Table) -> tuple[list[str], list[list[str]], list[bool]]:
    """The heads, the cells, and for each column whether it holds numbers. The first holds names."""
    heads = list(dict.fromkeys(head for row in table.rows for head in row))
    rows = [[cell(row.get(head)) for head in heads] for row in table.rows]
    columns = zip(*rows, strict=True)
    numeric = [all(not word or _NUMBER.fullmatch(word) for word in words) for words in columns]
    if numeric and isinstance(table.rows[0].get(heads[0]), str):
        numeric[0] = False
    return heads, rows, numeric


def _tex_text(word: str) -> str:
    return "".join(_TEX.get(char, char) for char in word).replace("--", "-{}-")


def _tex_number(word: str) -> str:
    if power := _POWER.fullmatch(word):
        return rf"${power[1]} \times 10^{{{int(power[2])}}}$"
    return r"$\infty$" if word == str(math.inf) else _tex_text(word).replace("-", "$-$")


@functools.cache
def _templates() -> "Environment":
    from jinja2 import Environment, PackageLoader

    templates = Environment(loader=PackageLoader(__package__), autoescape=True, trim_blocks=True)
    templates.filters["grid"] = _grid
    templates.filters["png"] = lambda plot: base64.b64encode(image(plot, "png")).decode()
    templates.filters["inches"] = lambda plot: plot.figure.get_figwidth()
    templates.tests["table"] = lambda item: isinstance(item, Table)
    return templates
