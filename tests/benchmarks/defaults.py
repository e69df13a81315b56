"""Plain `isf estimate FILE` on every reference row: python tests/benchmarks/defaults.py [WORD ...]

A word is the name of a group, or --scheme=NAME, or --rows to show each row.
"""

import json
import math
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from harness import HERE, command

ERRORS = {
    "markov": 0.01,
    "phase": 0.03,
    "heavy": 0.03,
    "clocks": 0.03,
    "delay": 0.05,
    "gi-tandem": 0.01,
}


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(entry)}" for key, entry in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def groups():
    found = defaultdict(list)
    for file, name in [
        ("markov", "markov"),
        ("general", "gi-tandem"),
        ("large", "large"),
        ("questions", None),
        ("systems", "systems"),
    ]:
        for line in (HERE.parent / "reference" / f"{file}.jsonl").read_text().splitlines():
            row = json.loads(line)
            found[name or row["group"].replace("general", "clocks")].append(row)
    return found


def outcome(row, target, flags):
    """The seconds that the command took, whether it was right, and the scheme."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "problem.toml"
        file.write_text(f"model = {toml(row['model'])}\nevent = {toml(row['event'])}\n")
        words = "estimate", file, "--seed", 1, "--rel-error", target, "--json", *flags
        seconds, _, output = command(*words)
    result = json.loads(output or '{"value": null, "scheme": "none", "status": "refused"}')
    z = math.inf
    if result["value"]:
        truth = row.get("log10_value") or row.get("log10_p") or math.log10(row["p"])
        error = math.hypot(result["rel_error"], row.get("rel_error", 0), 1e-7)
        z = (10 ** (result["log10_value"] - truth) - 1) / error
    if "--rows" in sys.argv:
        print(
            f"  {row['event']}: {result['scheme']}, {result['status']}, z {z:.1f}, {seconds:.1f} s",
            flush=True,
        )
    return seconds, result["status"] == "ok" and abs(z) < 4, result["scheme"]


if __name__ == "__main__":
    wanted = [word for word in sys.argv[1:] if not word.startswith("--")]
    flags = [word for word in sys.argv[1:] if word.startswith("--scheme")]
    print("| Group | To | Right and `ok` | Slowest | By |\n|---|---|---|---|---|")
    for name, rows in groups().items():
        if name in wanted or not wanted:
            target = ERRORS.get(name, 0.02)
            seconds, right, schemes = zip(
                *(outcome(row, target, flags) for row in rows), strict=True
            )
            cells = name, f"{target:.0%}", f"{sum(right)} of {len(rows)}", f"{max(seconds):.1f} s"
            print(f"| {' | '.join(cells)} | {', '.join(sorted(set(schemes)))} |", flush=True)
