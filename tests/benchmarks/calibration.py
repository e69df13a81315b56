"""How often a result is `ok` and wrong: python tests/benchmarks/calibration.py [WORD ...]

Each case has 200 seeds. With words, only the cases whose description holds one of them are run.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

from scipy.stats import beta

import isframework as isf
from isframework.laws import Exponential, Gamma
from isframework_plugins.networks import GeneralTandem, Tandem
from isframework_plugins.residual.paper import MODELS

SEEDS = 200
RUNS, TARGET, BLIND = {"runs": 20_000}, {"rel_error": 0.03, "max_work": 0.3}, {"exact_check": False}


def total(rates, level):
    """A name, the problem, and no probability, as that can be solved for."""
    return f"{rates}, {level}", isf.Problem(Tandem(rates[0], rates[1:]), isf.Total(level)), None


def asked(rates, level, **keys):
    """Another question of a tandem."""
    problem = isf.Problem(Tandem(rates[0], rates[1:]), isf.Total(level, **keys))
    return f"{rates}, {level}, {', '.join(map(str, keys.values()))}", problem, None


def clocked(rates, level, start=None):
    """An exponential tandem as `gi-tandem`, with the value that `tandem` solves to."""
    arrival, *service = map(Exponential, rates)
    event = isf.Total(level, start=start)
    p = float(isf.exact(isf.Problem(Tandem(rates[0], rates[1:]), event)))
    name = f"{rates} on clocks, {level}" + (f", from {start}" if start else "")
    return name, isf.Problem(GeneralTandem(arrival, service), event), p


def table(number, level, p):
    return f"Table {number}, {level}", isf.Problem(MODELS[number][0], isf.Total(level)), p


EQUAL, SECOND_SLOWER = (0.1, 0.45, 0.45), (0.1, 0.5, 0.4)
QUICK, FEW = (1, 3, 2.5), {"runs": 1000}
LOSS = "(1, 2.5, 2), loss", isf.Problem(Tandem(1, (2.5, 2), capacity=(12, 8)), isf.Loss()), None
TINY_TIMES = (
    "Gamma of shape 0.05, 2",
    isf.Problem(GeneralTandem(Gamma(0.05, mean=1), [Gamma(0.05, mean=0.5)]), isf.Total(2)),
    beta.cdf(1 / 3, 0.05, 0.05),
)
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
    (True, clocked((1, 2, 10), 60, (2, 50)), "critical-path", {}, TARGET | BLIND),
    (True, clocked((1, 2, 5), 60, (5, 40)), "critical-path", {}, TARGET | BLIND),
    (False, clocked((1, 2, 10), 60, (2, 50)), "residual", {}, {"runs": 5000} | BLIND),
    (False, clocked((1, 2, 2.1), 200), "state-independent", {}, {"runs": 8000} | BLIND),
    (True, TINY_TIMES, "crude", {}, RUNS | BLIND),
    (True, asked(QUICK, 25, ask="long-run"), "mollified", {}, FEW | BLIND),
    (True, asked(QUICK, 25, ask="mean-time"), "mollified", {}, FEW | BLIND),
    (True, asked(QUICK, 25, ask="within", time=1e5), "mollified", {}, FEW | BLIND),
    (True, asked(QUICK, 25, ask="within", time=40), "fitted", {}, {"runs": 500} | BLIND),
    (True, asked((1, 2), 20, ask="within", time=2), "fitted", {}, {"runs": 5000} | BLIND),
    (True, LOSS, "fitted", {}, FEW | BLIND),
]


def line(case):
    good, (name, problem, p), scheme, options, settings = case
    p = p or float(isf.exact(problem))
    results = [
        isf.estimate(problem, scheme, options, seed=seed, workers=1, **settings)
        for seed in range(SEEDS)
    ]
    believed = [result.interval for result in results if result.status == "ok"]
    wrong = sum(not float(low) <= p <= float(high) for low, high in believed) / SEEDS
    errors = [abs(1 - p / float(r)) / r.rel_error for r in results if r.status == "ok"]
    flagged = 1 - len(believed) / SEEDS
    stop = f"{settings['runs']:,} runs" if "runs" in settings else f"to {settings['rel_error']:.0%}"
    cells = [
        "good" if good else "bad",
        " ".join([scheme, *(f"{key}={value}" for key, value in options.items())]),
        name,
        stop + (", blind" if "exact_check" in settings else ""),
        f"{flagged:.1%}",
        f"{wrong:.1%}",
        f"{max(errors):.1f}" if errors else "",
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print(
        "| Case | Scheme | Problem, level | Stop | Flagged | `ok` and wrong | Worst z |\n"
        + "|---" * 7
        + "|"
    )
    words = sys.argv[1:] or [""]
    chosen = [case for case in CASES if any(word in f"{case[1][0]} {case[2]}" for word in words)]
    with ProcessPoolExecutor(2) as pool:
        for text in pool.map(line, chosen):
            print(text, flush=True)
