"""Another law for a clock, as a table of its cumulative hazard against the clock's own.

Draws and likelihood ratios are read from the same table, which rises without end. So the weights
are right however coarse it is, and every time that the clock can take is drawn.
"""

from typing import NamedTuple

import numpy as np

from isframework.base.arrays import Array, log
from isframework.base.errors import SchemeError
from isframework.engines.clocks.hazards import Known, Lookup, atoms_of, lookups, quanta_per_unit
from isframework.engines.clocks.structs import Change
from isframework.laws.law import Law

_FIRST, _LAST = 1e-30, 740.0
_MOST_ATOMS = 200
_NEGLIGIBLE = 1e-9


class Table(NamedTuple):
    """A clock's own law: `times` in the model's unit, and its cumulative hazard there."""

    times: Array
    levels: Array
    is_exponential: bool = False

    def time_at(self, levels: Array | float) -> Array:
        return np.asarray(np.interp(levels, self.levels, self.times))

    def level_at(self, age: float) -> float:
        """The cumulative hazard that a clock has outlived, that of an atom at its `age` too."""
        return float(np.interp(age * (1 + 1e-15), self.times, self.levels))

    def with_atoms(self, levels: Array) -> Array:
        """These `levels`, and those at which an atom begins or ends if they are few."""
        atoms = np.flatnonzero((np.diff(self.times) == 0) & (np.diff(self.levels) > 0))
        ends = self.levels[[*atoms, *atoms + 1]] if len(atoms) <= _MOST_ATOMS else np.zeros(0)
        return np.union1d(levels, ends[ends < _LAST])


def table_of(law: Law | None, is_aged: bool) -> Table | None:
    """That of a clock, or of the time that a random instant finds left. A fixed time has none."""
    if law is None or not law.expectation:
        return None
    if law.gives("phase_type") and (phases := law.phase_type()) and len(phases.entry) == 1:
        levels = np.array([0, 1e100])
        return Table(levels * law.expectation, levels, True)
    if not is_aged and (atoms := atoms_of(law)) and len(atoms[0]) == 1:
        return None
    scale = quanta_per_unit([law], [])
    hazard = lookups(Known(law), scale, is_aged)[0]
    return Table(hazard.knots / scale, hazard.values)


def tilted(table: Table, tilt: float, fineness: int = 1) -> Change:
    """The law times exp(tilt × time), scaled to have the mass 1."""
    knots = table.with_atoms(_levels(fineness))
    fine = np.unique(np.hstack([knots, _levels(7 * fineness), table.levels[table.levels < _LAST]]))
    logs = tilt * table.time_at((fine[1:] + fine[:-1]) / 2) - fine[:-1]
    logs += log(-np.expm1(-np.diff(fine)))
    logs -= np.logaddexp.reduce(logs)
    before = np.exp(np.append(-np.inf, np.logaddexp.accumulate(logs)[:-1]))
    beyond = np.logaddexp.accumulate(logs[::-1])[::-1]
    budgets = np.where(before < 0.5, -np.log1p(-before.clip(max=0.5)), -beyond)
    is_knot = np.isin(fine[:-1], knots)
    return _through(fine[:-1][is_knot], budgets[is_knot])


def replaced(table: Table, law: Law, name: str, fineness: int = 1) -> Change:
    """Another `law`, which must be able to take every time that the clock called `name` can."""
    levels = table.with_atoms(_levels(fineness))
    times = table.time_at(levels)
    is_last = np.append(np.diff(times) > 0, True)  # Of the levels of one atom.
    is_last[0] = True
    levels, times = levels[is_last], times[is_last]
    with np.errstate(all="ignore"):
        budgets = np.append(0.0, law.hazard(times[1:]))
        budgets[1:] -= law.hazard(np.nextafter(table.time_at(np.array([_FIRST])), -np.inf).clip(0))
        rises = np.diff(budgets)
    missed = -np.diff(np.exp(-levels)) * ~(rises > 0)
    if missed.sum() > _NEGLIGIBLE:
        raise SchemeError(
            f"the {law.name} law gives no mass to times near {times[1 + missed.argmax()]:.4g}, "
            f"which the clock {name!r} can take, so the estimate would be too low. Use a law that "
            "covers them all."
        )
    return _through(levels[:-1], budgets[:-1])


def _levels(fineness: int) -> Array:
    """At the `fineness` n, rounding adds about 4e-5 / n² to the variance of a draw's log ratio."""
    early = np.geomspace(_FIRST, 1e-3, 60 * fineness, endpoint=False)
    return np.hstack([0, early, np.geomspace(1e-3, _LAST, 340 * fineness)])


def _through(levels: Array, budgets: Array) -> Change:
    """Knots at which the table would not rise are left out. Past the last, the laws are alike."""
    budgets = np.nan_to_num(budgets, nan=0.0, posinf=0.0)
    rises = budgets[1:] > np.maximum.accumulate(budgets)[:-1].clip(1e-250) * (1 + 1e-12)
    levels, budgets = np.append(0.0, levels[1:][rises]), np.append(0.0, budgets[1:][rises])
    levels, budgets = np.append(levels, levels[-1] + 1), np.append(budgets, 1.001 * budgets[-1] + 1)
    return Change(budgets=Lookup.through(levels, budgets), levels=Lookup.through(budgets, levels))
