"""What the engine's kernels work on. Times are in quanta, and from the path's last rebasing."""

import enum
from collections.abc import Callable
from typing import Annotated

import numpy as np

from isframework.base.arrays import Array
from isframework.base.structs.layout import Fixed, Floats, Hidden, Ints, Movable, Singles
from isframework.engines.clocks.hazards import Lookup
from isframework.engines.clocks.memo import Memo
from isframework.models.clocks.records import Counting, Customer, Entry, Speed, Timer

EDGES = np.array(
    [0, *np.exp2([-45, -38, -32, -26, -20, -14, -9, -6, -3, -1, 0, 1, 2, 3, 4]), np.inf]
)
"""The bands of cumulative hazard. Early bands make short times, and late ones long times."""
BANDS = len(EDGES) - 1
SHORT_BANDS = 7
"""So many of the first bands share one multiplier, apart from a constant for each."""


class OnSet(enum.IntEnum):
    """What a path does when it is in the set."""

    NOTHING = 0
    STOP = 1
    EARN_TIME = 2
    EARN_ONCE_A_CYCLE = 3
    EARN_AT_HORIZON = 4
    EARN_REWARDS = 5


class OnCustomer(enum.IntEnum):
    """What is counted of customers."""

    NOTHING = 0
    LOSS = 1
    STAY = 2
    WAIT = 3


class Kind(Fixed):
    """A kind of clock. The second half of the kinds are the same clocks, started `aged`."""

    number: int
    origin: int
    handler: int
    role_handler: int
    roles: int
    owners: int
    """A bit for each class of record that its handler takes."""
    rank: int
    family: int
    mean: float
    rate: float
    is_fixed: bool
    is_exponential: bool
    hazard: Lookup | None
    quantile: Lookup | None
    cell: int
    bands: int
    head: int
    band_head: int
    role_head: int
    feature: int
    has_atoms: bool
    atoms: int
    """How many values its law has, or 0 if they are not few."""


class Change(Fixed):
    """Another law for a clock: its cumulative hazard at each level of the clock's own, and back."""

    budgets: Lookup
    levels: Lookup


class Branch(Fixed):
    """A random choice. Options past the last of its cells share that one."""

    options: int
    cell: int
    head: int


class Variables(Counting):
    """The base of each model's compiled state."""

    _path: "Hidden[Path]"


class Path(Movable):
    """The head of a path's block."""

    variables: Variables
    work: "Hidden[Work]"
    size: Hidden[int]
    origin: Hidden[float]
    """The time at which the path began, in the model's unit."""
    epoch: Hidden[float]
    now: Hidden[float]
    fine: Hidden[float]
    """What lies between `now` and the present, where that is less than a quantum."""
    next_cut: Hidden[float]
    first: Hidden[Entry | None]
    timers: Hidden[Timer | None]
    """Every timer that was ever made. One that is not running has the kind −1."""
    spare_timer: Hidden[Timer | None]
    spare_records: Hidden[list[int]]
    speeds: Hidden[list[Speed]]
    serial: Hidden[int]
    followed: Customer | None
    followed_since: Hidden[float]
    rate: Hidden[float]
    divisor_rate: Hidden[float]
    """What the path earns in each quantum, for the score and for the divisor."""
    doubt: Hidden[float]
    """How much harm the twist has lately done to this path."""
    peak: Hidden[int]
    has_begun: bool
    was_busy: Hidden[bool]
    has_overflowed: Hidden[bool]
    is_at_cut: Hidden[bool]


class Tables(Fixed):
    """A compiled model, as all threads share it."""

    kinds: list[Kind]
    branches: list[Branch]
    aged: int
    """How far on the kind of the same clock lies, if it is started aged."""
    scale: float
    """Quanta in a unit of time."""
    sizes: Ints
    model: int
    handle: "Callable[[Work, Path, int, Timer], int]"
    template: Ints
    groups: int
    group_ends: Ints
    group_words: Ints
    """Where the variables that a guide sees lie. Of a group of several it sees order statistics."""
    summary_handler: int
    counts: int
    features: int
    tallies: int
    tally_features: Ints
    """The features that count clocks, of which a guide sees the logarithm."""
    heads: int
    cells: int
    follow_cell: int
    follow_head: int


class Goal(Fixed):
    """A question, or an easier one on the way to it."""

    on_set: int
    on_customer: int
    sums: int
    sum_ends: Ints
    sum_words: Ints
    thresholds: Ints
    needed: int
    occupants: int
    occupant_words: Ints
    watches_cycles: bool
    ends_when_empty: bool
    horizon: float
    queue: int
    cause: int
    promise: float
    """The time that a stay or a wait should not exceed."""
    deadline: float
    """A followed customer counts at once when it has stayed this long."""
    is_custom: bool
    """Whether the queues are judged by the event's own code. `sum_words` then lists them all."""
    follows: bool
    is_failure_late: bool
    is_once: bool
    marks: int
    mark_values: Floats
    mark_prizes: Floats
    """What a time or a length earns, by how many of the `mark_values` it exceeds."""


class Steering(Fixed):
    """How runs are twisted, cut and split. Threads share it."""

    guide: "Callable[[Work], float]"
    bases: Floats
    floors: Floats
    """For each cell, a constant factor of its multiplier, and the least that the product is."""
    rare_chance: float
    least_chance: float
    least_defence: float
    most_defence: float
    """The bounds on the chance that a tick leaves the clocks untwisted."""
    pace: float
    memory: float
    grid: float
    cut_chance: float
    tick_time: float
    tick_events: int
    tick_surprise: float
    tick_levels: int
    """A tick ends once it has come this much nearer to the set, unless that is 0."""
    ticks_adapt: bool
    """Whether ticks lengthen as a launch goes on, and shorten where few customers are present."""
    low: float
    high: float
    log_worth: float
    salts: Ints
    regimes: int
    regime_keys: Ints
    slots: int
    slot_ends: Floats
    period: float
    log_usual: Floats
    """For each regime and slot of the timetable, and last for any other, the usual ln h."""
    lasting: float
    log_lift: float
    """While a clock is older than `lasting`, unless that is 0, the usual ln h is this much more."""


class Trace(Fixed):
    """The ticks of some runs, for a guide to learn from. See `Ticks`."""

    ticks: int
    room: int
    numbers: Floats
    features: Singles
    entries: int
    entry_room: int
    entry_cells: Ints
    entry_numbers: Singles
    sums: Floats
    touched: int
    touched_cells: Ints


class Work(Fixed):
    """One thread's workspace.

    Attributes:
        path: The present path.
        features: What a guide sees of it. See `Layout`.
        counts: The whole numbers among those, before any transform.
        multipliers: Where a guide writes one for each head. The first is always 1.
        changes: Where a guide may put an address, to steer clocks by laws and not by heads. Two
            floats lie there for each kind: a factor of its hazard, and the address of any `Change`.
        own: The guide's own struct, for it to `view`.
        run: The number of the present run.
        log_weight: Of the present path.
        detour: While it is above 0 the guide may do as it likes, and nothing is learnt or split.
    """

    tables: Tables
    goal: Goal
    steering: Steering
    trace: Trace | None
    event_memo: Memo | None
    model_memo: Memo | None
    guide_memo: Memo | None
    path: Path | None
    features: Singles
    counts: Floats
    multipliers: Singles
    changes: int
    own: int
    run: int
    log_weight: float
    detour: int

    stream: Annotated[Array, np.uint64]
    halt: int
    room: int
    main: int
    copy: int
    stack: int
    stack_end: int
    is_twisting: bool
    handler: int
    end: float
    is_over: bool
    is_inside: bool
    left: float
    length: float
    step_reward: float
    step_divisor: float
    chances: Floats
    waiting: Ints
    waiters: int
    """The customers who began to wait in this event, and may be followed if they still do."""
    score: float
    divisor: float
    log_ratio: float
    log_twist: float
    product: float
    """The ratio of a tick's clocks, were they sure to be twisted: exp(`log_twist`) / `product`."""
    defence: float
    is_defensive: bool
    surprise: float
    events: int
    ticks: int
    last_tick: int
    run_ticks: int
    enough_ticks: int
    cut_short: int
    fired: Ints
    all_fired: Ints
    was_aged: Ints
    firing: int
    touches: Ints
    """How often each kind, and `begin`, has started or changed each other. Last, at a speed."""
    reached: Floats
    """The weight that stopped at each of the goal's sums, at its deadline, and at a loss."""
    reached_now: int
    tick_marks: Floats
    marks: Floats
    climb: float
    away: float
    stratum: int
    oldest: float
    """The greatest age of a clock that has a hazard."""
    is_scripted: bool
    script: Ints
    script_options: Ints
    script_length: int
    script_place: int
    script_chance: float
