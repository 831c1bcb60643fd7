"""The HMM of one transcript: all pronunciations, optional silence, cross-word context."""

from typing import NamedTuple

import numpy as np

from decoding.runtime.jit import lean_kernel
from hmm.acoustic.model import SILENCE_LOOP, AcousticModel
from hmm.acoustic.tree import BEGIN, END, SILENCE
from hmm.language.lexicon import Pronunciations


class Graph(NamedTuple):
    """Phones in context, in topological order. Phone ``n`` has graph states ``3n`` and on."""

    contexts: np.ndarray  # (phones, 4): phone, left, right, position
    words: np.ndarray  # the index in the transcript of each phone's word; -1 for silence
    states: np.ndarray  # the tied state of each graph state
    bounds: np.ndarray  # graph state s is entered by arcs bounds[s]:bounds[s + 1]
    sources: np.ndarray
    scores: np.ndarray
    reach: np.ndarray  # one frame on, paths in states up to s are in states below reach[s]
    starts: np.ndarray  # the score of starting in each state
    finals: np.ndarray  # the score of ending in each state


def build_graph(model: AcousticModel, lexicon: Pronunciations, words: np.ndarray) -> Graph:
    """The graph of a transcript, given as word numbers. It may be empty."""
    nodes, edges = _phones_in_context(lexicon, words, len(model.phones))
    # Copies, as a view of one row would be contiguous and have the kernels compiled a second time
    contexts, states = nodes[:, :4].copy(), model.tree.states(nodes[:, :4]).ravel()
    size, arcs = len(states), 5 * len(nodes) + len(edges) + len(words) + 1
    graph = Graph(
        contexts,
        nodes[:, 4].copy(),
        states,
        bounds=np.zeros(size + 1, np.int64),
        sources=np.empty(arcs, np.int64),
        scores=np.empty(arcs),
        reach=np.zeros(size, np.int64),
        starts=np.empty(size),
        finals=np.empty(size),
    )
    _link(nodes, edges, model.transitions, graph)
    return graph


@lean_kernel
def _link(nodes: np.ndarray, edges: np.ndarray, transitions: np.ndarray, graph: Graph) -> None:
    # Fills in the arcs, given `edges` in order of their target. A state is entered by its own
    # loop, then from the state or the phones before it, and last, in a pause, from the pause's end.
    arc = edge = 0
    for s in range(len(graph.states)):
        node, first = s // 3, arc
        graph.sources[arc], arc = s, arc + 1
        if s % 3:
            graph.sources[arc], arc = s - 1, arc + 1
        while edge < len(edges) and edges[edge, 1] == node:
            graph.sources[arc], arc, edge = 3 * edges[edge, 0] + 2, arc + 1, edge + 1
        if s % 3 == 0 and nodes[node, 4] < 0:
            graph.sources[arc], arc = s + 2, arc + 1
        for own in range(first, arc):
            source = graph.sources[own]
            graph.scores[own] = transitions[graph.states[source], int(source != s)]
            graph.scores[own] += SILENCE_LOOP * (source > s)
            graph.reach[source] = max(graph.reach[source], s + 1)
        graph.bounds[s + 1] = arc
        graph.starts[s] = 0 if s % 3 == 0 and nodes[node, 5] & BEGIN else -np.inf
        ends = s % 3 == 2 and nodes[node, 5] & END
        graph.finals[s] = transitions[graph.states[s], 1] if ends else -np.inf
    for s in range(1, len(graph.states)):
        graph.reach[s] = max(graph.reach[s], graph.reach[s - 1])


def _phones_in_context(
    lexicon: Pronunciations, words: np.ndarray, phones: int
) -> tuple[np.ndarray, np.ndarray]:
    neighbours = np.empty((2, phones), bool)  # those that may come before and after a word
    capacity = 64 * (len(words) + 1)
    while True:
        nodes, edges = np.empty((capacity, 6), np.int32), np.empty((2 * capacity, 2), np.int32)
        node_count, edge_count = _expand(lexicon, words, neighbours, nodes, edges)
        if node_count >= 0:
            return nodes[:node_count], edges[:edge_count]
        capacity *= 4


@lean_kernel
def _expand(
    lexicon: Pronunciations,
    words: np.ndarray,
    neighbours: np.ndarray,
    nodes: np.ndarray,
    edges: np.ndarray,
) -> tuple[int, int]:
    # A row of `nodes` is phone, left, right, position, word, and whether the utterance may begin
    # or end there. Returns (-1, -1) if the arrays are too small.
    variants, offsets, phones = lexicon.variants, lexicon.offsets, lexicon.phones
    kinds = neighbours.shape[1]
    count = links = previous = 0  # the previous word's nodes start at `previous`
    for i in range(len(words) + 1):
        if count + 1 > len(nodes) or links + count - previous > len(edges):
            return -1, -1
        pause = count
        for field in range(4):
            nodes[pause, field] = SILENCE
        nodes[pause, 4], nodes[pause, 5] = -1, BEGIN * (i == 0) + END * (i == len(words))
        count += 1
        for n in range(previous, pause):
            if nodes[n, 3] & END and nodes[n, 2] == SILENCE:
                edges[links, 0], edges[links, 1] = n, pause
                links += 1
        if i == len(words):
            break

        for phone in range(kinds):
            neighbours[0, phone] = neighbours[1, phone] = phone == SILENCE
        if i > 0:
            for v in range(variants[words[i - 1]], variants[words[i - 1] + 1]):
                neighbours[0, phones[offsets[v + 1] - 1]] = True
        if i + 1 < len(words):
            for v in range(variants[words[i + 1]], variants[words[i + 1] + 1]):
                neighbours[1, phones[offsets[v]]] = True

        for v in range(variants[words[i]], variants[words[i] + 1]):
            before, after = previous, pause + 1  # the nodes that may lead into the next phone
            for at in range(offsets[v], offsets[v + 1]):
                begins, ends, first = at == offsets[v], at == offsets[v + 1] - 1, count
                for left in range(kinds):
                    if not (neighbours[0, left] if begins else left == phones[at - 1]):
                        continue
                    for right in range(kinds):
                        if not (neighbours[1, right] if ends else right == phones[at + 1]):
                            continue
                        if count + 1 > len(nodes) or links + after - before > len(edges):
                            return -1, -1
                        nodes[count, 0], nodes[count, 1], nodes[count, 2] = phones[at], left, right
                        nodes[count, 3], nodes[count, 4] = BEGIN * begins + END * ends, i
                        nodes[count, 5] = BEGIN * (begins and i == 0) + END * (
                            ends and i == len(words) - 1
                        )
                        for n in range(before, after):
                            fits = nodes[n, 3] & END != 0 and nodes[n, 2] == phones[at]
                            if not begins or (nodes[n, 0] == left and (fits or n == pause)):
                                edges[links, 0], edges[links, 1] = n, count
                                links += 1
                        count += 1
                before, after = first, count
        previous = pause + 1
    return count, links
