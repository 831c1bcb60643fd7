"""An order for one utterance's systems that does not depend on how they were named."""

from collections.abc import Sequence

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.recursions import best_arcs
from decoding.networks.transcripts import distances


def central_first(
    lattices: Sequence[Lattice], weights: Sequence[float]
) -> tuple[list[Lattice], list[float]]:
    """The systems and their weights, in `central_order`."""
    order = central_order(lattices, weights)
    return [lattices[k] for k in order], [weights[k] for k in order]


def central_order(lattices: Sequence[Lattice], weights: Sequence[float]) -> list[int]:
    """Sort by the weighted distance of each system's best path from the others', then by length."""
    paths = best_path_ids(lattices)
    far = (distances(paths) @ np.array(weights)).round(9).tolist()
    return sorted(range(len(paths)), key=lambda k: (far[k], -weights[k], -len(paths[k])))


def best_path_ids(lattices: Sequence[Lattice]) -> list[np.ndarray]:
    """Each lattice's best words, numbered alike."""
    index: dict[str, int] = {}
    paths = []
    for lattice in lattices:
        words = [lattice.vocabulary[w] for w in lattice.word[best_arcs(lattice)].tolist() if w]
        paths.append(np.array([index.setdefault(word, len(index)) for word in words]))
    return paths
