"""Runs the fenced code of a page of the manual."""

import re
import shlex
import subprocess
import sys

from support import run


def blocks(page):
    """Each fenced block's language and text, and its file name if its first line gives one."""
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.S):
        name = re.match(r"# (\S+\.(py|toml))\n", text)
        yield language, text, name and name[1]


def run_page(page, folder):
    for language, text, name in blocks(page):
        if name:
            (folder / name).write_text(text, encoding="utf-8")
        elif language == "python":
            done = subprocess.run([sys.executable, "-c", text], cwd=folder, capture_output=True)
            assert (done.returncode, done.stderr) == (0, b"")
        elif language == "sh":
            for line in text.splitlines():
                done = run(*shlex.split(line, comments=True)[1:], cwd=folder)
                assert done.returncode == line.endswith("# exits with 1"), line + done.stderr
