"""The most probable distinct word sequences of a lattice."""

import math
from dataclasses import dataclass

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.recursions import arc_shares
from decoding.runtime.jit import kernel

#: The budget: nodes times sentences. A larger lattice gets a shorter list.
MOST_PREFIXES = 20_000_000


@dataclass(frozen=True, slots=True)
class Sentences:
    """Sentence ``i``, from the most probable down, is the arcs ``arc[offsets[i]:offsets[i + 1]]``.

    Those are the real words of its best path. `posterior` sums to 1 over the list.
    """

    offsets: np.ndarray
    arc: np.ndarray
    posterior: np.ndarray

    def __len__(self) -> int:
        return len(self.posterior)

    def arcs(self, index: int) -> np.ndarray:
        return self.arc[self.offsets[index] : self.offsets[index + 1]]


def best_sentences(lattice: Lattice, count: int) -> Sentences:
    """Up to `count` sentences. Paths with the same words add their probabilities."""
    return sentences_of_graph(
        lattice.source, lattice.target, lattice.word, arc_shares(lattice)[0], count
    )


def sentences_of_graph(
    source: np.ndarray, target: np.ndarray, word: np.ndarray, shares: np.ndarray, count: int
) -> Sentences:
    """`best_sentences` for arcs that are sorted by target, with their `arc_shares`.

    Each node keeps its `count` most probable prefixes, so the list is exact when the lattice has
    no more sentences than that, and otherwise may miss some of a sentence's minor paths.
    """
    nodes = int(target[-1]) + 1
    count = max(1, min(count, MOST_PREFIXES // nodes))
    size = nodes * count
    score, back = np.empty(size), np.empty((size, 2), np.int32)
    scores = np.log(np.maximum(shares, 1e-300))
    first, last = _prefixes(
        source, target, word, scores, count, np.empty(size, np.uint64), score, np.empty(size), back
    )
    order = first + np.argsort(-score[first:last], kind="stable")
    offsets, arc = _spell(word, back, order)
    posterior = np.exp(score[order] - score[order[0]])
    return Sentences(offsets, arc, posterior / posterior.sum())


@kernel
def _prefixes(
    source: np.ndarray,
    target: np.ndarray,
    word: np.ndarray,
    share: np.ndarray,
    count: int,
    code: np.ndarray,
    score: np.ndarray,
    peak: np.ndarray,
    back: np.ndarray,
) -> tuple[int, int]:
    # A prefix is known by a 64-bit hash of its words. A node's candidates gather in a pool, behind
    # an open hash table; when the pool fills, and at the end, only the best `count` stay.
    # `score` sums over a prefix's paths, and `peak` and `back` belong to the best of them.
    room = 8 * count
    mask = 15
    while mask < 2 * room:
        mask = 2 * mask + 1
    table, stamp, era = np.zeros(mask + 1, np.int64), np.zeros(mask + 1, np.int64), 1
    pool_code, pool_back = np.zeros(room, np.uint64), np.zeros((room, 2), np.int32)
    total, heaviest, scratch = np.zeros(room), np.zeros(room), np.zeros(room)
    starts = np.zeros(target[-1] + 2, np.int64)
    code[0], score[0], peak[0], starts[1], held = 1, 0.0, 0.0, 1, 0
    for arc in range(len(source)):
        for prefix in range(starts[source[arc]], starts[source[arc] + 1]):
            key, value = code[prefix], score[prefix] + share[arc]
            if word[arc]:
                key = (key ^ (key >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15)
                key = (key + np.uint64(word[arc])) * np.uint64(0xBF58476D1CE4E5B9)
            place = np.int64(key >> np.uint64(40)) & mask
            while stamp[place] == era and pool_code[table[place]] != key:
                place = (place + 1) & mask
            if stamp[place] == era:
                item = table[place]
                total[item] = max(total[item], value) + math.log1p(
                    math.exp(-abs(total[item] - value))
                )
            else:
                item, held = held, held + 1
                stamp[place], table[place], pool_code[item] = era, item, key
                total[item], heaviest[item] = value, -math.inf
            if peak[prefix] + share[arc] > heaviest[item]:
                heaviest[item] = peak[prefix] + share[arc]
                pool_back[item, 0], pool_back[item, 1] = prefix, arc
        done = arc + 1 == len(source) or target[arc + 1] != target[arc]
        if held > (count if done else room - count):
            floor = _kth_largest(total, scratch, held, count)
            ties, kept, era = count, 0, era + 1
            for item in range(held):
                ties -= total[item] > floor
            for item in range(held):
                if total[item] > floor or (total[item] == floor and ties > 0):
                    ties -= total[item] == floor
                    pool_code[kept], total[kept], heaviest[kept] = (
                        pool_code[item],
                        total[item],
                        heaviest[item],
                    )
                    pool_back[kept, 0], pool_back[kept, 1] = pool_back[item, 0], pool_back[item, 1]
                    place = np.int64(pool_code[kept] >> np.uint64(40)) & mask
                    while stamp[place] == era:
                        place = (place + 1) & mask
                    stamp[place], table[place] = era, kept
                    kept += 1
            held = kept
        if done:
            first = starts[target[arc]]
            for item in range(held):
                code[first + item], score[first + item] = pool_code[item], total[item]
                peak[first + item] = heaviest[item]
                back[first + item, 0], back[first + item, 1] = (
                    pool_back[item, 0],
                    pool_back[item, 1],
                )
            starts[target[arc] + 1], held, era = first + held, 0, era + 1
    return starts[-2], starts[-1]


@kernel
def _kth_largest(values: np.ndarray, scratch: np.ndarray, size: int, k: int) -> float:
    # Hoare's selection.
    for i in range(size):
        scratch[i] = values[i]
    low, high = 0, size - 1
    while low < high:
        pivot, i, j = scratch[k - 1], low, high
        while i <= j:
            while scratch[i] > pivot:
                i += 1
            while scratch[j] < pivot:
                j -= 1
            if i <= j:
                scratch[i], scratch[j] = scratch[j], scratch[i]
                i, j = i + 1, j - 1
        if j < k - 1:
            low = i
        if k - 1 < i:
            high = j
    return scratch[k - 1]


@kernel
def _spell(
    word: np.ndarray, back: np.ndarray, prefixes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    offsets = np.zeros(len(prefixes) + 1, np.int64)
    for index in range(len(prefixes)):
        prefix, offsets[index + 1] = prefixes[index], offsets[index]
        while prefix:
            offsets[index + 1] += word[back[prefix, 1]] > 0
            prefix = back[prefix, 0]
    arcs = np.zeros(offsets[-1], np.int32)
    for index in range(len(prefixes)):
        prefix, place = prefixes[index], offsets[index + 1]
        while prefix:
            if word[back[prefix, 1]]:
                place -= 1
                arcs[place] = back[prefix, 1]
            prefix = back[prefix, 0]
    return offsets, arcs
