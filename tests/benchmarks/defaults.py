"""Plain `isf estimate FILE` on every reference row: python tests/benchmarks/defaults.py"""

import json
import math
import tempfile
from pathlib import Path

from harness import HERE, command, main, report


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(entry)}" for key, entry in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def outcome(row):
    """The seconds that the command took, and whether it was right."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "problem.toml"
        file.write_text(f"model = {toml(row['model'])}\nevent = {toml(row['event'])}\n")
        seconds, _, output = command("estimate", file, "--seed", 1, "--json")
    result = json.loads(output)
    ratio = 10 ** (result["log10_p"] - (row.get("log10_p") or math.log10(row["p"])))
    error = math.hypot(result["rel_error"], row.get("rel_error", 0), 1e-7)
    good = result["status"] == "ok" and result["rel_error"] <= 0.01
    return seconds, good and abs(ratio - 1) < 4 * error


def reference_rows():
    markov, general = (
        [json.loads(line) for line in (HERE.parent / "reference" / name).read_text().splitlines()]
        for name in ("markov.jsonl", "general.jsonl")
    )
    slow = [row for row in general if row["group"] in ("table 4", "table 5")]
    for name, rows, limit in [
        ("Markovian", markov, 10),
        ("GI/GI/1", [row for row in general if row not in slow], 10),
        ("Tables 4 and 5", slow, 120),
    ]:
        seconds, right = zip(*map(outcome, rows), strict=True)
        figure = f"{sum(right)} of {len(rows)} right, the slowest in {max(seconds):.1f} s"
        report(f"auto, {name}", figure, f"all, {limit} s", all(right) and max(seconds) < limit)


if __name__ == "__main__":
    main(reference_rows)
