"""New mixtures from statistics: maximum likelihood, MAP, extended Baum-Welch, and splitting."""

import heapq

import numpy as np

from hmm.acoustic.mixtures import Mixtures
from hmm.acoustic.statistics import Statistics

MIN_OCCUPANCY = 3.0  # frames; with fewer, a Gaussian keeps its parameters
_MIN_WEIGHT = 1e-5  # a weight of 0 could never recover, and its logarithm is not finite
_VARIANCE_FLOOR = 0.01  # of the mean variance; stops a Gaussian collapsing onto identical frames
_TINY_VARIANCE = 1e-6  # the floor of a dimension that is constant
_NO_STEP = 1e-7  # a shorter step is rounding error, and has no direction
_MAX_LOG_STEP = 2.0  # a much lengthened step must not collapse a variance


def pseudo_counts(mixtures: Mixtures, frames: np.ndarray | float) -> Statistics:
    """The statistics of `frames` frames drawn from each Gaussian, as a prior for smoothing."""
    counts = np.broadcast_to(frames, mixtures.weights.shape).astype(float)
    first = counts[:, None] * mixtures.means
    return Statistics(counts, first, first * mixtures.means + counts[:, None] * mixtures.variances)


def maximize(
    mixtures: Mixtures,
    statistics: Statistics,
    *,
    prior: Mixtures | None = None,
    tau: float = 0.0,
    variance_tau: float = 0.0,
    min_occupancy: float = MIN_OCCUPANCY,
    keep_weights: bool = True,
) -> Mixtures:
    """The M step: means, variances and mixture weights from (weighted) counts.

    With `tau`, each Gaussian also gets that many frames of its counterpart in `prior` (MAP;
    Gauvain and Lee 1994). With `variance_tau`, each variance gets that many frames of its state's
    mean variance. A Gaussian or a state under `min_occupancy` keeps its parameters; such a
    Gaussian keeps its mixture weight too, unless `keep_weights` is off.
    """
    owners, counts = mixtures.owners, np.maximum(statistics.occupancy, 0)
    if tau:
        prior = prior or mixtures
        statistics = statistics + pseudo_counts(prior, tau)
        counts = counts + tau * np.diff(prior.offsets)[owners] * prior.weights
    seen = (statistics.occupancy >= min_occupancy) & (statistics.occupancy > 0)
    means, variances = _moments(statistics, seen, mixtures)

    # The Gaussians that are free to change share what the others leave of their state's weight.
    free = seen | (not keep_weights)
    totals = mixtures.by_state(counts * free)[owners]
    left = 1 - mixtures.by_state(mixtures.weights * ~free)[owners]
    free &= (totals >= min_occupancy) & (totals > 0)
    weights = _normalised(
        mixtures, np.where(free, left * counts / np.where(free, totals, 1), mixtures.weights)
    )
    if variance_tau:
        pooled = mixtures.by_state(weights[:, None] * variances)[owners]
        variances += (seen * variance_tau / (counts + variance_tau))[:, None] * (pooled - variances)
    return Mixtures(mixtures.offsets, weights, means, _floored(variances, seen, counts))


def extended_baum_welch(
    mixtures: Mixtures,
    numerator: Statistics,
    denominator: Statistics,
    *,
    slowness: float = 2.0,
    weight_smoothing: float | None = None,
) -> Mixtures:
    """One discriminative update of means and variances (Povey 2004).

    Each Gaussian is held to its old parameters by ``max(slowness * denominator count, twice the
    count that keeps its variances positive)`` frames. Add any I-smoothing to `numerator` first.

    With `weight_smoothing`, the frames of I-smoothing in `numerator`, the mixture weights move too.
    Povey's rule for them needs the whole counts, and these have cancelled. So each log weight goes
    up its gradient, divided by the same count as the gradient of its mean.
    """
    difference = numerator - denominator
    count, mean = difference.occupancy[:, None], mixtures.means
    # Around the old mean, the new variance times (count + D) ** 2 is a quadratic in D.
    first = difference.first - count * mean
    second = difference.second - 2 * mean * difference.first + count * mean**2
    a, b, c = mixtures.variances, second + count * mixtures.variances, second * count - first**2
    root = (-b + np.sqrt(np.maximum(b**2 - 4 * a * c, 0))) / (2 * a)
    hold = np.maximum(slowness * denominator.occupancy, 2 * root.max(axis=1))
    smoothed = difference + pseudo_counts(mixtures, hold)
    seen = smoothed.occupancy > 1e-3
    means, variances = _moments(smoothed, seen, mixtures)
    variances = _floored(variances, seen, mixtures.weights)
    weights = mixtures.weights
    if weight_smoothing is not None:
        net = difference.occupancy - weight_smoothing
        gradient = net - weights * mixtures.by_state(net)[mixtures.owners]
        change = np.clip(gradient / np.maximum(smoothed.occupancy, 1), -1, 1)
        weights = _normalised(mixtures, weights * np.exp(change))
    return Mixtures(mixtures.offsets, weights, means, variances)


def distance(old: Mixtures, new: Mixtures) -> float:
    """How far the means have moved: the root mean square, in standard deviations."""
    return float(np.sqrt(np.mean((new.means - old.means) ** 2 / old.variances)))


def with_distance(old: Mixtures, new: Mixtures, wanted: float) -> Mixtures:
    """Shorten or lengthen the step from `old` to `new`, so that the means move as far as `wanted`.

    Variances and weights go along in the logarithm, which keeps them positive.
    """
    found = distance(old, new)
    if found < _NO_STEP:
        return old
    factor = wanted / found

    def along(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return start * np.exp(np.clip(factor * np.log(end / start), -_MAX_LOG_STEP, _MAX_LOG_STEP))

    return Mixtures(
        old.offsets,
        _normalised(old, along(old.weights, new.weights)),
        old.means + factor * (new.means - old.means),
        along(old.variances, new.variances),
    )


def _moments(
    statistics: Statistics, seen: np.ndarray, old: Mixtures
) -> tuple[np.ndarray, np.ndarray]:
    counts = np.where(seen, statistics.occupancy, 1)[:, None]
    means = statistics.first / counts
    variances = statistics.second / counts - means**2
    means[~seen], variances[~seen] = old.means[~seen], old.variances[~seen]
    return means, variances


def _floored(variances: np.ndarray, seen: np.ndarray, counts: np.ndarray) -> np.ndarray:
    mean = counts @ variances / max(counts.sum(), 1e-10)
    floor = np.maximum(_VARIANCE_FLOOR * mean, _TINY_VARIANCE)
    return np.where(seen[:, None], np.maximum(variances, floor), variances)


def _normalised(mixtures: Mixtures, weights: np.ndarray) -> np.ndarray:
    weights = np.maximum(weights, _MIN_WEIGHT)
    return weights / mixtures.by_state(weights)[mixtures.owners]


def split(
    mixtures: Mixtures,
    occupancy: np.ndarray,
    total: int,
    rng: np.random.Generator,
    *,
    min_frames: float = 20.0,
) -> Mixtures:
    """Grow towards `total` Gaussians by splitting the heaviest ones, each at most once.

    States get Gaussians in proportion to the fourth root of their `occupancy` (given for each
    Gaussian), and never so many that one would have under `min_frames`.
    """
    frames, had = mixtures.by_state(occupancy), np.diff(mixtures.offsets)
    limits = np.minimum(2 * had, frames // min_frames).tolist()
    shares, sizes = (np.maximum(frames, 0) ** 0.25).tolist(), had.tolist()
    queue = [(-shares[s] / n, s) for s, n in enumerate(sizes) if n < limits[s]]
    heapq.heapify(queue)
    for _ in range(total - len(occupancy)):
        if not queue:
            break
        _, state = heapq.heappop(queue)
        sizes[state] += 1
        if sizes[state] < limits[state]:
            heapq.heappush(queue, (-shares[state] / sizes[state], state))

    owners = mixtures.owners
    rank = np.empty(len(owners), np.int64)
    rank[np.lexsort((-mixtures.weights, owners))] = (
        np.arange(len(owners)) - mixtures.offsets[owners]
    )
    copies = 1 + (rank < (sizes - had)[owners])
    source = np.repeat(np.arange(len(owners)), copies)
    means, variances = mixtures.means[source], mixtures.variances[source]
    twins = np.flatnonzero(source[1:] == source[:-1])
    shift = 0.1 * np.sqrt(variances[twins]) * rng.standard_normal((len(twins), mixtures.dim))
    means[twins] += shift
    means[twins + 1] -= shift
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    return Mixtures(offsets, (mixtures.weights / copies)[source], means, variances)
