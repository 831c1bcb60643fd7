"""Exact minimum-Bayes-risk search over the prefixes of a lattice's sentences.

After Goel and Byrne, "Minimum Bayes-risk automatic speech recognition" (2000). The hypotheses are
all of the lattice's sentences; the evidence is the most probable ones.

The lower bound is our own. The evidence's probability is dealt into pairs of distant sentences, and
whatever completes a prefix is at least as far from the two remainders of a pair, taken together, as
they are from each other. That bound anticipates most of the risk still to come.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.sentences import Sentences, best_sentences
from decoding.lattices.union import union
from decoding.methods.nbest import edit_distances, least_risk
from decoding.runtime.jit import kernel
from decoding.text.hypothesis import Hypothesis

#: The search's tables may have this many cells: sentences times their length squared.
_MOST_CELLS = 10_000_000
_ROUNDING = 1e-9


def decode_astar(
    lattices: Sequence[Lattice], weights: Sequence[float], *, size: int, budget: int
) -> Hypothesis:
    """See `search`."""
    lattice = union(lattices, weights)
    words, _ = search(lattice, size, budget)
    return Hypothesis(tuple(lattice.vocabulary[word] for word in words))


def search(lattice: Lattice, size: int, budget: int) -> tuple[tuple[int, ...], bool]:
    """The word ids of least risk against `size` sentences, and whether that was proved.

    After scoring `budget` prefixes, or at once if the sentences are too long, it falls back on
    the best sentence seen, which is never worse than the N-best list's choice.
    """
    sentences = best_sentences(lattice, size)
    offsets, words, posterior = sentences.offsets, lattice.word[sentences.arc], sentences.posterior
    start = least_risk(offsets, words, posterior)
    best = tuple(words[offsets[start] : offsets[start + 1]].tolist())
    width = int(np.diff(offsets).max()) + 1
    if posterior[0] >= 0.5 or len(sentences) * width**2 > _MOST_CELLS:
        return best, bool(posterior[0] >= 0.5)
    distances = edit_distances(offsets, words)
    risk = float(distances[start] @ posterior)
    pairs, mass = _pairs(sentences, distances)
    apart = _suffix_distances(offsets, words, pairs, width)
    graph = _Graph(lattice)
    empty = np.tile(np.arange(width, dtype=np.int16), (len(sentences), 1))
    queue: list[tuple[float, tuple[int, ...], Iterable[int], np.ndarray]] = [(0.0, (), [0], empty)]
    ends = np.arange(len(sentences)), np.diff(offsets)
    while queue and queue[0][0] < risk - _ROUNDING:
        if budget <= 0:
            return best, False
        _, prefix, nodes, rows = heapq.heappop(queue)
        following, is_sentence = graph.leave(nodes)
        if is_sentence and (own := float(rows[ends] @ posterior)) < risk - _ROUNDING:
            best, risk = prefix, own
        for word, targets in following.items():
            longer = np.empty_like(rows)
            bound = _extend(offsets, words, rows, word, longer, pairs, mass, apart)
            budget -= 1
            if bound < risk - _ROUNDING:
                heapq.heappush(queue, (bound, (*prefix, word), targets, longer))
    return best, True


class _Graph:
    """The lattice as a deterministic automaton, whose states are sets of nodes."""

    def __init__(self, lattice: Lattice) -> None:
        order = np.argsort(lattice.source, kind="stable")
        self._first = np.searchsorted(
            lattice.source[order], np.arange(lattice.node_count + 1)
        ).tolist()
        self._arcs = list(
            zip(lattice.word[order].tolist(), lattice.target[order].tolist(), strict=True)
        )
        self._end = lattice.node_count - 1
        self._known: dict[frozenset[int], tuple[dict[int, set[int]], bool]] = {}

    def leave(self, nodes: Iterable[int]) -> tuple[dict[int, set[int]], bool]:
        """The nodes that each next word leads to, and whether the sentence may end here."""
        state = frozenset(nodes)
        if state not in self._known:
            following: dict[int, set[int]] = defaultdict(set)
            seen, waiting = set(state), list(state)
            for node in waiting:
                for word, target in self._arcs[self._first[node] : self._first[node + 1]]:
                    if word:
                        following[word].add(target)
                    elif target not in seen:
                        seen.add(target)
                        waiting.append(target)
            self._known[state] = following, self._end in seen
        return self._known[state]


def _pairs(sentences: Sentences, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs, farthest first, and the probability that each takes from both of its sentences."""
    left, pairs, mass = sentences.posterior.tolist(), [], []
    first, second = np.triu_indices(len(left))
    order = np.argsort(-distances[first, second], kind="stable")
    for i, j in zip(first[order].tolist(), second[order].tolist(), strict=True):
        if left[i] > 0 and left[j] > 0:
            taken = left[i] / 2 if i == j else min(left[i], left[j])
            left[i] -= taken
            left[j] -= taken
            pairs.append((i, j))
            mass.append(taken)
    return np.array(pairs), np.array(mass)


@kernel
def _suffix_distances(
    offsets: np.ndarray, words: np.ndarray, pairs: np.ndarray, width: int
) -> np.ndarray:
    apart = np.zeros((len(pairs), width, width), np.int16)
    for pair in range(len(pairs)):
        a = words[offsets[pairs[pair, 0]] : offsets[pairs[pair, 0] + 1]]
        b = words[offsets[pairs[pair, 1]] : offsets[pairs[pair, 1] + 1]]
        table = apart[pair]
        for i in range(len(a), -1, -1):
            for j in range(len(b), -1, -1):
                if i == len(a) or j == len(b):
                    table[i, j] = len(a) - i + len(b) - j
                else:
                    gap = min(table[i + 1, j], table[i, j + 1]) + 1
                    table[i, j] = min(gap, table[i + 1, j + 1] + (a[i] != b[j]))
    return apart


@kernel
def _extend(
    offsets: np.ndarray,
    words: np.ndarray,
    rows: np.ndarray,
    word: int,
    longer: np.ndarray,
    pairs: np.ndarray,
    mass: np.ndarray,
    apart: np.ndarray,
) -> float:
    # rows[s, i] is the distance from the prefix to the first i words of sentence s. A pair's bound
    # is min over i, j of rows[a, i] + rows[b, j] + apart[i, j], and since a step in i or j changes
    # `apart` by at most 1, only the rows' local minima need trying.
    minima, counts = np.empty(rows.shape, np.int16), np.zeros(len(rows), np.int64)
    for s in range(len(rows)):
        size, old, new = offsets[s + 1] - offsets[s], rows[s], longer[s]
        new[0] = old[0] + 1
        for i in range(size):
            new[i + 1] = min(min(old[i + 1], new[i]) + 1, old[i] + (words[offsets[s] + i] != word))
        for i in range(size + 1):
            if (i == 0 or new[i - 1] >= new[i]) and (i == size or new[i + 1] >= new[i]):
                minima[s, counts[s]] = i
                counts[s] += 1
    bound = 0.0
    for pair in range(len(pairs)):
        a, b, least = pairs[pair, 0], pairs[pair, 1], 1 << 20
        for i in minima[a, : counts[a]]:
            for j in minima[b, : counts[b]]:
                least = min(least, longer[a, i] + longer[b, j] + apart[pair, i, j])
        bound += mass[pair] * least
    return bound
