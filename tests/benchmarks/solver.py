"""The exact solver beside Storm: python tests/benchmarks/solver.py [SECTION ...]

Both run on one thread, and are timed in processor seconds from the description to the answer.
"""

import json
import math
import multiprocessing
import resource
import tempfile
import time

import numpy as np
from harness import command, main, report, tandem_file

import isframework as isf
from isframework.solver import sweeps, uniformisation
from isframework.solver.cuts import Cuts, Limits
from isframework.solver.graph import OVERFLOW
from isframework.solver.layout import PackedJumps
from isframework.solver.system import System
from isframework_plugins.networks import Tandem

PATIENCE = 20  # The processor seconds after which Storm is stopped.


def timed(work, repeats=1):
    """The result, and the least processor seconds that it took."""
    seconds = []
    for _ in range(repeats):
        start, result = time.process_time(), work()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def prism(problem):
    """A tandem with a total or a loss, as a program and a query for Storm."""
    model, event = problem.model, problem.event
    names = [f"z{node}" for node in range(model.nodes)]
    ask, total = getattr(event, "ask", "loss"), "+".join(names)
    tops = np.minimum(model.limits, event.level or math.inf).astype(int)
    goes = {"loss": "true", "overflow": f"{total}>0 & {total}<{event.level}"}
    goes = goes.get(ask, f"{total}<{event.level}")
    moves = [f"<> {goes} & z0<{tops[0]} -> {model.arrival}:(z0'=z0+1);"]
    for node, name in enumerate(names):
        rate = f"{model.service[node]}*min({name},{model.server_counts[node]})"
        after = f"z{node + 1}"
        room, onward = "", ""
        if after in names:
            room, onward = f"& {after}<{tops[node + 1]}", f"&({after}'={after}+1)"
        moves.append(f"<> {goes} & {name}>0 {room} -> {rate}:({name}'={name}-1){onward};")
    first = [int(name == "z0" and ask == "overflow") for name in names]
    variables = "".join(
        f"{n}:[0..{top}] init {z};" for n, top, z in zip(names, tops, first, strict=True)
    )
    full = f"z0={tops[0]}" if ask == "loss" else f"{total}={event.level}"
    queries = {"loss": 'S=? ["full"]', "mean-time": 'T=? [F "full"]', "overflow": 'P=? [F "full"]'}
    text = f'ctmc module m {variables} {" ".join(moves)} endmodule label "full"={full};'
    return text, queries.get(ask) or f'P=? [F<={event.time} "full"]'


def _storm(text, query, answers):
    import stormpy

    resource.setrlimit(resource.RLIMIT_CPU, (PATIENCE, PATIENCE))
    with tempfile.NamedTemporaryFile("w", suffix=".sm") as file:
        print(text, file=file, flush=True)
        program = stormpy.parse_prism_program(file.name)
    formulas = stormpy.parse_properties(query, program)

    def solve():
        built = stormpy.build_model(program, formulas)
        return stormpy.model_checking(built, formulas[0]).get_value(built.initial_states[0])

    value, seconds = timed(solve)
    answers.send(timed(solve, 3) if seconds < 2 else (value, seconds))


def storm(problem):
    """Storm's answer and seconds with its default settings, or NaN if it was stopped."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.Process(target=_storm, args=(*prism(problem), theirs))
    process.start()
    process.join()
    if process.exitcode > 0:
        raise RuntimeError("Storm failed.")
    return ours.recv() if ours.poll() else (math.nan, PATIENCE)


def beside_storm(name, model, event, factor=1):
    problem = isf.Problem(model, event)
    solved, seconds = timed(lambda: isf.exact(problem), 3 if isf.exact_work(problem) < 2 else 1)
    value, theirs = storm(problem)
    gap = abs(value / float(solved) - 1) if float(solved) else math.inf
    remark = "" if gap < 1e-5 else ", unfinished" if math.isnan(value) else f", and {value:.3g}"
    figure = f"{float(solved):.3g} in {seconds:.2f} s, against Storm's {theirs:.2f} s{remark}"
    target = "no slower" if factor == 1 else f"{factor}x"
    report(f"{name}, {solved.states:,} states", figure, target, factor * seconds <= theirs)


def overflow():
    beside_storm("2 nodes, level 400", Tandem(0.1, (0.55, 0.35)), isf.Total(400), 2)
    beside_storm("2 nodes at load 0.99, level 300", Tandem(1, (1.01, 1.02)), isf.Total(300), 2)
    beside_storm("3 nodes, level 100", Tandem(0.1, (0.3,) * 3), isf.Total(100))
    beside_storm("4 nodes, level 50", Tandem(0.04, (0.24,) * 4), isf.Total(50))


def questions():
    beside_storm("Loss, 2 nodes", Tandem(1, (1.2, 1.1), capacity=(150, 150)), isf.Loss())
    beside_storm("Loss, 3 nodes", Tandem(1, (1.5, 1.4, 1.3), capacity=(45,) * 3), isf.Loss())
    beside_storm("Loss, 5 nodes", Tandem(1, (2, 2.5, 2, 3, 2), capacity=(9,) * 5), isf.Loss())
    beside_storm("Mean time, 3 nodes", Tandem(1, (2, 3, 2.5)), isf.Total(40, ask="mean-time"))
    for time_given in (100, 1e5):
        event = isf.Total(40, ask="within", time=time_given)
        beside_storm(f"Within {time_given:g}, 3 nodes", Tandem(1, (2, 3, 2.5)), event)


def narrow():
    for name, model, event in [
        ("1,000 servers", Tandem(900, (1,), servers=(1000,)), isf.Total(1500)),
        ("One queue, level 100,000", Tandem(1, (2,)), isf.Total(100_000)),
        ("Erlang B, 10,000 servers", Tandem(9500, (1,), (10_000,), (10_000,)), isf.Loss()),
        ("Behind an unstable queue", Tandem(1, (0.9, 3)), isf.Queue(20, queue=2)),
    ]:
        seconds = timed(lambda model=model, event=event: isf.exact(isf.Problem(model, event)), 3)[1]
        report(name, f"{seconds:.2f} s", "1 s", seconds < 1)


def large():
    seconds = timed(lambda: isf.exact(tandem_file(0.1, [0.55, 0.35], 1000)))[1]
    report("2 nodes, level 1000", f"{seconds:.1f} s", "10 s", seconds < 10)
    _, peak, output = command("exact", tandem_file(0.04, [0.24] * 4, 100), "--json")
    figure = f"{peak:,.0f} MB for {json.loads(output)['states']:,} states"
    report("4 nodes, level 100", figure, "1.5 GB", peak < 1500)
    seconds = command("exact", "example:nine-nodes")[0]
    report("Refusing 39 million states", f"{seconds:.1f} s", "2 s", seconds < 2)


def costs():
    """Real seconds over nominal ones, which is where the solver's constants come from."""
    for service, level in [((1.1,), 100_000), ((1.1, 1.2), 300), ((1.1, 1.2, 1.3), 40)]:
        problem = isf.Problem(Tandem(1, service), isf.Total(level))
        layout = PackedJumps.of(Cuts(problem, problem.functional, Limits()).graph())
        report(f"{len(service)} nodes", _costs(layout))
    for keys in [{}, {"ask": "long-run"}, {"ask": "mean-time"}, {"ask": "within", "time": 1e6}]:
        ratios = []
        for service, level in [((2,), 5000), ((2, 3), 200), ((1.2, 1.3), 100), ((2, 3, 2.5), 50)]:
            problem = isf.Problem(Tandem(1, service), isf.Total(level, **keys))
            ratios.append(timed(lambda p=problem: isf.exact(p))[1] / isf.exact_work(problem))
        report(f"exact_work, {keys.get('ask', 'overflow')}", ", ".join(f"{r:.2f}" for r in ratios))


def _costs(layout):
    plan, system = layout.plan, System.of(layout, math.inf)
    factorising = timed(system.factors)[1]
    source = np.ones((2, len(layout.graph)))
    solving = timed(lambda: system.factors().solve(source), 3)[1]
    iterate = sweeps.Iterate(layout.successors, system.weights, system.into(OVERFLOW))
    sweeping = timed(lambda: iterate.converge(np.zeros(1, dtype=int), 1e-6, 0.05, False))[1]
    ticks = uniformisation.Ticks(layout, 1.0)
    ratios = {
        "factorising": factorising / plan.seconds,
        "the guess at it": factorising / layout.seconds,
        "solving": solving / plan.solving_seconds,
        "a sweep": sweeping / (iterate.passes * sweeps.ENTRY_SECONDS * system.weights.size),
        "a step": timed(lambda: ticks.advance(50))[1] / (50 * ticks.step_seconds),
    }
    return ", ".join(f"{name} {ratio:.2f}" for name, ratio in ratios.items())


if __name__ == "__main__":
    for level in (5, 500):  # Load the kernels.
        isf.exact(isf.Problem(Tandem(1, (3,)), isf.Total(level, ask="within", time=1)))
    isf.exact(isf.Problem(Tandem(1, (2, 2, 2)), isf.Total(30, ask="mean-time")))
    main(overflow, questions, narrow, large, costs)
