"""The network: from the features of a state to ln h and the logarithm of every multiplier.

It has two hidden layers, and a linear skip to the first row of outputs. Output 0 is ln h, over a
scale. Its weights are rows: first the biases, then the square layers, then two for each input.

The output for the middle band of hazard is 0, and that for each later band is a step from the one
before. So a band that has not been reached yet is steered like the last one that has.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from isframework import Array, Rng, guides
from isframework.compiled import Fixed, Ints, Singles, inline, routine
from isframework_plugins.twisted.rows import (
    WIDTH,
    exponential,
    full,
    greatest,
    least,
    put,
    root,
    row,
)

FIRST, SECOND, OUTPUT_BIASES = 0, 1, 2
"""The rows of the biases."""
HIDDEN_ROWS = 4
"""A pass holds each hidden layer and its slopes, and then the outputs."""

_LEAST, _GREATEST = -12.0, 20.0  # The logarithm of a multiplier.
_MIDDLE_BAND = 3  # Among a clock's heads for bands. It is the hazard from 1/8 to 1/2.


class Network(Fixed):
    """Its numbers, as kernels take them.

    Attributes:
        inputs: How many features it reads. One joins when it has first been seen to vary.
        chosen: Which features those are.
        centres: What is taken from each.
        spreads: What it is then multiplied by.
        blocks: The rows of outputs.
        scale: ln h over output 0.
        mask: Rows with 1 for each head that the network sets, and 0 for the others.
        links: How many heads are steps from a neighbour.
        neighbours: Each of those heads, in order, and after it its neighbour.
    """

    inputs: int
    chosen: Ints
    centres: Singles
    spreads: Singles
    blocks: int
    weights: Singles
    scale: float
    mask: Singles
    links: int
    neighbours: Ints

    @classmethod
    def blank(cls, layout: guides.Layout, twists: bool, rng: Rng) -> "Network":
        """Return one whose outputs are all nearly 0. Unless it `twists`, it only follows."""
        features, heads = layout.features, len(layout.head_names)
        blocks, pairs = math.ceil(heads / WIDTH), []
        mask = aligned(blocks)
        mask.flat[1:heads], mask.flat[layout.tables.follow_head] = twists, 1
        for first in sorted({kind.band_head for kind in layout.kinds} - {0}):
            middle, last = first + _MIDDLE_BAND, first + len(guides.EDGES) - 1 - guides.SHORT_BANDS
            mask.flat[middle] = 0
            pairs += [(head + 1, head) for head in range(middle + 1, last)]
        network = cls(
            chosen=np.zeros(features, dtype=np.int64),
            centres=np.zeros(features, dtype=np.float32),
            spreads=np.ones(features, dtype=np.float32),
            blocks=blocks,
            weights=aligned(OUTPUT_BIASES + blocks + WIDTH * (1 + blocks) + 2 * features),
            scale=2.0,
            mask=mask,
            links=len(pairs),
            neighbours=np.array(pairs, dtype=np.int64).ravel(),
        )
        network.weights[network.middle : network.outer] = rng.uniform(
            -1, 1, (WIDTH, WIDTH)
        ) * math.sqrt(4 / WIDTH)
        network.weights[OUTPUT_BIASES, 0] = -1
        return network

    @property
    def middle(self) -> int:
        return OUTPUT_BIASES + self.blocks

    @property
    def outer(self) -> int:
        return OUTPUT_BIASES + self.blocks + WIDTH

    @property
    def inner(self) -> int:
        return OUTPUT_BIASES + self.blocks + WIDTH * (1 + self.blocks)

    def standardise(self, features: Array, units: Array, rng: Rng) -> None:
        """Centre and scale the inputs for these rows of `features`. The outputs do not change.

        `units` is a change in each feature that is sure to matter little.
        """
        varies = np.ptp(features, axis=0) > 0
        new = np.setdiff1d(np.flatnonzero(varies), self.chosen[: self.inputs])
        joined = slice(self.inputs, self.inputs + len(new))
        self.chosen[joined], self.spreads[joined] = new, 1 / units[new]
        self.inputs += len(new)
        count, sample = (
            self.inputs,
            features[:: 1 + len(features) // 1500, self.chosen[: self.inputs]],
        )
        pairs = self.weights[self.inner : self.inner + 2 * count].reshape(count, 2, WIDTH)
        centres, spreads = (
            sample.mean(axis=0),
            1 / np.maximum(sample.std(axis=0), 0.15 * units[self.chosen[:count]]),
        )
        shifts = (centres - self.centres[:count]) * self.spreads[:count]
        self.weights[[FIRST, OUTPUT_BIASES]] += (shifts[:, None, None] * pairs).sum(axis=0)
        pairs *= (self.spreads[:count] / spreads)[:, None, None]
        size = math.sqrt(9 / max(count, 1)) if joined.start == 0 else 0.1 / math.sqrt(count)
        pairs[joined, 0] = rng.uniform(-size, size, (len(new), WIDTH))
        self.centres[:count], self.spreads[:count] = centres, spreads

    def multiply_value(self, factor: float) -> None:
        """Multiply output 0 by a `factor`."""
        self.weights[OUTPUT_BIASES, 0] *= factor
        self.weights[self.outer : self.outer + WIDTH, 0] *= factor
        self.weights[self.inner + 1 :: 2, 0] *= factor

    def stretch(self, origins: Mapping[int, float], factor: float) -> None:
        """Give at `factor` times the distance of some features from their `origins` what it did."""
        for feature, origin in origins.items():
            for place in np.flatnonzero(self.chosen[: self.inputs] == feature):
                self.centres[place] = origin + (self.centres[place] - origin) * factor
                self.spreads[place] /= factor

    def to_table(self) -> dict[str, Any]:
        count = self.inputs
        return {
            "chosen": self.chosen[:count].tolist(),
            "centres": self.centres[:count].tolist(),
            "spreads": self.spreads[:count].tolist(),
            "weights": self.weights[: self.inner + 2 * count].tolist(),
            "scale": self.scale,
        }

    def restore(self, table: Mapping[str, Any]) -> None:
        """Take on the numbers of `to_table`."""
        self.inputs, self.scale = len(table["chosen"]), table["scale"]
        if not all(0 <= feature < len(self.chosen) for feature in table["chosen"]):
            raise ValueError("it reads a feature that the model lacks")
        for name in ("chosen", "centres", "spreads"):
            getattr(self, name)[: self.inputs] = table[name]
        self.weights[: self.inner + 2 * self.inputs] = table["weights"]


def aligned(rows: int) -> Array:
    """Return this many `rows` of zeros, each on cache lines of its own."""
    memory = np.zeros((rows + 1) * WIDTH, dtype=np.float32)
    return memory[-memory.ctypes.data % 64 // 4 :][: rows * WIDTH].reshape(rows, WIDTH)


@inline
def product(total: Any, numbers: Any, first: int, weights: Any, place: int) -> Any:
    """`total`, plus a row of numbers that begins at `first` times a square of weights."""
    odd = full(0.0)
    for index in range(0, WIDTH, 2):
        total = total + numbers[first + index] * row(weights, place + index)
        odd = odd + numbers[first + index + 1] * row(weights, place + index + 1)
    return total + odd


@inline
def _bend(layer: Any, out: Any, place: int) -> None:
    """A smooth max(a, 0), and its slope."""
    inverse = 1.0 / root(layer * layer + 0.25)
    slope = 0.5 + 0.5 * layer * inverse
    put(out, place, layer * slope + 0.125 * inverse)
    put(out, place + 1, slope)


@routine
def forward(network: Network, features: Any, first: int, inputs: Any, out: Any) -> None:
    """Fill the pass `out` from the features at `first`, and `inputs` with those, scaled."""
    weights, inner = network.weights, network.inner
    layer, skip = row(weights, FIRST), row(weights, OUTPUT_BIASES)
    for index in range(network.inputs):
        value = (
            features[first + network.chosen[index]] - network.centres[index]
        ) * network.spreads[index]
        inputs[index] = value
        layer = layer + value * row(weights, inner + 2 * index)
        skip = skip + value * row(weights, inner + 2 * index + 1)
    _bend(layer, out, 0)
    _bend(product(row(weights, SECOND), out, 0, weights, network.middle), out, 2)
    for block in range(network.blocks):
        start = skip if block == 0 else row(weights, OUTPUT_BIASES + block)
        put(
            out,
            HIDDEN_ROWS + block,
            product(start, out, 2 * WIDTH, weights, network.outer + WIDTH * block),
        )


@inline
def multiply(network: Network, out: Any, multipliers: Any) -> None:
    """Write the multipliers of a pass."""
    for block in range(network.blocks):
        put(multipliers, block, row(out, HIDDEN_ROWS + block) * row(network.mask, block))
    for link in range(0, 2 * network.links, 2):
        multipliers[network.neighbours[link]] += multipliers[network.neighbours[link + 1]]
    for block in range(network.blocks):
        logs = least(greatest(row(multipliers, block), _LEAST), _GREATEST)
        put(multipliers, block, exponential(logs))
