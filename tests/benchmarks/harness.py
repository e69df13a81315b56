"""What the benchmarks share: timing, the C baselines, and the printed table."""

import functools
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import isframework as isf

HERE = Path(__file__).parent
ISF = str(Path(sys.executable).with_name("isf"))
_build = tempfile.TemporaryDirectory()


def report(what, figure, target="", met=None):
    verdict = "" if met is None else "met" if met else "MISSED"
    print(f"| {what} | {figure} | {target} | {verdict} |", flush=True)


def main(*sections):
    """Run the sections named on the command line, or all of them."""
    print("| What | Measured | Target | |\n|---|---|---|---|")
    for section in sections:
        if len(sys.argv) == 1 or section.__name__ in sys.argv:
            section()


@functools.cache
def _compiled(name):
    program = f"{_build.name}/{name}"
    source = HERE / "baselines" / f"{name}.c"
    subprocess.run(["cc", "-O3", "-march=native", source, "-lm", "-o", program], check=True)
    return program


def baseline(name, *arguments):
    """What a C baseline prints."""
    return json.loads(subprocess.check_output([_compiled(name), *map(str, arguments)]))


def baseline_pace(name, *arguments):
    run = baseline(name, *arguments)
    return run["steps"] / run["seconds"]


def pace(problem, scheme, options=None, *, runs, workers=1, **keywords):
    """Steps a second."""
    result = isf.estimate(
        problem, scheme, options, runs=runs, workers=workers, exact_check=False, **keywords
    )
    return result.steps / result.seconds


def in_turn(ours, theirs, repeats=7):
    """The median ratio of two paces that are measured in turn, so that they share the noise."""
    return statistics.median(ours() / theirs() for _ in range(repeats))


def command(*arguments):
    """The wall seconds, the peak megabytes and the output of an `isf` command."""
    # A small parent starts it, because a child's peak counts the memory that it was forked from.
    parent = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:]);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start = time.perf_counter()
    words = [sys.executable, "-S", "-c", parent, ISF, *map(str, arguments)]
    *output, peak = subprocess.run(words, capture_output=True, text=True).stdout.splitlines()
    return time.perf_counter() - start, int(peak) / 1024, "\n".join(output)


def tandem_file(arrival, service, level):
    path = Path(_build.name) / "problem.toml"
    path.write_text(
        f'[model]\nkind = "tandem"\narrival = {arrival}\nservice = {service}\n'
        f'[event]\nkind = "total"\nlevel = {level}\n'
    )
    return path
