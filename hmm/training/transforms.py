"""Linear transforms of the features: LDA, HLDA, MLLT and fMLLR.

The last three all maximise ``count * log|det A| - sum_i (w_i G_i w_i / 2 - w_i k_i)`` over the
rows ``w_i`` of a matrix, one row at a time (Gales 1998 and 1999), and differ in `G` and `k`.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from decoding.runtime.errors import DataError
from decoding.runtime.jit import lean_kernel
from hmm.acoustic import simd
from hmm.acoustic.front_end import PITCH_COLUMNS, FrontEnd
from hmm.acoustic.mixtures import Mixtures
from hmm.acoustic.model import AcousticModel
from hmm.acoustic.statistics import accumulate
from hmm.acoustic.tree import Tree
from hmm.alignment.alignment import Alignment
from hmm.speech import Frames, Shard
from hmm.training.labels import Labels, Weights, over_shards
from hmm.training.outer_sums import weighted_outer_sums

_MLLT_FRAMES = 30_000  # from each shard
_FMLLR_FRAMES = 15_000  # from each speaker; more do not change the transform
_MIN_FMLLR_FRAMES = 500  # a speaker with less speech needs a prior
_FMLLR_PRIOR = 100  # frames of that prior
_FEWEST_FRAMES = 20  # even with it
_HLDA_PRIOR = 30.0  # frames of the mean covariance added to each class


def estimate_projection(
    front_end: FrontEnd,
    static: Frames,
    alignments: Mapping[str, Alignment],
    tree: Tree,
    dim: int,
    *,
    heteroscedastic: bool,
    weights: Weights | None = None,
) -> FrontEnd:
    """Give `front_end` the LDA or HLDA matrix that best parts the states. Pitch bypasses it."""
    from scipy.linalg import block_diag, eigh

    task = partial(_class_sums, front_end, tree, heteroscedastic)
    parts = iter(over_shards(task, static, alignments, weights))
    counts, sums, scatter = next(parts)
    for part in parts:
        for total, more in zip((counts, sums, scatter), part, strict=True):
            total += more
    means, frames = sums / np.maximum(counts, 1e-10)[:, None], counts.sum()
    if not frames:
        raise DataError("no word with a weight above 0 could be aligned, so there is no speech")
    centre = sums.sum(axis=0) / frames
    between = (means - centre).T * counts @ (means - centre) / frames
    within = (scatter.sum(axis=0) - means.T @ sums) / frames
    # Constant or repeated columns would make this singular.
    within += 1e-6 * (np.diag(np.diag(within)) + 1e-3 * np.eye(len(within)))
    matrix = eigh(between, within)[1][:, ::-1].T
    dim = min(dim, len(matrix))
    if heteroscedastic:
        scatter -= sums[:, :, None] * means[:, None, :] - _HLDA_PRIOR * within
        covariances = scatter / (counts + _HLDA_PRIOR)[:, None, None]
        matrix = _hlda(matrix, covariances, counts / frames, within + between, dim)
    passed = np.eye(PITCH_COLUMNS * front_end.spec.pitch)
    return replace(front_end, transform=block_diag(matrix[:dim], passed))


def _class_sums(
    front_end: FrontEnd, tree: Tree, by_class: bool, labels: Labels
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each state's count and sum, and the sums of outer products, by state or over all."""
    parts = [front_end.apply(s.load(), s.offsets) for s in labels.shard.speakers()]
    dim = parts[0].shape[1] - PITCH_COLUMNS * front_end.spec.pitch
    features = np.concatenate([part[:, :dim] for part in parts])
    del parts
    entries = labels.entries(tree.states(labels.contexts), speech_only=True)
    found = accumulate(Mixtures.blank(tree.size, dim), features, entries)
    order = (
        np.argsort(entries.states, kind="stable") if by_class else np.arange(len(entries.states))
    )
    bounds = np.arange(0, len(order) + 8192, 8192)
    if by_class:
        bounds = np.searchsorted(entries.states[order], np.arange(tree.size + 1))
    scatter = np.zeros((tree.size if by_class else 1, dim, dim))
    for index, (first, stop) in enumerate(pairwise(bounds)):
        rows = order[first:stop]
        scaled = features[entries.frames[rows]] * np.sqrt(entries.weights[rows, None])
        scatter[index * by_class] += scaled.T @ scaled
    return found.occupancy, found.first, scatter


def _hlda(
    matrix: np.ndarray, covariances: np.ndarray, shares: np.ndarray, total: np.ndarray, dim: int
) -> np.ndarray:
    """Kumar's HLDA: kept rows have a variance for each class, the others one for all."""
    size = len(matrix)
    flat = covariances.reshape(len(shares), -1)
    for _ in range(30):
        variances = (matrix[:dim, :, None] * matrix[:dim, None, :]).reshape(dim, -1) @ flat.T
        kept = (shares / variances @ flat).reshape(dim, size, size)
        rest = total / np.einsum("ij,jk,ik->i", matrix[dim:], total, matrix[dim:])[:, None, None]
        matrix = _update_rows(matrix, np.concatenate([kept, rest]), np.zeros((size, size)), 2)
    return matrix


def _update_rows(start: np.ndarray, g: np.ndarray, k: np.ndarray, rounds: int) -> np.ndarray:
    """Maximise the module's objective, with `g` and `k` already divided by the count."""
    matrix, traces = np.array(start, float, order="C"), np.trace(g, axis1=1, axis2=2)
    if not traces.all():  # constant features, which no transform improves
        return matrix
    ridge = 1e-7 * traces[:, None, None] / g.shape[1] * np.eye(g.shape[1])
    inverse = np.ascontiguousarray(np.linalg.inv(matrix[:, : len(matrix)]).T)
    work = np.empty((3, matrix.shape[1]))
    _sweep(matrix, inverse, np.linalg.inv(g + ridge), np.ascontiguousarray(k), rounds, work)
    return matrix


@lean_kernel
def _sweep(
    w: np.ndarray,
    cofactors: np.ndarray,
    g_inverse: np.ndarray,
    k: np.ndarray,
    rounds: int,
    work: np.ndarray,
) -> None:
    # Row i becomes (alpha * c + k_i) / G_i, where c is row i of the square part's inverse
    # transpose and alpha solves alpha * (c . w_i) = 1. The inverse follows by a rank-one update.
    rows, columns = w.shape
    for _ in range(rounds):
        for i in range(rows):
            a = b = 0.0
            for j in range(columns):
                from_c = from_k = 0.0
                for m in range(rows):
                    from_c += g_inverse[i, j, m] * cofactors[i, m]
                for m in range(columns):
                    from_k += g_inverse[i, j, m] * k[i, m]
                work[0, j], work[1, j] = from_c, from_k
                if j < rows:
                    a += from_c * cofactors[i, j]
                    b += from_k * cofactors[i, j]
            alpha = ((b * b + 4 * a) ** 0.5 - b) / (2 * a)
            for j in range(columns):
                w[i, j] = alpha * work[0, j] + work[1, j]
            for j in range(rows):
                cofactors[i, j] *= alpha
            for r in range(rows):
                if r != i:
                    overlap = 0.0
                    for j in range(rows):
                        overlap += cofactors[r, j] * w[i, j]
                    for j in range(rows):
                        cofactors[r, j] -= overlap * cofactors[i, j]


def _sample(
    mixtures: Mixtures, tree: Tree, labels: Labels, features: np.ndarray, limit: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Evenly spread frames of speech, with the mean and precision of each one's best Gaussian."""
    frames, states, weights = labels.entries(tree.states(labels.contexts), speech_only=True)
    chosen = np.flatnonzero(weights)
    if len(chosen) > limit:
        chosen = chosen[np.arange(limit) * len(chosen) // limit]
    vectors, best = features.take(frames[chosen], axis=0), states[chosen]
    means, precisions = mixtures.rounded
    _best_gaussians(mixtures.table, mixtures.offsets, vectors, best)
    return vectors, means.take(best, axis=0), precisions.take(best, axis=0)


@lean_kernel
def _best_gaussians(
    table: np.ndarray, offsets: np.ndarray, x: np.ndarray, states: np.ndarray
) -> None:
    # Replaces each frame's state by that state's most likely Gaussian.
    dim = x.shape[1]
    for t in range(len(x)):
        peak = -np.inf
        for g in range(offsets[states[t]], offsets[states[t] + 1]):
            score, whole = table[g, 2 * dim], dim - dim % simd.LANES
            sums, row = simd.splat(0.0), g * table.shape[1]
            for d in range(0, whole, simd.LANES):
                own = simd.load(x, t * dim + d)
                factor = simd.fma(simd.load(table, row + dim + d), own, simd.load(table, row + d))
                sums = simd.fma(own, factor, sums)
            score += simd.total(sums)
            for d in range(whole, dim):
                score += x[t, d] * (table[g, d] + table[g, np.uint64(dim + d)] * x[t, d])
            if score > peak:
                peak, states[t] = score, g


def update_mllt(
    model: AcousticModel, frames: Frames, alignments: Mapping[str, Alignment]
) -> tuple[AcousticModel, Frames]:
    """Rotate the features so that diagonal Gaussians fit better, and the model with them."""
    task = partial(_mllt_sums, model.mixtures, model.tree)
    g, count = np.zeros((frames.dim,) * 3), 0
    for part, size in over_shards(task, frames, alignments):
        g, count = g + part, count + size
    if count < _MIN_FMLLR_FRAMES:
        return model, frames
    identity = np.eye(frames.dim)
    matrix = _update_rows(identity, g / count, 0 * identity, 40)
    old = model.front_end.transform
    front_end = replace(model.front_end, transform=matrix if old is None else matrix @ old)
    mixtures = replace(model.mixtures, means=model.mixtures.means @ matrix.T)
    rotated = frames.map(partial(_multiply, matrix.astype("f")))
    return replace(model, front_end=front_end, mixtures=mixtures), rotated


def _mllt_sums(mixtures: Mixtures, tree: Tree, labels: Labels) -> tuple[np.ndarray, int]:
    vectors, means, precisions = _sample(mixtures, tree, labels, labels.shard.load(), _MLLT_FRAMES)
    return weighted_outer_sums(vectors - means, precisions), len(vectors)


def _multiply(matrix: np.ndarray, speaker: Shard) -> np.ndarray:
    return speaker.load() @ matrix.T


def adapt_frames(
    model: AcousticModel,
    frames: Frames,
    alignments: Mapping[str, Alignment],
    *,
    rounds: int = 3,
    brief: bool = False,
) -> Frames:
    """Move each speaker's features towards the model by an affine transform (fMLLR).

    A speaker with under five seconds of speech is left as it is or, with `brief`, gets one round
    that is drawn towards no change.
    """
    target = model.adapted_to or model.mixtures
    prior = _expected_sums(target) if brief else None
    return frames.map_with(partial(_adapt, target, model.tree, rounds, prior), alignments)


def _expected_sums(mixtures: Mixtures) -> tuple[np.ndarray, np.ndarray]:
    """`G` and `k` of one frame that the model itself draws, for which no change is best."""
    precisions = (mixtures.weights / mixtures.weights.sum())[:, None] / mixtures.variances
    extended = np.column_stack([mixtures.means, np.ones(len(precisions))])
    g = weighted_outer_sums(extended.astype("f"), precisions.astype("f"))
    columns = np.arange(mixtures.dim)
    g[:, columns, columns] += precisions.T @ mixtures.variances
    return g, (precisions * mixtures.means).T @ extended


def _adapt(
    mixtures: Mixtures,
    tree: Tree,
    rounds: int,
    prior: tuple[np.ndarray, np.ndarray] | None,
    alignments: Mapping[str, Alignment],
    speaker: Shard,
) -> np.ndarray:
    features, labels = speaker.load(), Labels.of(speaker, alignments)
    for _ in range(rounds):
        vectors, means, precisions = _sample(mixtures, tree, labels, features, _FMLLR_FRAMES)
        count = len(vectors)
        if count < (_FEWEST_FRAMES if prior else _MIN_FMLLR_FRAMES):
            break
        extended = np.column_stack([vectors, np.ones(count, "f")])
        g = weighted_outer_sums(extended, precisions)
        k = (means * precisions).T.astype(float) @ extended
        if prior and count < _MIN_FMLLR_FRAMES:
            g, k = g + _FMLLR_PRIOR * prior[0], k + _FMLLR_PRIOR * prior[1]
            count += _FMLLR_PRIOR
        matrix = _update_rows(np.eye(*k.shape), g / count, k / count, 30).astype("f")
        features = features @ matrix[:, :-1].T
        features += matrix[:, -1]
        if len(vectors) < _MIN_FMLLR_FRAMES:  # a second round would count the speech again
            break
    return features
