"""Training on a pretrained encoder's features, which have hundreds of correlated columns.

Diagonal Gaussians cannot start from those, nor from their derivatives. So training starts from
their principal components, and LDA then picks from all the columns, as from spliced cepstra.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from decoding.runtime.errors import UsageError
from decoding.runtime.parallel import parallel_map
from hmm.acoustic.front_end import FrontEnd
from hmm.speech import Shard, Speech
from hmm.training.options import TrainOptions

_COMPONENTS = 64
_FRAME_STEP = 5  # neighbouring frames add little to a covariance


def starting_point(speech: Speech, options: TrainOptions) -> tuple[FrontEnd, TrainOptions]:
    """The front end of the first stages, and `options` as they apply to these features."""
    front_end = FrontEnd(speech.features.spec, speech.features.dim, options.normalize)
    if front_end.spec.kind != "encoder":
        return front_end, options
    if options.projection == "hlda":
        raise UsageError("an encoder's features are too wide for HLDA; use the front end lda")
    front_end = replace(front_end, deltas=0)
    scatter = sum(parallel_map(partial(_scatter, front_end), speech.static.shards))
    components = np.linalg.eigh(scatter)[1][:, ::-1].T[: max(_COMPONENTS, options.dim)]
    # Each frame already holds its context, so none are spliced.
    return replace(front_end, transform=components), replace(options, splice=0)


def _scatter(front_end: FrontEnd, shard: Shard) -> np.ndarray:
    total = np.zeros((shard.dim, shard.dim))
    for speaker in shard.speakers():
        rows = front_end.apply(speaker.load(), speaker.offsets)[::_FRAME_STEP]
        rows = rows - rows.mean(axis=0)
        total += rows.T @ rows
    return total
