"""Every scheme on the bundled examples: python tests/benchmarks/choosing.py"""

import isframework as isf

EXAMPLES = "tandem", "downstream", "feedback", "nine-nodes", "uniform", "lognormal"


def cell(row):
    if row.status == "not applicable":
        return "-"
    return f"{row.seconds_to_one_percent:.2g}" if row.status == "ok" else "×"


if __name__ == "__main__":
    schemes = [name for name in isf.registered(isf.Scheme) if name != "auto"]
    columns = [isf.compare(f"example:{name}", schemes, seconds=3, seed=1).rows for name in EXAMPLES]
    print(f"| Scheme | {' | '.join(f'`{name}`' for name in EXAMPLES)} |")
    print("|---" * (len(EXAMPLES) + 1) + "|")
    for scheme, *rows in zip(schemes, *columns, strict=True):
        print(f"| `{scheme}` | {' | '.join(map(cell, rows))} |")
