"""Runs the fenced code of a page of the manual, and checks the numbers that the page shows.

A block whose first line is `# name.py`, `.toml` or `.csv` is saved as that file. Any other `python`
block is run, and must write nothing to stderr. Each line of an `sh` block is an `isf` command,
which must exit with 0, or as its comment says: `# exits with 1`.

An `output` block shows some of what the block before it printed. Each of its numbers and statuses
must be there, in the same order and to the digits shown. A number after `~` may be 10% off.
"""

import contextlib
import copy
import io
import re
import runpy
import shlex
import sys
import warnings
from decimal import Decimal
from unittest import mock

from isframework import cli
from isframework.base.registry import registry

_STATUSES = ("ok", "unreliable", "incomplete")
_NUMBER = r"~?-?(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?(?:e[-+]?\d+)?"
_FACT = re.compile(rf"(?<![\w.])(?:{_NUMBER}|(?:{'|'.join(_STATUSES)})\b)")


def blocks(page):
    """Each fenced block's language and text, and its file name if its first line gives one."""
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.S):
        name = re.match(r"# (\S+\.(py|toml|csv))\n", text)
        yield language, text, name and name[1]


def run_page(page, folder):
    printed = ""
    for language, text, name in blocks(page):
        if name:
            saved = text.partition("\n")[2] if name.endswith(".csv") else text
            (folder / name).write_text(saved, encoding="utf-8")
        elif language == "python":
            printed = _run_python(text, folder)
        elif language == "sh":
            printed = "".join(_run_line(line, folder) for line in text.splitlines())
        elif language == "output":
            assert_shown(text, printed)


def assert_shown(shown, printed):
    """The numbers and statuses of `shown` are among those of `printed`, in order."""
    facts = iter(_FACT.findall(printed))
    for fact in _FACT.findall(shown):
        assert any(_agree(fact, other) for other in facts), f"{fact} is not in:\n{printed}"


def command(*words, cwd):
    """Run `isf` in this process. Return its exit status, stdout and stderr."""
    return _as_program(cli.main, ["isf", *map(str, words)], cwd)


def _agree(shown, printed):
    if shown in _STATUSES or printed in _STATUSES:
        return shown == printed
    wanted, found = (Decimal(text.lstrip("~").replace(",", "")) for text in (shown, printed))
    slack = abs(wanted) / 10 if shown[0] == "~" else Decimal(5).scaleb(wanted.as_tuple()[2] - 1)
    return abs(found - wanted) <= slack


def _run_line(line, folder):
    status, out, err = command(*shlex.split(line, comments=True)[1:], cwd=folder)
    expected = re.search(r"# exits with (\d)$", line)
    assert status == (int(expected[1]) if expected else 0), f"{line}\n{err}"
    return out + err


def _run_python(text, folder):
    script = folder / "_block.py"
    script.write_text(text, encoding="utf-8")
    status, out, err = _as_program(
        lambda: runpy.run_path(str(script), run_name="__main__"), [script.name], folder
    )
    assert (status, err) == (0, "")
    return out


def _as_program(main, arguments, folder):
    """Call `main` as if in a new process, which sees no plugin or module of an earlier one."""
    out, err, status = io.StringIO(), io.StringIO(), 0
    classes = {base: copy.copy(known) for base, known in registry().classes.items()}
    with (
        contextlib.chdir(folder),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        warnings.catch_warnings(),
        mock.patch.multiple(sys, argv=arguments, path=[str(folder), *sys.path]),
        mock.patch.object(registry(), "classes", classes),
    ):
        warnings.showwarning = lambda message, *_, **__: print(message, file=err)
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
        finally:
            for name, module in list(sys.modules.items()):
                if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(folder)):
                    del sys.modules[name]
    return status, out.getvalue(), err.getvalue()
