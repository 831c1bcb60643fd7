"""From one speaker's static features to the vectors that a model scores.

The steps, in order: normalise for the speaker, add derivatives or splice, apply a matrix, run a
network, and Gaussianise for the speaker. Pitch is never spliced: it gets two derivatives, last.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from hmm.acoustic.tdnn import Tdnn
from hmm.features.dynamics import add_deltas, splice
from hmm.features.spec import FeatureSpec

Normalization = Literal["none", "mean", "variance"]
PITCH_COLUMNS = 3

_KNOTS = np.linspace(-2.5, 2.5, 21)  # where a speaker's distribution is matched to the normal
_QUANTILE_FRAMES = 20_000  # enough to place those knots


@dataclass(frozen=True, eq=False)
class FrontEnd:
    """What a model expects of its features, and what it does to them."""

    spec: FeatureSpec
    static_dim: int
    normalize: Normalization = "mean"
    deltas: int = 2
    splice: int = 0
    transform: np.ndarray | None = None  # (out, in)
    gaussianize: bool = False
    tdnn: Tdnn | None = None

    def apply(self, static: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Process all of a speaker's frames; utterance ``i`` is ``offsets[i]:offsets[i + 1]``."""
        if self.normalize != "none":
            static = static - static.mean(axis=0, dtype=np.float64).astype(np.float32)
        if self.normalize == "variance":
            static /= np.maximum(static.std(axis=0), 1e-3)
        features = np.concatenate([self._expand(static[a:b]) for a, b in pairwise(offsets)])
        return _gaussianized(features) if self.gaussianize else features

    def _expand(self, static: np.ndarray) -> np.ndarray:
        features = np.ascontiguousarray(static[:, :-1] if self.spec.pitch else static)
        if self.deltas:
            features = add_deltas(features, self.deltas)
        if self.splice:
            features = splice(features, self.splice)
        if self.spec.pitch:
            pitch = add_deltas(np.ascontiguousarray(static[:, -1:]), PITCH_COLUMNS - 1)
            features = np.hstack([features, pitch])
        if self.transform is not None:
            features = features @ self.transform.T.astype("f")
        return self.tdnn.apply(features) if self.tdnn else features


def _gaussianized(features: np.ndarray) -> np.ndarray:
    """Warp each dimension, piecewise linearly, so that it is distributed as a standard normal."""
    from scipy.special import ndtr

    columns = np.ascontiguousarray(features.T)
    sample = np.sort(columns[:, :: len(features) // _QUANTILE_FRAMES + 1], axis=1)
    quantiles = sample[:, (ndtr(_KNOTS) * sample.shape[1]).astype(int)].astype(float)
    # Repeated values (digital silence) would make the warp vertical.
    spread = np.maximum(quantiles[:, -1:] - quantiles[:, :1], 1e-3)
    quantiles += 1e-3 * spread * _KNOTS
    targets = np.concatenate([[_KNOTS[0] - 5], _KNOTS, [_KNOTS[-1] + 5]])
    for column, knots, span in zip(columns, quantiles, spread, strict=True):
        sources = np.concatenate([knots[0] - span, knots, knots[-1] + span])
        column[:] = np.interp(column, sources, targets)
    return np.ascontiguousarray(columns.T)
