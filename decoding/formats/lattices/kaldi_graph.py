"""What Kaldi's text and binary lattices share: from a table of arcs to a `Lattice`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from decoding.formats.lattices.nbest import join_numbered_paths
from decoding.formats.source import Source
from decoding.lattices.lattice import Lattice
from decoding.runtime.errors import DataError, warn_about

FINAL = -1


@dataclass(frozen=True, slots=True)
class KaldiArcs:
    """One lattice as Kaldi stores it. A final weight is an arc whose target is `FINAL`.

    Attributes:
        graph, acoustic: Costs, which are negated natural logs.
        frames: The number of transition ids.
        compact: False if there is an arc for each frame.
    """

    start: int
    source: np.ndarray
    target: np.ndarray
    word: np.ndarray
    graph: np.ndarray
    acoustic: np.ndarray
    frames: np.ndarray
    vocabulary: Sequence[str]
    compact: bool = True


def start_state(source: np.ndarray, target: np.ndarray) -> int:
    """Kaldi prints the start state first, and that is state 0 unless the lines have been sorted."""
    if len(source) == 0 or source[0] == 0 or (0 in source and 0 not in target):
        return 0
    return int(source[0])


def kaldi_lattices(
    source: Source, entries: Iterable[tuple[str, int | None, KaldiArcs]]
) -> Iterator[tuple[str, Lattice]]:
    """Turn each (id, line, arcs) into a lattice, and warn about what deserves it."""
    lattices, empty, unaligned, records = [], [], [], 0
    for key, line, arcs in entries:
        records += 1
        if len(arcs.source) == 0:
            empty.append(key)
            lattices.append((key, Lattice.from_words(())))
            continue
        with source.skipping(key, line), np.errstate(invalid="ignore"):  # NaNs get an error
            lattice = _lattice(arcs if arcs.compact else _join_frames(arcs), source.frame_shift)
            if arcs.compact and lattice.times is not None and arcs.word[arcs.frames == 0].any():
                unaligned.append(key)
            lattices.append((key, lattice))
    source.settle(max(records, source.records), lattices=True)
    warn_about(f"{source.path}: empty lattices, read as utterances without words", empty)
    warn_about(
        f"{source.path}: lattices whose times are not word boundaries (run Kaldi's "
        "lattice-align-words first, or use a method that needs no times, such as ibr)",
        unaligned,
    )
    return join_numbered_paths(lattices)


def _lattice(arcs: KaldiArcs, frame_shift: float) -> Lattice:
    finals = np.flatnonzero(arcs.target == FINAL)
    if len(finals) == 0:
        raise DataError("the lattice has no complete path: no state is final")
    end = int(max(arcs.source.max(), arcs.target.max(), arcs.start)) + 1
    target = arcs.target.copy()
    target[finals] = end
    last = finals[0]
    if len(finals) == 1 and not (arcs.graph[last] or arcs.acoustic[last] or arcs.frames[last]):
        end = int(arcs.source[last])  # a lone final state of no cost is the end already
    return Lattice.from_arcs(
        arcs.source,
        target,
        arcs.word,
        -arcs.acoustic,
        -arcs.graph,
        arcs.vocabulary,
        start=arcs.start,
        end=end,
        durations=arcs.frames * frame_shift if arcs.frames.any() else None,
    )


def _join_frames(arcs: KaldiArcs) -> KaldiArcs:
    """Merge each unbranching run of wordless arcs into the arc before it, as Kaldi compacts."""
    states, numbers = np.unique(np.append(arcs.source, arcs.target), return_inverse=True)
    tails, heads = np.split(numbers, 2)
    entering, leaving = (np.bincount(ends, minlength=len(states)) for ends in (heads, tails))
    joins = (entering[tails] == 1) & (leaving[tails] == 1) & (arcs.word == 0)
    joins &= (arcs.source != arcs.start) & (arcs.target != FINAL)
    arc_into = np.zeros(len(states), np.int64)
    arc_into[heads] = np.arange(len(heads))
    leader = np.where(joins, arc_into[tails], np.arange(len(tails)))
    for _ in range(len(leader).bit_length()):
        leader = leader[leader]
    continued = np.zeros(len(states), bool)
    continued[tails[joins]] = True
    target = arcs.target.copy()
    target[leader[~continued[heads]]] = arcs.target[~continued[heads]]
    graph, acoustic, frames = (
        np.bincount(leader, values, len(leader))[~joins]
        for values in (arcs.graph, arcs.acoustic, arcs.frames)
    )
    kept = (arcs.source[~joins], target[~joins], arcs.word[~joins])
    return KaldiArcs(arcs.start, *kept, graph, acoustic, frames, arcs.vocabulary)
