"""The steps of a jump model at one place, in every mode: what a Hamiltonian is made from."""

import attrs
import numpy as np

from isframework.base.arrays import Array
from isframework.base.errors import NotApplicableError
from isframework.models.jump import JumpModel

MOST_MODES = 200


@attrs.frozen(eq=False)
class LocalSteps:
    """The jumps from fixed queue lengths. Each array has one row a mode, and one column a jump.

    Attributes:
        modes: The coordinates after the queues, one row a mode. A model with none has one mode.
        chances: The probability of each jump.
        moves: What it adds to the queues, which is nothing if it is blocked.
        leads_to: The row of the mode after it.
    """

    modes: Array
    chances: Array
    moves: Array
    leads_to: Array

    @classmethod
    def at(cls, chain: JumpModel, queues: Array, modes: Array) -> "LocalSteps":
        """The steps from these queue lengths, in `modes` and every mode that they lead to."""
        known = {tuple(mode): row for row, mode in enumerate(modes.tolist())}
        while True:
            modes = np.array(list(known), dtype=np.int64).reshape(len(known), modes.shape[1])
            states = np.column_stack([np.tile(queues, (len(modes), 1)), modes]).astype(np.int64)
            chances = chain.probabilities(states)
            targets = np.where(chances[:, :, None] > 0, chain.targets(states), states[:, None])
            after = targets[:, :, chain.nodes :].tolist()
            rows = [[known.setdefault(tuple(mode), len(known)) for mode in row] for row in after]
            if len(known) == len(modes):
                return cls(modes, chances, targets[:, :, : chain.nodes] - queues, np.array(rows))
            if len(known) > MOST_MODES:
                raise NotApplicableError(
                    f"the coordinates after the queues take over {MOST_MODES} values, too many "
                    "for a Hamiltonian. Bound them with `capacity`, or count them among `nodes`."
                )

    def recurrent_modes(self) -> Array:
        """The modes that are never left for good."""
        reach = np.eye(len(self.modes), dtype=bool) | (self.matrix(self.moves[0, 0] * 0) > 0)
        for _ in range(len(self.modes).bit_length()):
            reach = reach @ reach
        modes: Array = self.modes[(reach <= reach.T).all(axis=1)]
        return modes

    def matrix(self, slope: Array) -> Array:
        """E[exp⟨−slope, ΔZ⟩; the next mode], with one row for each present mode."""
        matrix = np.zeros((len(self.modes), len(self.modes)))
        terms = self.chances * np.exp(np.minimum(-(self.moves @ slope), 600))
        np.add.at(matrix, (np.arange(len(matrix))[:, None], self.leads_to), terms)
        return matrix

    def perron(self, slope: Array) -> tuple[float, Array]:
        """The largest eigenvalue of `matrix`, and its right eigenvector, which peaks at 1."""
        values, vectors = np.linalg.eig(self.matrix(slope))
        vector = abs(vectors[:, values.real.argmax()])
        return float(values.real.max()), vector / vector.max()


def reach_of_jumps(chain: JumpModel) -> Array:
    """For each queue, the distance from a boundary at which no jump is blocked by it."""
    reach: Array = abs(chain.vectors[:, : chain.nodes]).max(axis=0).clip(1)
    return reach


def inside(chain: JumpModel, queues: Array) -> Array:
    """The nearest whole queue lengths that are off every boundary, as far as there is room."""
    reach, limits = reach_of_jumps(chain), chain.limits[: chain.nodes]
    nearest: Array = np.minimum(np.maximum(np.rint(queues), reach), (limits - reach).clip(1))
    return nearest.astype(np.int64)
