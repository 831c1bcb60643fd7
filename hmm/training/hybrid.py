"""A hybrid system: a TDNN learns to tell the tied states of an aligned system apart.

A softmax over distances to one point for each state is the posterior of Gaussians that share a
variance. So the result is an ordinary `AcousticModel`, and the search, rescoring and alignment
need to know nothing of the network.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

from decoding.runtime.blas import one_blas_thread
from decoding.runtime.errors import UsageError
from hmm.acoustic.front_end import FrontEnd
from hmm.acoustic.mixtures import Mixtures
from hmm.acoustic.model import AcousticModel
from hmm.acoustic.tdnn import Tdnn
from hmm.acoustic.tree import Tree
from hmm.alignment.alignment import Alignment
from hmm.features.spec import ENCODER_SHIFT
from hmm.speech import Frames, Speech
from hmm.training.checks import require_some_weight
from hmm.training.clustering import build_tree
from hmm.training.labels import Labels, Weights, self_loops, with_mean_one
from hmm.training.options import TrainOptions
from hmm.training.retraining import AlignedSpeech

_WIDTH, _DELAYS, _DIM = 256, (1, 2, 3), 64
_CHUNKS, _CHUNK_FRAMES = 24, 50  # in a batch
_RATE, _FURTHER_RATE = 2e-3, 1e-3
_WHITENING = 0.5
#: Of the Gaussians. It multiplies the scores by five, to the range of a GMM's on such features.
_VARIANCE = 0.2
_SAMPLED_PIECES = 30

#: Frames (chunks, frames, dim), and for each frame its state and its weight.
Batch = tuple[np.ndarray, np.ndarray, np.ndarray]


def require_torch() -> None:
    if not find_spec("torch"):
        raise UsageError(
            "training a network (epochs above 0) needs torch; install the extra `neural`, with "
            "pip install '.[neural]' in the project's folder"
        )


def with_tdnn(
    model: AcousticModel,
    speech: Speech,
    alignments: Mapping[str, Alignment],
    options: TrainOptions,
    weights: Weights | None = None,
) -> AcousticModel:
    """`model`'s tree, scored by a new network on the features as they are before any projection."""
    rng = np.random.default_rng(options.seed)
    plain = replace(model.front_end, transform=None, gaussianize=False)
    frames = _inputs(speech, plain)

    def drawn(rows: int, columns: int) -> np.ndarray:
        return np.c_[rng.normal(0, (3 * columns) ** -0.5, (rows, columns)), np.zeros(rows)]

    whitening = _whitening(frames)
    layers = [drawn(_WIDTH, frames.dim) @ whitening, *(drawn(_WIDTH, 3 * _WIDTH) for _ in _DELAYS)]
    # Of an encoder's interpolated frames the network needs only every other, and learns from those.
    stride = round(ENCODER_SHIFT / plain.spec.frame_shift) if plain.spec.kind == "encoder" else 1
    tdnn = Tdnn((*layers, drawn(_DIM, _WIDTH)), tuple(stride * delay for delay in _DELAYS))
    start = replace(model, front_end=replace(plain, tdnn=tdnn), unadapted=None)
    means = rng.normal(0, 0.1, (model.tree.size, _DIM))
    return _fitted(start, means, frames, whitening, alignments, weights, options, _RATE)


@one_blas_thread()
def regrow_tdnn(
    model: AcousticModel,
    speech: Speech,
    data: AlignedSpeech,
    options: TrainOptions,
    *,
    structure_weights: Weights | None = None,
    weights: Weights | None = None,
) -> AcousticModel:
    """`hmm.regrow` for a hybrid: a new tree, and the network trained on for half of `epochs`."""
    data, structure_weights = data.weighted(structure_weights)
    data, weights = data.weighted(weights)
    require_some_weight(structure_weights, weights)
    tree = build_tree(
        data.frames,
        data.alignments,
        len(model.phones),
        options.states,
        weights=with_mean_one(structure_weights),
        choices=options.tree_choices,
        rng=np.random.default_rng(options.seed),
    )
    means = _inherited(model, tree, data.alignments)
    start = replace(model, tree=tree, self_loops=self_loops(tree, data.alignments))
    frames = _inputs(speech, replace(model.front_end, tdnn=None))
    options = replace(options, epochs=options.epochs / 2)
    whitening, weights = _whitening(frames), with_mean_one(weights)
    return _fitted(
        start, means, frames, whitening, data.alignments, weights, options, _FURTHER_RATE
    )


def _inherited(model: AcousticModel, tree: Tree, alignments: Mapping[str, Alignment]) -> np.ndarray:
    """For each state of `tree`, the average of the means that its frames had in `model`.

    The frames' own average would not do: a network's outputs lie far beyond their state's mean.
    """
    shared = np.zeros((tree.size, model.tree.size))
    for alignment in alignments.values():
        new, old = (own.states(alignment.contexts()).ravel() for own in (tree, model.tree))
        np.add.at(shared, (new, old), alignment.durations.ravel())
    return shared @ model.mixtures.means / np.maximum(shared.sum(axis=1, keepdims=True), 1)


def _inputs(speech: Speech, front: FrontEnd) -> Frames:
    """What the network sees. An encoder's features are large, and so not copied without need."""
    changes = front.normalize != "none" or front.deltas or front.splice or front.spec.pitch
    return speech.prepare(front) if changes else speech.static


def _fitted(
    model: AcousticModel,
    means: np.ndarray,
    frames: Frames,
    whitening: np.ndarray,
    alignments: Mapping[str, Alignment],
    weights: Weights | None,
    options: TrainOptions,
    rate: float,
) -> AcousticModel:
    from hmm.training.descent import descend

    start = model.front_end.tdnn
    assert start
    stride = math.gcd(*start.delays)
    targets = [_targets(model.tree, Labels.of(s, alignments, weights)) for s in frames.shards]
    counts = 1 + np.sum([np.bincount(found, own, model.tree.size) for found, own in targets], 0)
    priors = counts / counts.sum()
    total = sum(len(own) for own, _ in targets) / stride
    steps = round(options.epochs * total / _CHUNKS / _CHUNK_FRAMES)
    batches = _batches(frames, targets, stride, np.random.default_rng(options.seed))
    dense = replace(start, delays=tuple(delay // stride for delay in start.delays))
    tdnn, means = descend(
        dense, means, priors, whitening, batches, steps=max(steps, 1), rate=rate, seed=options.seed
    )
    tdnn = replace(tdnn, delays=start.delays)
    mixtures = Mixtures.single(means, np.full(means.shape, _VARIANCE))
    return replace(model, mixtures=mixtures, front_end=replace(model.front_end, tdnn=tdnn))


def _targets(tree: Tree, labels: Labels) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's state and weight. One without an alignment has no weight."""
    length, found = labels.shard.offsets[-1], labels.entries(tree.states(labels.contexts))
    states, weights = np.zeros(length, np.int32), np.zeros(length, np.float32)
    states[found.frames], weights[found.frames] = found.states, found.weights
    return states, weights


def _batches(
    frames: Frames,
    targets: list[tuple[np.ndarray, np.ndarray]],
    stride: int,
    rng: np.random.Generator,
) -> Iterator[Batch]:
    """Endless epochs of chunks, each read from its file when it is due."""
    size = min(_CHUNK_FRAMES * stride, max(len(states) for states, _ in targets))
    chunks: list[Batch] = []
    while True:
        places = [
            (index, first)
            for index, (states, _) in enumerate(targets)
            for first in range(rng.integers(size), len(states) - size + 1, size) or (0,)
            if len(states) >= size
        ]
        for index, first in rng.permutation(places).tolist():
            shard, (states, weights) = frames.shards[index], targets[index]
            part = replace(shard, start=shard.start + first, offsets=np.array([0, size]))
            own = slice(first, first + size, stride)
            chunks.append((part.load()[::stride], states[own], weights[own]))
            if len(chunks) == _CHUNKS:
                rows, labels, counts = map(np.stack, zip(*chunks, strict=True))
                yield rows, labels, counts
                chunks = []


def _whitening(frames: Frames) -> np.ndarray:
    """A square matrix on ``[frame, 1]`` that centres frames and evens out their directions."""
    pieces = frames.pieces()
    sampled = pieces[:: len(pieces) // _SAMPLED_PIECES + 1]
    rows = np.concatenate([piece.load()[::3].copy() for piece in sampled])
    spread = rows.std(axis=0) + 1e-3
    values, vectors = np.linalg.eigh(np.cov(rows / spread, rowvar=False))
    gains = (values + 0.05) ** (-_WHITENING / 2)
    gains /= np.sqrt(np.mean(values * gains**2)) + 1e-6
    matrix = np.eye(frames.dim + 1)
    matrix[:-1, :-1] = (vectors * gains) @ vectors.T / spread
    matrix[:-1, -1] = -matrix[:-1, :-1] @ rows.mean(axis=0)
    return matrix
