"""A small time-delay network, as the last stage of a front end. Running it needs only numpy.

An affine layer is followed by residual blocks, each of which sees three frames, and by an affine
layer to a few dimensions. `hmm.training.hybrid` trains one.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Tdnn:
    """Each of `layers` is a float32 (out, in + 1) matrix, whose last column is its bias.

    Block ``i`` has ``layers[i + 1]``, and sees the frames ``delays[i]`` before and after its own.
    """

    layers: tuple[np.ndarray, ...]
    delays: tuple[int, ...]

    @property
    def dim(self) -> int:
        return len(self.layers[-1])

    def fits(self, dim: int) -> bool:
        """Whether its layers fit each other, and frames of `dim` columns."""
        if len(self.layers) != len(self.delays) + 2 or any(own.ndim != 2 for own in self.layers):
            return False
        width = len(self.layers[0])
        blocks = [(width, 3 * width + 1)] * len(self.delays)
        shapes = [(width, dim + 1), *blocks, (self.dim, width + 1)]
        return [own.shape for own in self.layers] == shapes and min(self.delays, default=1) > 0

    def apply(self, frames: np.ndarray) -> np.ndarray:
        """One utterance's (frames, in) to (frames, dim). Blocks see zeros beyond its ends."""
        states = _affine(self.layers[0], frames)
        for layer, delay in zip(self.layers[1:-1], self.delays, strict=True):
            own, seen = _normalized(states), np.zeros((len(states), 3, len(layer)), np.float32)
            seen[delay:, 0], seen[:, 1], seen[:-delay, 2] = own[:-delay], own, own[delay:]
            states += np.maximum(_affine(layer, seen.reshape(len(seen), 3 * len(layer))), 0)
        return _affine(self.layers[-1], _normalized(states))


def _affine(layer: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return rows @ layer[:, :-1].T + layer[:, -1]


def _normalized(rows: np.ndarray) -> np.ndarray:
    rows = rows - rows.mean(axis=1, keepdims=True)
    return rows / np.sqrt((rows * rows).mean(axis=1, keepdims=True) + np.float32(1e-5))
