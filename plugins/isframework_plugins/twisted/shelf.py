"""States that training has visited, a few of every sort, to explore from."""

import math

import numpy as np

from isframework import Array, guides
from isframework.compiled import Fixed, Floats, Ints, address_of, copy_bytes, routine, uniform

_STAGES, _BINS = 4, 40
_WORDS = 2**26  # Only those that are used take up memory.


class Shelf(Fixed):
    """Visited states of every sort: one for each value of each feature, at each stage."""

    sorts: int
    features: Ints
    origins: Floats
    factors: Floats
    """A sort's bin is the signed root, or far out the logarithm, of its scaled feature."""
    spans: Floats
    """The distance to the set, and to the deadline, from the usual states."""
    log_weights: Floats
    offsets: Ints
    rooms: Ints
    """For each place, where in `memory` its state lies and how much room it has, in words."""
    memory: Ints
    used: int

    @classmethod
    def empty(cls, layout: guides.Layout) -> "Shelf":
        """Return one for the states of a `layout`."""
        features, factors = np.array(layout.sorts).T
        places = len(features) * _STAGES * _BINS
        return cls(
            sorts=len(features),
            features=features.astype(np.int64),
            origins=np.zeros(len(features)),
            factors=factors.copy(),
            spans=np.ones(2),
            log_weights=np.full(places, -np.inf),
            offsets=np.zeros(places, dtype=np.int64),
            rooms=np.zeros(places, dtype=np.int64),
            memory=np.empty(_WORDS, dtype=np.int64),
        )

    def addresses(self, places: Array) -> Array:
        """Return where the states of these `places` lie. They change as runs are made."""
        return np.asarray(self.memory.ctypes.data + 8 * self.offsets[places])

    def copies(self, places: Array) -> Array:
        """Return the states of these `places`, one a row."""
        rows = np.lib.stride_tricks.sliding_window_view(self.memory, self.rooms[places].max())
        return np.asarray(rows[self.offsets[places]])


@routine
def offer(work: guides.Work, shelf: Shelf) -> None:
    """A state takes the place of another with a chance that rises with its weight."""
    features, path = work.features, work.path
    assert path is not None
    if not path.has_begun:
        return
    left = (
        features[guides.TIME_LEFT] / shelf.spans[1]
        if path.followed is not None
        else features[guides.LEVELS_LEFT] / shelf.spans[0]
    )
    stage = min(max(math.ceil((_STAGES - 1) * (1 - left)), 0), _STAGES - 1)
    point = uniform(work.stream)
    needed = work.log_weight + math.log((1 - point) / (point + 1e-12)) - 3
    for sort in range(shelf.sorts):
        value = (features[shelf.features[sort]] - shelf.origins[sort]) * shelf.factors[sort]
        size = math.sqrt(abs(value)) if value < 290 else 3 * math.log(value)
        bin = min(max(int(8.5 + math.copysign(size, value)), 0), _BINS - 1)
        place = (sort * _STAGES + stage) * _BINS + bin
        if shelf.log_weights[place] < needed and _has_room(shelf, place, path.size // 8):
            shelf.log_weights[place] = work.log_weight
            copy_bytes(
                address_of(shelf.memory) + 8 * shelf.offsets[place], address_of(path), path.size
            )


@routine
def _has_room(shelf: Shelf, place: int, words: int) -> bool:
    """A place that is too small is given a larger one, from the first half of the memory."""
    room = words + words // 2
    if words > shelf.rooms[place] and max(shelf.used, room) < _WORDS / 2 - room:
        shelf.offsets[place], shelf.rooms[place], shelf.used = shelf.used, room, shelf.used + room
    return bool(words <= shelf.rooms[place])
