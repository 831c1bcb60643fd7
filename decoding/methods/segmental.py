"""Segmental minimum Bayes risk: cut the evidence into pieces, and decode each on its own.

Goel, Kumar and Byrne, "Segmental minimum Bayes-risk decoding for automatic speech recognition"
(2004). Within a piece, the choice is the word string of least expected edit distance among the
most probable ones.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.ordering import relax
from decoding.lattices.recursions import arc_posteriors, best_arcs
from decoding.lattices.sentences import sentences_of_graph
from decoding.methods.nbest import least_risk
from decoding.networks.combination import align_networks, combine_networks
from decoding.networks.edit_statistics import Evidence
from decoding.networks.pivot import confusion_network, pivot_slots
from decoding.text.hypothesis import Hypothesis

_ROUNDING = 1e-9
_START, _END = -1, 2**31 - 1
#: Columns of piece, source, target, word and posterior. Nodes rise from `_START` to `_END`.
_Arcs = tuple[np.ndarray, ...]


def decode_smbr(
    lattices: Sequence[Lattice],
    weights: Sequence[float],
    *,
    cut: str,
    period: int,
    threshold: float,
    size: int,
) -> Hypothesis:
    """Cut at each word of the best path, every `period` words, or at those above `threshold`."""
    evidence = Evidence(lattices, weights)
    lattice = evidence.lattice
    piece = cut_lattice(evidence, cut, period, threshold)
    words = [word for string in _decode_pieces([_pinch(lattice, piece)], size) for word in string]
    return Hypothesis(tuple(lattice.vocabulary[word] for word in words))


def cut_lattice(evidence: Evidence, cut: str, period: int, threshold: float) -> np.ndarray:
    """Each word arc's piece (-1 for the others). Pieces never fall along a path."""
    lattice = evidence.lattice
    posterior, path = arc_posteriors(lattice), best_arcs(lattice)
    path = path[lattice.word[path] > 0]
    # An arc's mean position in the edit alignment stands in for its time. Clustering around the
    # best path then turns those positions into slots that keep every path in order.
    _, position, arc, mass, _ = evidence.votes(lattice.word[path])
    weight = np.bincount(arc, mass, lattice.arc_count)
    place = np.bincount(arc, mass * position, lattice.arc_count) / np.maximum(weight, 1e-300)
    place[path] = 2 * np.arange(len(path)) + 1
    before = np.zeros(lattice.node_count)  # where the arcs that were only ever inserted go
    np.maximum.at(before, lattice.target, place)
    place = np.where(weight > 0, place, before[lattice.source] + 0.5)
    slot, count = pivot_slots(lattice, posterior, (place - 0.5, place + 0.5))
    anchors = slot[path]
    if cut == "confidence":
        pivot_word = np.zeros(count + 1, np.int32)
        pivot_word[anchors] = lattice.word[path]
        agreeing = (slot >= 0) & (lattice.word == pivot_word[slot])
        anchors = anchors[
            np.bincount(slot[agreeing], posterior[agreeing], count)[anchors] > threshold - _ROUNDING
        ]
    edges = anchors[period::period] if cut == "periodic" else np.union1d(anchors, anchors + 1)
    return np.where(slot >= 0, np.searchsorted(edges, slot, side="right"), -1)


def _pinch(lattice: Lattice, piece: np.ndarray) -> _Arcs:
    """Give each piece a graph of its own. An arc across a cut leaves one and enters another."""
    source, target, posterior = lattice.source, lattice.target, arc_posteriors(lattice)
    latest = np.zeros(lattice.node_count)
    np.maximum.at(latest, target, piece)
    relax(source, target, np.zeros(len(source)), latest, np.empty(len(latest), np.int32))
    left, right = latest[source].astype(int), latest[target].astype(int)
    word, crosses = lattice.word * (piece >= 0), left < right
    parts: list[tuple] = [
        (
            np.ones(len(word), bool),
            left,
            source,
            np.where(crosses, _END, target),
            word * (piece == left),
        ),
        ((left < piece) & (piece < right), piece, _START, _END, word),
        (crosses, right, _START, target, word * (piece == right)),
    ]
    rows = [
        [np.broadcast_to(c, len(word))[kept] for c in (*part, posterior)] for kept, *part in parts
    ]
    rows.append(
        [np.array(c) for c in ([0, right[-1]], [_START, target[-1]], [0, _END], [0, 0], [1.0, 1.0])]
    )
    return tuple(np.concatenate(column) for column in zip(*rows, strict=True))


def decode_erover(
    lattices: Sequence[Lattice], weights: Sequence[float], *, threshold: float, size: int
) -> Hypothesis:
    """Align the systems' networks, keep the words above `threshold`, and decode what lies between.

    In a piece, the evidence is each system's own run of slots, so a word string keeps the support
    of the system that said all of it.
    """
    networks = [confusion_network(lattice) for lattice in lattices]
    voted = combine_networks(networks, weights)
    if len(voted) == 0:
        return voted.best()
    top = voted.offsets[:-1]
    is_sure = (voted.word[top] > 0) & (voted.posterior[top] > threshold - _ROUNDING)
    opens = is_sure | np.append(True, is_sure[:-1])
    closes, piece = np.append(opens[1:], True), np.cumsum(opens) - 1
    aligned, parts = align_networks(networks, weights), []
    for index, (network, weight) in enumerate(zip(aligned, weights, strict=True)):
        slot = network.entry_slots()
        node = slot + index * len(network)
        ends = np.where(opens[slot], _START, node), np.where(closes[slot], _END, node + 1)
        parts.append((piece[slot], *ends, network.word, weight * network.posterior))
    words = [word for string in _decode_pieces(parts, size) for word in string]
    return Hypothesis(tuple(voted.vocabulary[word] for word in words))


def _decode_pieces(parts: Sequence[_Arcs], size: int) -> Iterator[list[int]]:
    """The best string of each piece. The mass that never enters a piece says nothing there."""
    piece, source, target, word, mass = (np.concatenate(c) for c in zip(*parts, strict=True))
    count = int(piece.max()) + 1
    passing = 1 - np.bincount(piece, mass * (source == _START), count)
    piece, word = np.append(piece, np.arange(count)), np.append(word, np.zeros(count, int))
    source, target = np.append(source, [_START] * count), np.append(target, [_END] * count)
    mass = np.maximum(np.append(mass, passing), 1e-300)
    # Number all nodes in one rising run, in which each piece has a stretch from start to end.
    keys = np.concatenate(
        [piece.astype(np.int64) * 2**32 + nodes + 1 for nodes in (source, target)]
    )
    source, target = np.split(np.unique(keys, return_inverse=True)[1].astype(np.int32), 2)
    order = np.argsort(target, kind="stable")
    source, target, word = source[order], target[order], word[order].astype(np.int32)
    share = mass[order] / np.bincount(target, mass[order])[target]
    for first, last in pairwise(np.searchsorted(piece[order], np.arange(count + 1)).tolist()):
        words, start = word[first:last], target[first] - 1
        if words.any():
            graph = source[first:last] - start, target[first:last] - start, words, share[first:last]
            strings = sentences_of_graph(*graph, size)
            best = least_risk(strings.offsets, words[strings.arc], strings.posterior)
            yield words[strings.arcs(best)].tolist()
