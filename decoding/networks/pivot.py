"""Confusion networks by clustering arcs around the best path.

After Hakkani-Tür and Riccardi, "A general algorithm for word graph matrix decomposition" (2003),
and Mangu, Brill and Stolcke, "Finding consensus in speech recognition" (2000). The best path's
words found the first slots. The other arcs follow in order of posterior, and each joins the most
similar slot that keeps every path in order, or founds a new one.
"""

from collections.abc import Sequence

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.recursions import arc_posteriors, best_arcs
from decoding.lattices.union import Weights, union, weighted_systems
from decoding.networks.edit_statistics import ibr_network
from decoding.networks.network import ConfusionNetwork, arc_spans, gather_network
from decoding.runtime.jit import kernel

#: Arcs with a lower posterior are left out; their mass goes to the empty word.
NEGLIGIBLE = 1e-9
_ARCS_IN_CACHE, _UNLIKELY = 1 << 15, 0.01
_PADDING = 1e-3  # seconds, so that a word of no duration still overlaps something


def confusion_network(
    lattices: Lattice | Sequence[Lattice], weights: Weights = None
) -> ConfusionNetwork:
    """The confusion network of a lattice, or of the weighted union of several.

    Without times, the slots are the positions of iterative Bayes-risk decoding. A lattice that is
    a row of slots already keeps them.
    """
    lattices, weights = weighted_systems(lattices, weights)
    lattice = union(lattices, weights)
    is_row = bool((lattice.target - lattice.source == 1).all())
    if lattice.times is None and not is_row:
        return ibr_network(lattices, weights)
    posterior = arc_posteriors(lattice)
    if is_row:
        used = np.bincount(lattice.source, lattice.word > 0) > 0
        slot, count = (np.cumsum(used, dtype=np.int32) - 1)[lattice.source], int(used.sum())
    else:
        slot, count = pivot_slots(lattice, posterior)
    return gather_network(
        count, slot, lattice.word, posterior, lattice.vocabulary, *arc_spans(lattice)
    )


def pivot_slots(
    lattice: Lattice, posterior: np.ndarray, spans: tuple[np.ndarray, np.ndarray] | None = None
) -> tuple[np.ndarray, int]:
    """Each arc's slot (-1 for empty and negligible arcs), and the number of slots.

    `spans` gives each arc a begin and an end to go by, in place of its times.
    """
    begin, end = spans or arc_spans(lattice)
    assert begin is not None and end is not None
    pivot = best_arcs(lattice)
    pivot = pivot[lattice.word[pivot] > 0]
    waiting = (lattice.word > 0) & (posterior > NEGLIGIBLE)
    waiting[pivot] = False
    others = np.flatnonzero(waiting)
    # Taking a long run of equal posteriors from left to right would make the propagation of
    # bounds quadratic, so ties are scattered.
    scatter = 1 + 1e-7 * (others * 0.6180339887 % 1)
    others = others[np.argsort(-posterior[others] * scatter)]
    if lattice.arc_count > _ARCS_IN_CACHE:
        # The many unlikely arcs of a long lattice go a stretch at a time, to stay in the cache.
        stretch = np.where(posterior[others] < _UNLIKELY, others // _ARCS_IN_CACHE, -1)
        others = others[np.argsort(stretch, kind="stable")]
    order = np.concatenate((pivot, others), dtype=np.int32)
    begin, end = begin - _PADDING, np.maximum(begin, end) + _PADDING
    slot = np.full(lattice.arc_count, -1, np.int32)
    count = _cluster(
        lattice.source,
        lattice.target,
        lattice.word,
        begin,
        end,
        order,
        len(pivot),
        slot,
        np.zeros((2, lattice.node_count + lattice.arc_count), np.int32),
        np.zeros((3, lattice.node_count), np.int32),
        np.zeros((3, len(order) + 2), np.int32),
        np.zeros(len(order) + 2),
        np.zeros(lattice.arc_count, np.int32),
    )
    return slot, count


@kernel
def _cluster(
    source: np.ndarray,
    target: np.ndarray,
    word: np.ndarray,
    begin: np.ndarray,
    end: np.ndarray,
    order: np.ndarray,
    pivots: int,
    slot: np.ndarray,
    adjacent: np.ndarray,
    by_node: np.ndarray,
    by_slot: np.ndarray,
    key: np.ndarray,
    next_member: np.ndarray,
) -> int:
    # Slots form a linked list between the sentinels 0 and 1, with rising keys. bound[0, n] is the
    # last slot used by an arc before node n, and bound[1, n] the first used by an arc after it. An
    # arc may take any slot strictly between the bounds of its two ends.
    nodes, bound, stack = by_node.shape[1], by_node, by_node[2]
    following, founder, members = by_slot[0], by_slot[1], by_slot[2]
    for arc in range(len(source)):  # linked lists of the arcs that leave (0) and enter (1) a node
        for side in range(2):
            node = target[arc] if side else source[arc]
            adjacent[side, nodes + arc], adjacent[side, node] = adjacent[side, node], nodes + arc
    for node in range(nodes):
        bound[1, node] = 1
    following[0], key[1], count = 1, pivots + 1.0, 2
    for step in range(len(order)):
        arc = order[step]
        low, high = bound[0, source[arc]], bound[1, target[arc]]
        chosen, best, known, before = 0, 0.0, False, low
        if step < pivots:
            before = count - 1 if step else 0
        candidate = high if step < pivots else following[low]
        while candidate != high:
            model = founder[candidate]
            if begin[model] + end[model] <= begin[arc] + end[arc]:
                before = candidate
            score, same, member = _overlap(begin, end, arc, model), False, members[candidate]
            while member and not same:
                if word[member - 1] == word[arc]:
                    same = True
                    score += 2 * _overlap(begin, end, arc, np.int32(member - 1))
                member = next_member[member - 1]
            if score > best:
                chosen, best, known = candidate, score, same
            candidate = following[candidate]
        if chosen == 0:
            if key[following[before]] - key[before] < 1e-6:
                _rank(following, key)
            chosen, count = count, count + 1
            middle = (key[before] + key[following[before]]) / 2
            key[chosen] = step + 1.0 if step < pivots else middle
            founder[chosen], following[chosen], following[before] = arc, following[before], chosen
        if not known:
            next_member[arc], members[chosen] = members[chosen], arc + 1
        slot[arc] = chosen
        if step == pivots - 1:
            for a in range(len(source)):
                latest = slot[a] if slot[a] > 0 else bound[0, source[a]]
                if key[latest] > key[bound[0, target[a]]]:
                    bound[0, target[a]] = latest
            for a in range(len(source) - 1, -1, -1):
                earliest = slot[a] if slot[a] > 0 else bound[1, target[a]]
                if key[earliest] < key[bound[1, source[a]]]:
                    bound[1, source[a]] = earliest
        for side in range(2 if step >= pivots else 0):
            far_end, sign = (source, -1.0) if side else (target, 1.0)
            depth, item = 0, nodes + arc
            while item:
                node = far_end[item - nodes]
                if sign * (key[chosen] - key[bound[side, node]]) > 0:
                    bound[side, node], stack[depth] = chosen, node
                    depth += 1
                item = 0 if item == nodes + arc else adjacent[side, item]
                while item == 0 and depth:
                    depth -= 1
                    item = adjacent[side, stack[depth]]
    _rank(following, key)
    for arc in order:
        slot[arc] = key[slot[arc]] - 1
    return count - 2


@kernel
def _overlap(begin: np.ndarray, end: np.ndarray, a: np.int32, b: np.int32) -> float:
    shared = (end[a] if end[a] < end[b] else end[b]) - (
        begin[a] if begin[a] > begin[b] else begin[b]
    )
    return shared / (end[a] - begin[a] + end[b] - begin[b]) if shared > 0 else 0.0


@kernel
def _rank(following: np.ndarray, key: np.ndarray) -> None:
    current = 0
    while current != 1:
        key[following[current]] = key[current] + 1
        current = following[current]
