"""How often a result is `ok` and wrong, over 200 seeds: python tests/benchmarks/calibration.py"""

from concurrent.futures import ProcessPoolExecutor

import isframework as isf
from isframework_plugins.networks import Tandem
from isframework_plugins.residual.paper import MODELS

SEEDS = 200
RUNS, TARGET, BLIND = {"runs": 20_000}, {"rel_error": 0.03, "max_work": 0.3}, {"exact_check": False}


def total(rates, level):
    """A name, the problem, and no probability, as that can be solved for."""
    return f"{rates}, {level}", isf.Problem(Tandem(rates[0], rates[1:]), isf.Total(level)), None


def table(number, level, p):
    return f"Table {number}, {level}", isf.Problem(MODELS[number][0], isf.Total(level)), p


EQUAL, SECOND_SLOWER = (0.1, 0.45, 0.45), (0.1, 0.5, 0.4)
CASES = [
    (True, total(EQUAL, 100), "mollified", {}, RUNS),
    (True, total(EQUAL, 100), "mollified", {}, RUNS | BLIND),
    (True, total(EQUAL, 100), "mollified", {}, TARGET | BLIND),
    (True, total((0.1, 0.6, 0.3), 80), "state-independent", {}, RUNS | BLIND),
    (True, total((0.1, 0.35, 0.55), 40), "reversal", {}, TARGET),
    (True, total((0.1, 0.55, 0.35), 10), "splitting", {}, {"runs": 5000}),
    (True, total(EQUAL, 6), "crude", {}, {"runs": 100_000} | BLIND),
    (True, table(7, 20, 1.9126e-3), "critical-path", {}, TARGET),
    (True, table(8, 100, 3.651e-19), "critical-path", {}, TARGET),
    (False, total(EQUAL, 40), "state-independent", {}, RUNS),
    (False, total(EQUAL, 40), "state-independent", {}, TARGET | BLIND),
    (False, total(SECOND_SLOWER, 80), "state-independent", {}, RUNS),
    (False, total(SECOND_SLOWER, 80), "state-independent", {}, TARGET | BLIND),
    (False, total((0.1, 0.35, 0.55), 40), "state-independent", {}, RUNS),
    (False, total((0.1, 0.35, 0.55), 40), "state-independent", {}, RUNS | BLIND),
    (False, total(EQUAL, 20), "mollified", {"eps": 0.02}, RUNS),
    (False, total(EQUAL, 20), "mollified", {"eps": 0.02}, RUNS | BLIND),
    (False, total(EQUAL, 20), "mollified", {"eps": 0.02}, TARGET | BLIND),
    (False, total(EQUAL, 400), "mollified", {"eps": 0.02}, RUNS | BLIND),
    (False, table(4, 20, 2.336e-3), "residual", {"eps": 0.0134}, {"runs": 5000}),
    (False, table(5, 20, 2.423e-3), "residual", {"eps": 0.01565}, {"runs": 1000}),
    (False, table(6, 20, 8.261e-5), "residual", {"eps": 0.00224}, {"runs": 5000}),
    (False, table(7, 100, 9.965e-18), "state-independent", {}, {"runs": 5000}),
]


def line(case):
    good, (name, problem, p), scheme, options, settings = case
    p = p or float(isf.exact(problem).p)
    results = [
        isf.estimate(problem, scheme, options, seed=seed, workers=1, **settings)
        for seed in range(SEEDS)
    ]
    believed = [result.interval for result in results if result.status == "ok"]
    wrong = sum(not float(low) <= p <= float(high) for low, high in believed) / SEEDS
    flagged = 1 - len(believed) / SEEDS
    stop = f"{settings['runs']:,} runs" if "runs" in settings else f"to {settings['rel_error']:.0%}"
    cells = [
        "good" if good else "bad",
        " ".join([scheme, *(f"{key}={value}" for key, value in options.items())]),
        name,
        stop + (", blind" if "exact_check" in settings else ""),
        f"{flagged:.1%}",
        f"{wrong:.1%}",
        "met" if wrong <= 0.1 and (flagged <= 0.05 or not good) else "MISSED",
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print(
        "| Case | Scheme | Problem, level | Stop | Flagged | `ok` and wrong | |\n"
        + "|---" * 7
        + "|"
    )
    with ProcessPoolExecutor(2) as pool:
        for text in pool.map(line, CASES):
            print(text, flush=True)
