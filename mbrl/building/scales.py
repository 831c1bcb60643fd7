"""Choosing scales and system weights on dev.

Error counts are steps, and a small dev set has lucky dips. So these are coarse grids, and a point
is judged together with its neighbours.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from decoding.lattices.expansion import with_doubt
from decoding.lattices.lattice import Lattice
from decoding.lattices.paths import best_words
from decoding.lattices.scales import Scales
from decoding.methods.table import METHODS
from decoding.networks.combination import combine_networks
from decoding.networks.network import ConfusionNetwork
from decoding.networks.pivot import confusion_network
from decoding.runtime.parallel import parallel_map
from decoding.scoring.counts import count_errors, total_errors
from decoding.systems.deciding import decode_systems
from decoding.text.hypothesis import Hypothesis
from hmm.alignment.forced import Transcripts

_LM_FACTORS = (0.7, 0.85, 1.0, 1.15, 1.35)
_PENALTIES = (-1.4, -0.7, 0.0, 0.7, 1.4)  # steps from the search's own, in units of the LM scale


def choose_scales(
    lattices: Mapping[str, Lattice], references: Transcripts, around: Scales
) -> Scales:
    """The LM scale and word penalty that give the best paths with the fewest errors."""
    from scipy.ndimage import gaussian_filter

    grid = [
        Scales(
            round(factor * around.lm_scale, 2),
            round(around.word_penalty + step * around.lm_scale, 2),
        )
        for factor in _LM_FACTORS
        for step in _PENALTIES
    ]
    pairs = [(lattice, references[name]) for name, lattice in lattices.items()]
    tasks = [pairs[first : first + 32] for first in range(0, len(pairs), 32)]
    errors = np.sum(list(parallel_map(partial(_count, grid), tasks)), axis=0, dtype=float)
    smooth = gaussian_filter(errors.reshape(len(_LM_FACTORS), -1), 0.7, mode="nearest")
    return grid[int(smooth.argmin())]


def _count(grid: Sequence[Scales], pairs: Sequence[tuple[Lattice, Sequence[str]]]) -> list[int]:
    errors = np.zeros(len(grid), int)
    for lattice, reference in pairs:
        paths = best_words(lattice, grid)
        counts = {words: count_errors(reference, words).errors for words in set(paths)}
        errors += [counts[words] for words in paths]
    return errors.tolist()


def choose_weights(
    systems: Sequence[Mapping[str, Lattice]], references: Transcripts, method: str
) -> list[float]:
    """Start from equal weights, and halve or double each in turn where that clearly helps."""

    networks = _networks(systems, references) if method == "cnc" else None

    def errors(weights: Sequence[float]) -> int:
        if networks is not None:
            combined = {name: _combined(own, weights) for name, own in networks.items() if own}
            return total_errors(references, combined).errors
        stored = METHODS[method].as_stored({})  # as the settings that these weights go into mean
        found = decode_systems(
            systems, method, weights=weights, parameters=stored, confidences=False
        )
        return total_errors(references, found).errors

    weights = [1.0] * len(systems)
    fewest = errors(weights)
    for index in range(len(systems) > 2 and -1, len(systems) - 1):
        for factor in (0.5, 2.0):
            tried = list(weights)
            tried[index] *= factor
            # A gain well inside the count's own noise would only fit dev's speakers.
            if (count := errors(tried)) < fewest - 0.2 * fewest**0.5:
                weights, fewest = tried, count
                break
    return [weight / sum(weights) for weight in weights]


def _networks(
    systems: Sequence[Mapping[str, Lattice]], references: Transcripts
) -> dict[str, dict[int, ConfusionNetwork]]:
    """Each utterance's networks by system. They take most of CNC's time, and know no weights."""
    return {
        name: {
            index: confusion_network(with_doubt(system[name]))
            for index, system in enumerate(systems)
            if name in system
        }
        for name in references
    }


def _combined(networks: Mapping[int, ConfusionNetwork], weights: Sequence[float]) -> Hypothesis:
    return combine_networks([*networks.values()], [weights[index] for index in networks]).best()
