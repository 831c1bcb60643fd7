"""Minimum Bayes risk over an N-best list, with exact edit distances.

Stolcke, König and Weintraub, "Explicit word error minimization in N-best list rescoring" (1997).
"""

from collections.abc import Sequence

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.paths import path_hypothesis
from decoding.lattices.sentences import best_sentences
from decoding.lattices.union import union
from decoding.runtime.jit import kernel
from decoding.text.hypothesis import Hypothesis

#: The budget: pairs of sentences times their length. Longer sentences get a shorter list.
_MOST_PAIR_WORDS = 20_000_000


def decode_nbest(lattices: Sequence[Lattice], weights: Sequence[float], *, size: int) -> Hypothesis:
    """Of the `size` most probable sentences, the one with the least expected distance to them."""
    lattice = union(lattices, weights)
    sentences = best_sentences(lattice, size)
    best = least_risk(sentences.offsets, lattice.word[sentences.arc], sentences.posterior)
    return path_hypothesis(lattice, sentences.arcs(best))


def least_risk(offsets: np.ndarray, words: np.ndarray, posterior: np.ndarray) -> int:
    """The index of the sentence of least expected edit distance. The first is the most probable."""
    if posterior[0] >= 0.5:  # by the triangle inequality, nothing can beat it
        return 0
    count = min(len(posterior), 1 + int((_MOST_PAIR_WORDS / max(offsets[1], 1)) ** 0.5))
    return int(np.argmin(edit_distances(offsets[: count + 1], words) @ posterior[:count]))


@kernel
def edit_distances(offsets: np.ndarray, words: np.ndarray) -> np.ndarray:
    """The Levenshtein distance between every two of the sentences."""
    # Ukkonen's diagonal method, since the sentences are alike: after e edits, reach[k] is how many
    # words of a can be matched with that many plus k words of b.
    count, centre = len(offsets) - 1, 0
    for index in range(count):
        centre = max(centre, offsets[index + 1] - offsets[index] + 2)
    distance, reach = np.zeros((count, count)), np.zeros(2 * centre + 1, np.int64)
    never = -2 * centre
    for i in range(count):
        a, a_size = offsets[i], offsets[i + 1] - offsets[i]
        for j in range(i):
            b, b_size = offsets[j], offsets[j + 1] - offsets[j]
            edits, goal = -1, b_size - a_size
            reach[centre] = -1
            while edits < abs(goal) or reach[centre + goal] < a_size:
                edits += 1
                if edits:
                    reach[centre - edits] = reach[centre + edits] = never
                reach[centre + edits + 1] = left = never
                for k in range(max(-edits, -a_size), min(edits, b_size) + 1):
                    old = reach[centre + k]
                    row = min(max(old + 1, reach[centre + k + 1] + 1, left), a_size, b_size - k)
                    while (
                        row < a_size and row + k < b_size and words[a + row] == words[b + row + k]
                    ):
                        row += 1
                    reach[centre + k], left = row, old
            distance[i, j] = distance[j, i] = edits
    return distance
