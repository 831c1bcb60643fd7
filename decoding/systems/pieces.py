"""Cutting a long recording at the same places in every system, so that each piece is quick.

A cut goes where all systems are silent, or between two words that they all have. Systems with times
must have those words at the same moment, so a repeated phrase cannot slip; the others are placed by
aligning their text.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.paths import path_hypothesis
from decoding.lattices.recursions import arc_posteriors, best_arcs
from decoding.text.alignment import matched_positions
from decoding.text.hypothesis import Hypothesis

_SHORT_WORDS, _SHORT_SECONDS = 200, 60.0
_PIECE_WORDS = 30
#: How far two recognisers' times for one word may differ, in seconds.
_SLACK = 1.0
_WORDS_TO_JUDGE_CLOCK = 50


@dataclass(frozen=True)
class _Track:
    """A system's best path. Boundary k is the place after its first k words."""

    words: tuple[str, ...]
    begins: list[float]
    ends: list[float]
    nodes: list[int]
    #: Whether most of the lattice's probability passes through each boundary.
    narrow: list[bool]

    @classmethod
    def of(cls, lattice: Lattice) -> "_Track":
        arcs = best_arcs(lattice)
        path = path_hypothesis(lattice, arcs)
        nodes = [0, *lattice.target[arcs[lattice.word[arcs] > 0]].tolist()]
        through = np.bincount(lattice.target, arc_posteriors(lattice))
        through[0] = 1
        begins, ends = np.maximum.accumulate(np.reshape(path.times or (), (-1, 2))).T.tolist()
        return cls(path.words, begins, ends, nodes, (through[nodes] > 0.5).tolist())

    def pair(self, boundary: int) -> tuple[str, ...]:
        return self.words[max(boundary - 1, 0) : boundary + 1]

    def keeps_time_with(self, other: "_Track") -> bool:
        """False if, where both speak, hardly any pair of words is at the same moment in both."""
        inside = [
            k for k, end in enumerate(self.ends[:-1], 1) if other.begins[0] < end < other.ends[-1]
        ]
        agreed = spoken = 0
        for k in inside:
            found = other.boundary_near(self.ends[k - 1], self.pair(k))
            agrees = found is not None and other.pair(found) == self.pair(k)
            agreed, spoken = agreed + agrees, spoken + (agrees or found is None)
        return spoken < _WORDS_TO_JUDGE_CLOCK or agreed > spoken / 20

    def boundary_near(self, time: float, pair: tuple[str, ...] | None) -> int | None:
        """The one boundary around `time` that has this pair of words, or else lies in silence."""
        first = bisect_right(self.ends, time - _SLACK)
        last = bisect_left(self.begins, time + _SLACK)
        if first >= last:
            return first
        found = [k for k in range(first, last + 1) if self.pair(k) == pair]
        return found[0] if len(found) == 1 else None


def cut_recording(lattices: Sequence[Lattice]) -> list[list[Lattice]]:
    """The pieces of one recording in order, each with a lattice for every system."""
    if not any(_may_be_long(lattice) for lattice in lattices):
        return [list(lattices)]
    tracks = [_Track.of(lattice) for lattice in lattices]
    if all(
        len(t.words) <= _SHORT_WORDS and max(t.ends, default=0) <= _SHORT_SECONDS for t in tracks
    ):
        return [list(lattices)]
    cuts = [[0] * len(tracks)]
    for cut, silent in _possible_cuts(tracks):
        passed = np.subtract(cut, cuts[-1])
        if passed.min() >= 0 and passed.max() >= (1 if silent else _PIECE_WORDS):
            cuts.append(cut)
    nodes = [[track.nodes[k] for track, k in zip(tracks, cut, strict=True)] for cut in cuts]
    nodes.append([lattice.node_count - 1 for lattice in lattices])
    return [list(map(_between, lattices, firsts, lasts)) for firsts, lasts in pairwise(nodes)]


def join_hypotheses(parts: Sequence[Hypothesis]) -> Hypothesis:
    """The pieces' hypotheses as one. It has times, confidences or a risk if all of them do."""
    if len(parts) == 1:
        return parts[0]
    spoken = [part for part in parts if part.words]
    words = tuple(word for part in spoken for word in part.words)
    times = tuple(span for part in spoken for span in part.times or ())
    confidences = tuple(value for part in spoken for value in part.confidences or ())
    risks = [part.risk for part in parts if part.risk is not None]
    return Hypothesis(
        words,
        times if len(times) == len(words) else None,
        confidences if len(confidences) == len(words) else None,
        sum(risks) if len(risks) == len(parts) else None,
    )


def _may_be_long(lattice: Lattice) -> bool:
    if lattice.times is None:
        return lattice.node_count > _SHORT_WORDS
    return bool(lattice.times[-1] - lattice.times[0] > _SHORT_SECONDS)


def _possible_cuts(tracks: Sequence[_Track]) -> Iterator[tuple[list[int], bool]]:
    """Each system's boundary at every place where a cut is safe, and whether that is a silence."""
    pivot = max(tracks, key=lambda track: (bool(track.ends), len(track.words)))
    # A system whose clock is off is placed by its text instead.
    tracks = [t if t.keeps_time_with(pivot) else replace(t, begins=[], ends=[]) for t in tracks]
    by_text = [None if t.ends else matched_positions(pivot.words, t.words) for t in tracks]
    places: list[tuple[float, int, tuple[str, ...] | None]] = [
        (pivot.ends[k - 1] if pivot.ends else k, k, pivot.pair(k))
        for k in range(1, len(pivot.words))
    ]
    # Times cannot say on which side of a silence the words of a system without times belong.
    if all(track.ends or not track.words for track in tracks):
        pauses = [end + _SLACK * 1.001 for track in tracks for end in track.ends]
        places += [(time, bisect_right(pivot.ends, time), None) for time in pauses]
    for time, boundary, pair in sorted(places, key=lambda place: place[0]):
        cut = []
        for track, matched in zip(tracks, by_text, strict=True):
            if matched is None:
                own = track.boundary_near(time, pair)
            else:
                agrees = not track.words or track.pair(matched[boundary]) == pair
                own = matched[boundary] if agrees else None
            if own is None or not track.narrow[own]:
                break
            cut.append(own)
        else:
            yield cut, pair is None


def _between(lattice: Lattice, first: int, last: int) -> Lattice:
    """The paths from one node to another."""
    if first == last:
        return Lattice.from_words(())
    arcs = np.arange(*np.searchsorted(lattice.target, [first + 1, last + 1]))
    arcs = arcs[lattice.source[arcs] >= first]
    return Lattice.from_arcs(
        lattice.source[arcs] - first,
        lattice.target[arcs] - first,
        lattice.word[arcs],
        lattice.acoustic[arcs],
        lattice.lm[arcs],
        lattice.vocabulary,
        start=0,
        end=last - first,
        times=None if lattice.times is None else lattice.times[first : last + 1],
        scales=lattice.scales,
        phones=lattice.phones and lattice.phones.take(arcs),
        confidence=None if lattice.confidence is None else lattice.confidence[arcs],
    )
