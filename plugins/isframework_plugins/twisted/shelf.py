"""States that training has visited, a few of every sort, to explore from."""

import math

import numpy as np

from isframework import guides
from isframework.compiled import Fixed, Floats, Ints, address_of, copy_bytes, routine, uniform

_STAGES, _BINS = 4, 40
_MOST_BYTES = 2**28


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
    memory: Ints
    slot: int
    largest: int

    @classmethod
    def empty(cls, layout: guides.Layout) -> "Shelf":
        """Return one for the states of a `layout`. It has no memory until `make_room`."""
        features, factors = np.array(layout.sorts).T
        return cls(
            sorts=len(features),
            features=features.astype(np.int64),
            origins=np.zeros(len(features)),
            factors=factors.copy(),
            spans=np.ones(2),
            log_weights=np.full(len(features) * _STAGES * _BINS, -np.inf),
            largest=layout.tables.template.nbytes + 2048,
        )

    def make_room(self) -> None:
        """Let each slot hold a state well beyond the largest so far."""
        slot = 8 * min(self.largest // 2, _MOST_BYTES // len(self.log_weights))
        if self.largest > self.slot < slot:
            memory = np.empty((len(self.log_weights), slot // 8), dtype=np.int64)
            if self.slot:
                kept = np.isfinite(self.log_weights)
                memory[kept, : self.slot // 8] = self.memory[kept]
            self.memory, self.slot = memory, slot


@routine
def offer(work: guides.Work, shelf: Shelf) -> None:
    """A state takes the place of another with a chance that rises with its weight."""
    features, path = work.features, work.path
    assert path is not None
    shelf.largest = max(shelf.largest, path.size)
    if path.size > shelf.slot or not path.has_begun:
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
        if shelf.log_weights[place] < needed:
            shelf.log_weights[place] = work.log_weight
            copy_bytes(address_of(shelf.memory) + place * shelf.slot, address_of(path), path.size)
