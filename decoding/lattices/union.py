"""Several systems' lattices as one: a common vocabulary, and the weighted union."""

import math
from collections.abc import Sequence

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.recursions import arc_shares
from decoding.runtime.errors import UsageError

Weights = Sequence[float] | None


def system_weights(weights: Weights, count: int) -> list[float]:
    """Check the systems' weights and make them sum to 1. None means equal weights."""
    if count == 0:
        raise UsageError("at least one system is needed")
    if weights is None:
        return [1 / count] * count
    if len(weights) != count:
        raise UsageError(f"{len(weights)} weights for {count} systems; give one for each")
    if not (all(weight >= 0 for weight in weights) and 0 < sum(weights) < math.inf):
        raise UsageError("the systems' weights must be 0 or more, and not all 0")
    return [float(weight / sum(weights)) for weight in weights]


def weighted_systems(
    lattices: Lattice | Sequence[Lattice], weights: Weights
) -> tuple[list[Lattice], list[float]]:
    """The lattices that have any weight, and their weights, which sum to 1."""
    given = [lattices] if isinstance(lattices, Lattice) else lattices
    shares = system_weights(weights, len(given))
    kept = [index for index, share in enumerate(shares) if share > 0]
    return [given[index] for index in kept], [shares[index] for index in kept]


def common_ids(
    words: Sequence[np.ndarray], vocabularies: Sequence[Sequence[str]]
) -> tuple[list[np.ndarray], Sequence[str]]:
    """Renumber arrays of word ids into one vocabulary, at a cost that only their lengths set."""
    if all(vocabulary is vocabularies[0] for vocabulary in vocabularies):
        return list(words), vocabularies[0]
    index = {"": 0}
    renumbered = []
    for ids, vocabulary in zip(words, vocabularies, strict=True):
        used, position = np.unique(ids, return_inverse=True)
        new = [index.setdefault(vocabulary[i], len(index)) if i else 0 for i in used.tolist()]
        renumbered.append(np.array(new, np.int32)[position])
    return renumbered, tuple(index)


def union(lattices: Sequence[Lattice], weights: Sequence[float]) -> Lattice:
    """A lattice in which each system's paths have that system's weight in all.

    After a new start node come each system's nodes in turn, then a new end node. The weights are
    those of `weighted_systems`. A single lattice is returned as it is.
    """
    if len(lattices) == 1:
        return lattices[0]
    ids, vocabulary = common_ids([x.word for x in lattices], [x.vocabulary for x in lattices])
    source: list = []
    target: list = []
    word: list = []
    score: list = []
    ends = [0]
    for lattice, own_ids, weight in zip(lattices, ids, weights, strict=True):
        first = ends[-1] + 1
        source += [[0], lattice.source + first]
        target += [[first], lattice.target + first]
        word += [[0], own_ids]
        score += [[math.log(weight) - arc_shares(lattice)[1]], lattice.log_weights()]
        ends.append(ends[-1] + lattice.node_count)
    clocks = [x.times for x in lattices if x.times is not None]
    times = None
    if len(clocks) == len(lattices):
        times = np.concatenate([[min(c[0] for c in clocks)], *clocks, [max(c[-1] for c in clocks)]])
    exits = len(lattices)
    scores = np.concatenate([*score, [0.0] * exits])
    return Lattice(
        np.concatenate([*source, ends[1:]], dtype=np.int32),
        np.concatenate([*target, [ends[-1] + 1] * exits], dtype=np.int32),
        np.concatenate([*word, [0] * exits], dtype=np.int32),
        scores,
        np.zeros(len(scores)),
        vocabulary,
        times,
    )
