"""A lattice's best path as words, and pruning."""

from collections.abc import Sequence

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.recursions import best_arcs, best_prefixes, best_suffixes
from decoding.lattices.scales import Scales
from decoding.runtime.errors import UsageError
from decoding.runtime.jit import lean_kernel
from decoding.text.hypothesis import Hypothesis


def is_one_path(lattice: Lattice) -> bool:
    """Whether the lattice is just a transcript."""
    return lattice.arc_count == lattice.node_count - 1


def path_hypothesis(lattice: Lattice, arcs: np.ndarray) -> Hypothesis:
    """The words along a path, with their times and any confidences that the lattice came with."""
    arcs = arcs[lattice.word[arcs] > 0]
    words = tuple([lattice.vocabulary[word] for word in lattice.word[arcs].tolist()])
    times = confidences = None
    if lattice.times is not None:
        begin = np.maximum.accumulate(lattice.times[lattice.source[arcs]])
        end = np.maximum(begin, lattice.times[lattice.target[arcs]])
        times = tuple(zip(begin.tolist(), end.tolist(), strict=True))
    if lattice.confidence is not None:
        confidences = tuple(lattice.confidence[arcs].tolist())
    return Hypothesis(words, times, confidences)


def best_path(lattice: Lattice) -> Hypothesis:
    """The words and times of the most probable path. ``METHODS["map"]`` adds confidences."""
    return path_hypothesis(lattice, best_arcs(lattice))


def best_words(lattice: Lattice, grid: Sequence[Scales]) -> list[tuple[str, ...]]:
    """The words of the best path under each of many scales."""
    factors = np.array([(s.lm_scale, s.word_penalty) for s in grid], float).reshape(-1, 2)
    best = np.full((lattice.node_count, len(grid)), -np.inf)
    entry, paths = np.zeros(best.shape, np.int32), np.empty(best.shape[::-1], np.int32)
    arcs = lattice.source, lattice.target, lattice.word, lattice.acoustic, lattice.lm
    _best_words(*arcs, factors, best, entry, paths)
    found = [tuple(path[1 : path[0] + 1].tolist()) for path in paths]
    spelled = {ids: tuple(lattice.vocabulary[word] for word in ids[::-1]) for ids in set(found)}
    return [spelled[ids] for ids in found]


@lean_kernel
def _best_words(
    source: np.ndarray,
    target: np.ndarray,
    word: np.ndarray,
    acoustic: np.ndarray,
    lm: np.ndarray,
    factors: np.ndarray,
    best: np.ndarray,
    entry: np.ndarray,
    paths: np.ndarray,
) -> None:
    # A row of `paths` gets the number of words, and then the words from last to first.
    for k in range(len(factors)):
        best[0, k] = paths[k, 0] = 0
    for arc in range(len(source)):
        old, new, way = best[source[arc]], best[target[arc]], entry[target[arc]]
        for k in range(len(factors)):
            weight = acoustic[arc] + factors[k, 0] * lm[arc] + factors[k, 1] * (word[arc] > 0)
            way[k] = arc if old[k] + weight > new[k] else way[k]
            new[k] = max(new[k], old[k] + weight)
    for k in range(len(factors)):
        node = len(best) - 1
        while node > 0:
            if word[entry[node, k]]:
                paths[k, 0] += 1
                paths[k, paths[k, 0]] = word[entry[node, k]]
            node = source[entry[node, k]]


def prune(lattice: Lattice, beam: float) -> Lattice:
    """Keep the arcs of the paths whose log weight is within `beam` of the best path's.

    Log weights include the posterior scale, so `beam` means what Kaldi's lattice beam does.
    """
    if not beam >= 0:
        raise UsageError(f"the beam must be 0 or more, not {beam}")
    weights = lattice.log_weights()
    before, after = best_prefixes(lattice, weights)[0], best_suffixes(lattice, weights)
    through = before[lattice.source] + weights + after[lattice.target]
    rounding = 1e-12 * (1 + np.abs(weights).sum())
    kept = np.flatnonzero(through >= before[-1] - beam - rounding)
    return Lattice.from_arcs(
        lattice.source[kept],
        lattice.target[kept],
        lattice.word[kept],
        lattice.acoustic[kept],
        lattice.lm[kept],
        lattice.vocabulary,
        start=0,
        end=lattice.node_count - 1,
        times=lattice.times,
        scales=lattice.scales,
        phones=lattice.phones and lattice.phones.take(kept),
        confidence=None if lattice.confidence is None else lattice.confidence[kept],
    )
