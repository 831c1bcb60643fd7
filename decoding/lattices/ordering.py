"""Putting an arbitrary graph's nodes in topological order, and sweeping along it."""

import numpy as np

from decoding.runtime.errors import DataError
from decoding.runtime.jit import lean_kernel


def sort_graph(
    source: np.ndarray,
    target: np.ndarray,
    possible: np.ndarray,
    node_count: int,
    start: int,
    end: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Number the nodes in topological order, and sort the `possible` arcs by their new targets.

    Returns each node's new number (-1 if no complete path goes through it), the arcs that remain,
    and their new sources and targets.
    """
    place = np.full(node_count, -1, np.int32)
    by_node, sibling = np.zeros((4, node_count + 1), np.int32), np.empty(len(source) + 1, np.int32)
    if not _number(source, target, possible, start, end, place, by_node[:3], sibling):
        raise DataError("the lattice has a cycle")
    if place[start] < 0:
        raise DataError("the lattice has no complete path from its start to its end")
    arcs, tails, heads = (
        np.empty(len(source), np.int64),
        np.empty_like(source),
        np.empty_like(source),
    )
    count = _sort_arcs(source, target, possible, place, by_node[3], arcs, tails, heads)
    return place, arcs[:count], tails[:count], heads[:count]


def node_times(source: np.ndarray, target: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """Each node's time from the durations of the arcs, which are sorted by target."""
    times = np.zeros(target[-1] + 1)
    relax(source, target, durations, times, np.empty(len(times), np.int32))
    return times.round(6)


@lean_kernel
def relax(
    source: np.ndarray, target: np.ndarray, weight: np.ndarray, best: np.ndarray, entry: np.ndarray
) -> None:
    """Raise `best` to the heaviest path into each node, and note its last arc in `entry`."""
    for arc in range(len(source)):
        score = best[source[arc]] + weight[arc]
        if score > best[target[arc]]:
            best[target[arc]], entry[target[arc]] = score, arc


@lean_kernel
def _number(
    source: np.ndarray,
    target: np.ndarray,
    possible: np.ndarray,
    start: int,
    end: int,
    place: np.ndarray,
    by_node: np.ndarray,
    sibling: np.ndarray,
) -> bool:
    # Depth-first search. Nodes finish in reverse topological order, by which time we know whether
    # they reach the end.
    unseen, is_open, dead, alive = 0, 1, 2, 3
    # `next_arc` and `sibling` are linked lists of each node's leaving arcs, counted from 1.
    state, next_arc, stack = by_node[0], by_node[1], by_node[2]
    for arc in range(len(source)):
        if possible[arc]:
            sibling[arc + 1] = next_arc[source[arc]]
            next_arc[source[arc]] = arc + 1
    stack[0], state[start] = start, is_open
    depth, finished = 0, 0
    while depth >= 0:
        node = stack[depth]
        if next_arc[node] == 0:
            depth -= 1
            state[node] = dead
            if node == end or place[node] == 0:
                state[node], place[node] = alive, finished
                finished += 1
            continue
        after = target[next_arc[node] - 1]
        if state[after] == is_open:
            return False
        if state[after] == unseen:
            depth += 1
            stack[depth], state[after] = after, is_open
            continue
        if state[after] == alive:
            place[node] = 0
        next_arc[node] = sibling[next_arc[node]]
    for node in range(len(place)):
        if state[node] == alive:
            place[node] = finished - 1 - place[node]
    return True


@lean_kernel
def _sort_arcs(
    source: np.ndarray,
    target: np.ndarray,
    possible: np.ndarray,
    place: np.ndarray,
    first: np.ndarray,
    arcs: np.ndarray,
    tails: np.ndarray,
    heads: np.ndarray,
) -> int:
    # A counting sort: the first pass counts, and the second fills.
    for arc in range(len(source)):
        if possible[arc] and place[source[arc]] >= 0 and place[target[arc]] >= 0:
            first[place[target[arc]] + 1] += 1
    for node in range(len(place)):
        first[node + 1] += first[node]
    for arc in range(len(source)):
        tail, head = place[source[arc]], place[target[arc]]
        if possible[arc] and tail >= 0 and head >= 0:
            arcs[first[head]], tails[first[head]], heads[first[head]] = arc, tail, head
            first[head] += 1
    return first[-1]
