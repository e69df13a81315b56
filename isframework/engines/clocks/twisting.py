"""Draws under multiplied hazards and chances, with their likelihood ratios.

A cell is the clocks of one kind, role and band, or one option of a branch. Its multiplier γ is a
product of the guide's heads. Hazard H that is spent in it costs exp((γ − 1) H), and a firing 1/γ.
Under a `Change` of law, γ is the slope of its table.
"""

import math

import numpy as np

from isframework.base.compiled import exponential, inline, routine, uniform
from isframework.base.structs.lowering import bits_of, floats_at, view
from isframework.engines.clocks.structs import EDGES, SHORT_BANDS, Branch, Change, Kind, Work

_FAR = 50.0
_LOWEST, _HIGHEST = 1023 - 46, 1023 + 4
_BAND_OF_EXPONENT = EDGES.searchsorted(np.exp2(np.arange(-46.0, 5.0)), "right") - 1


@inline
def random(work: Work) -> float:
    return uniform(work.stream)


@inline
def band_of(level: float) -> int:
    return int(_BAND_OF_EXPONENT[min(max(bits_of(level) >> 52, _LOWEST), _HIGHEST) - _LOWEST])


@inline
def _learnt(work: Work, kind: Kind, role: int, band: int) -> float:
    multipliers, head = work.multipliers, kind.band_head + max(band + 1 - SHORT_BANDS, 0)
    shared = multipliers[kind.head] * multipliers[kind.role_head + role if role else 0]
    return float(shared * multipliers[head if kind.band_head else 0])


@inline
def _cell(kind: Kind, role: int, band: int) -> int:
    return kind.cell + role * kind.bands + band


@inline
def _gamma(work: Work, kind: Kind, role: int, band: int) -> float:
    cell, steering = _cell(kind, role, band), work.steering
    return float(max(_learnt(work, kind, role, band) * steering.bases[cell], steering.floors[cell]))


@inline
def _band(kind: Kind, level: float) -> int:
    return 0 if kind.is_exponential else band_of(level)


@inline
def _factor(work: Work, kind: Kind) -> float:
    return float(floats_at(work.changes)[2 * kind.number])


@inline
def _change(work: Work, kind: Kind) -> Change:
    return view(Change, int(floats_at(work.changes)[2 * kind.number + 1]))


@inline
def _changed(work: Work, kind: Kind, level: float) -> float:
    """The cumulative hazard of a clock's new law, at a level of its own."""
    change = _change(work, kind)
    return level if change is None or level == 0 else change.budgets.at(level)


@routine
def _spend_changed(work: Work, kind: Kind, used: float, level: float, fires: bool) -> None:
    change, factor = _change(work, kind), _factor(work, kind)
    budget, slope = level, 1.0
    if change is not None:
        table = change.budgets
        piece = table.piece(level)
        slope = table.slopes[piece]
        budget = table.values[piece] + slope * (level - table.knots[piece])
    work.log_twist += factor * (budget - _changed(work, kind, used)) - (level - used)
    if fires:
        _weigh(work, factor * slope)
    if work.trace is not None:
        _note(work, kind.cell, 0.0, level - used, 0.0, fires)


@inline
def draw_level(work: Work, kind: Kind, role: int, used: float) -> float:
    """The cumulative hazard at which a clock that has `used` some will fire."""
    budget = exponential(work.stream)
    return level_drawn(work, kind, role, used, budget) if work.is_twisting else used + budget


@inline
def level_drawn(work: Work, kind: Kind, role: int, used: float, budget: float) -> float:
    """As `level_after`, under the law that this tick is drawn from."""
    return used + budget if work.is_defensive else level_after(work, kind, role, used, budget)


@inline
def budget_drawn(work: Work, kind: Kind, role: int, used: float, level: float) -> float:
    """As `budget_for`, under the law that this tick is drawn from."""
    return level - used if work.is_defensive else budget_for(work, kind, role, used, level)


@routine
def level_after(work: Work, kind: Kind, role: int, used: float, budget: float) -> float:
    """The cumulative hazard at which a clock has spent a `budget` of multiplied hazard."""
    if work.changes:
        change, level = _change(work, kind), _changed(work, kind, used)
        level += budget / _factor(work, kind)
        return level if change is None else max(change.levels.at(level), used)
    band = _band(kind, used)
    while True:
        gamma = _gamma(work, kind, role, band)
        whole = gamma * (EDGES[band + 1] - used)
        if budget < whole or kind.is_exponential:
            return used + budget / gamma
        budget, used, band = budget - whole, EDGES[band + 1], band + 1


@inline
def budget_for(work: Work, kind: Kind, role: int, used: float, level: float) -> float:
    """The multiplied hazard between two levels."""
    if work.changes:
        return _factor(work, kind) * (_changed(work, kind, level) - _changed(work, kind, used))
    band, budget = _band(kind, used), 0.0
    while level > EDGES[band + 1] and not kind.is_exponential:
        budget += _gamma(work, kind, role, band) * (EDGES[band + 1] - used)
        used, band = EDGES[band + 1], band + 1
    return budget + _gamma(work, kind, role, band) * (level - used)


@inline
def spend(work: Work, kind: Kind, role: int, used: float, level: float, fires: bool) -> None:
    """Account for a clock whose cumulative hazard went from `used` to `level`."""
    if work.changes:
        _spend_changed(work, kind, used, level, fires)
        return
    band = _band(kind, used)
    while True:
        is_last = level < EDGES[band + 1] or kind.is_exponential
        dose = (level if is_last else EDGES[band + 1]) - used
        learnt = _learnt(work, kind, role, band)
        _spend_in(work, _cell(kind, role, band), learnt, dose, fires and is_last)
        if is_last:
            return
        used, band = EDGES[band + 1], band + 1


@routine
def level_at_once(work: Work, kind: Kind) -> float:
    """The level of a value that is used at once, with its ratio.

    No state shows such a value growing, so now and then it is drawn from far out in its tail.
    """
    share = work.steering.least_chance
    level = level_after(work, kind, 0, 0.0, exponential(work.stream))
    level = _FAR * random(work) if random(work) < share else level
    last = _band(kind, level)
    learnt = _gamma(work, kind, 0, last) * math.exp(-budget_for(work, kind, 0, 0.0, level))
    density = (1 - share) * learnt + share / _FAR * (level < _FAR)
    work.log_ratio -= level + math.log(density)
    work.surprise += abs(level + math.log(density))
    for band in range(0 if work.trace is None else last + 1):
        cell, dose = (
            _cell(kind, 0, band),
            (level if band == last else EDGES[band + 1]) - EDGES[band],
        )
        base, control = work.steering.bases[cell], _learnt(work, kind, 0, band) * learnt / density
        _note(work, cell, control, base * dose, base / _gamma(work, kind, 0, band), band == last)
    return level


@inline
def _spend_in(work: Work, cell: int, learnt: float, dose: float, fires: bool) -> None:
    base = work.steering.bases[cell]
    gamma = max(learnt * base, work.steering.floors[cell])
    work.log_twist += (gamma - 1) * dose
    if fires:
        _weigh(work, gamma)
    if work.trace is not None:
        learnt, drawn = (1 / base, 1.0) if work.is_defensive else (learnt, gamma)
        _note(work, cell, learnt, base * dose, base / drawn, fires)


@inline
def _weigh(work: Work, gamma: float) -> None:
    """Divide the likelihood ratio by `gamma`."""
    work.surprise += gamma + 1 / gamma - 2
    work.product *= gamma
    if not 1e-100 < work.product < 1e100:
        work.log_twist, work.product = work.log_twist - math.log(work.product), 1.0


@inline
def _note(work: Work, cell: int, learnt: float, dose: float, ratio: float, fires: bool) -> None:
    """Add to a cell's exposure, its firings, and a control variate of the gradient with mean 0."""
    trace = work.trace
    assert trace is not None
    sums, place = trace.sums, 4 * cell
    if sums[place + 3] == 0:
        trace.touched_cells[trace.touched] = cell
        trace.touched += 1
    sums[place] += dose
    sums[place + 1] += fires
    sums[place + 2] += learnt * (dose - fires * ratio)
    sums[place + 3] = 1


@routine
def choose(work: Work, branch: Branch, address: int, count: int) -> int:
    """One of `count` options, whose chances lie at an address. A rare one is raised, to be seen."""
    chances, total = floats_at(address), 0.0
    for option in range(count):
        if not 0 <= chances[option] < math.inf:
            raise ValueError("a chance must be from 0 to 1")
        total += chances[option]
    if not total > 0:
        raise ValueError("of the chances of a branch, one must be above 0")
    if work.is_scripted:
        return _scripted(work, chances, count, total)
    if not work.is_twisting:
        return _drawn(work, chances, count, total)
    learnt_total = drawn_total = 0.0
    for option in range(count):
        learnt_total += _raised(work, chances[option] / total) * _of_option(work, branch, option)
    chosen, chance = 0, 0.0
    for option in range(count):
        learnt = _raised(work, chances[option] / total) * _of_option(work, branch, option)
        if learnt > 0:
            floor = work.steering.floors[branch.cell + min(option, branch.options - 1)]
            least = max(floor * chances[option] / total, work.steering.least_chance)
            weight = max(learnt / learnt_total, least)
            drawn_total += weight
            if random(work) * drawn_total < weight:
                chosen, chance = option, weight
    chance /= drawn_total
    gamma = chance * total / chances[chosen]
    work.log_ratio -= math.log(gamma)
    work.surprise += gamma + 1 / gamma - 2
    if work.trace is not None:
        for option in range(count):
            dose = _raised(work, chances[option] / total) / learnt_total
            cell, learnt = (
                branch.cell + min(option, branch.options - 1),
                _of_option(work, branch, option),
            )
            _note(work, cell, learnt, dose, dose / chance, option == chosen)
    return chosen


@inline
def _raised(work: Work, chance: float) -> float:
    return max(chance, work.steering.rare_chance) if chance > 0 else 0.0


@inline
def _of_option(work: Work, branch: Branch, option: int) -> float:
    return float(work.multipliers[branch.head + min(option, branch.options - 1)])


@inline
def _drawn(work: Work, chances: np.ndarray, count: int, total: float) -> int:
    point, chosen = random(work) * total, 0
    for option in range(count):
        if chances[option] > 0 and point >= 0:
            point, chosen = point - chances[option], option
    return chosen


@routine
def _scripted(work: Work, chances: np.ndarray, count: int, total: float) -> int:
    possible = 0
    for option in range(count):
        possible += chances[option] > 0
    skipped = script_choice(work, possible)
    for option in range(count):
        if chances[option] > 0:
            if skipped == 0:
                work.script_chance *= chances[option] / total
                return option
            skipped -= 1
    return 0


SCRIPT_ROOM = 4096


@routine
def script_choice(work: Work, options: int) -> int:
    """The choice that the script makes, or the first past its end, so that all can be listed."""
    place = work.script_place
    if place == SCRIPT_ROOM:
        raise OverflowError("an event makes too many random choices to list them")
    if place >= work.script_length:
        work.script[place] = 0
    work.script_options[place], work.script_place = options, place + 1
    return int(work.script[place])


@routine
def decides_to_follow(work: Work) -> bool:
    """Both options have the weight 1, so that one run sums over all customers."""
    tables, steering = work.tables, work.steering
    learnt, base = work.multipliers[tables.follow_head], steering.bases[tables.follow_cell]
    odds = min(max(learnt * base, steering.floors[tables.follow_cell]), 20.0)
    chance = odds / (1 + odds)
    follows = random(work) < chance
    work.log_ratio -= math.log(chance) if follows else -math.log1p(odds)
    work.surprise += math.inf if follows else odds
    if work.trace is not None:
        dose = base / (1 + learnt * base)
        _note(work, tables.follow_cell, learnt, dose, dose / chance, follows)
    return follows
