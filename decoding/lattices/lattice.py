"""The word lattice that every reader makes and every method takes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from decoding.lattices.checks import LARGEST_SCORE, check_arcs, check_times, survey_sorted
from decoding.lattices.ordering import node_times, sort_graph
from decoding.lattices.phones import PhoneMarks
from decoding.lattices.scales import Scales
from decoding.runtime.errors import DataError
from decoding.text.hypothesis import Hypothesis

_UNSCALED = Scales()


@dataclass(frozen=True, slots=True, eq=False)
class Lattice:
    """An acyclic graph of words, as a struct of arrays with one entry for each arc.

    Node 0 is the start and the last node is the end. Every arc goes to a higher node and lies on
    a complete path, and arcs are sorted by target. Make one with `from_arcs`, `from_sorted` or
    `from_words`, and leave its arrays unchanged: lattices share them.

    Attributes:
        source, target: Nodes, int32.
        word: Indices into `vocabulary`, int32. 0 is the empty word.
        acoustic, lm: Unscaled natural-log scores, float64; higher is better.
        vocabulary: Distinct words, of which the first is "". Lattices may share one.
        times: Each node's time in seconds, or None.
        scales: How scores become weights.
        phones: The phones inside each arc, or None.
        confidence: The recogniser's own confidence in each arc (as in a CTM), or None.
    """

    source: np.ndarray
    target: np.ndarray
    word: np.ndarray
    acoustic: np.ndarray
    lm: np.ndarray
    vocabulary: Sequence[str] = field(repr=False)
    times: np.ndarray | None = None
    scales: Scales = _UNSCALED
    phones: PhoneMarks | None = None
    confidence: np.ndarray | None = None

    @classmethod
    def from_sorted(
        cls,
        source: ArrayLike,
        target: ArrayLike,
        word: ArrayLike,
        acoustic: ArrayLike,
        lm: ArrayLike,
        vocabulary: Sequence[str],
        *,
        times: ArrayLike | None = None,
        scales: Scales = _UNSCALED,
        phones: PhoneMarks | None = None,
        confidence: ArrayLike | None = None,
    ) -> "Lattice":
        """Make a lattice whose nodes are already in topological order and all on a complete path.

        Arcs may come in any order. Nodes keep their numbers.
        """
        raw = _typed(source, target, word, acoustic, lm, vocabulary, times, phones, confidence)
        nodes, finite, in_order = survey_sorted(raw.source, raw.target, raw.acoustic, raw.lm)
        if not nodes:
            raise DataError("the lattice's nodes are out of order or not all on a complete path")
        if raw.times is not None and len(raw.times) != nodes:
            raise DataError(f"the lattice has {nodes} nodes but {len(raw.times)} times")
        if not finite:
            raise DataError("a score is infinite")
        if not in_order:
            order = np.argsort(raw.target, kind="stable")
            return raw._take(order, raw.source[order], raw.target[order], raw.times, scales)
        return replace(raw, scales=scales)

    @classmethod
    def from_arcs(
        cls,
        source: ArrayLike,
        target: ArrayLike,
        word: ArrayLike,
        acoustic: ArrayLike,
        lm: ArrayLike,
        vocabulary: Sequence[str],
        *,
        start: int,
        end: int,
        times: ArrayLike | None = None,
        durations: ArrayLike | None = None,
        scales: Scales = _UNSCALED,
        phones: PhoneMarks | None = None,
        confidence: ArrayLike | None = None,
    ) -> "Lattice":
        """Make a lattice from any graph: sort it, and drop what is on no complete path.

        Give either the nodes' `times` or the arcs' `durations`, in seconds, or neither.
        Raises `DataError` for a cycle, a NaN, an index out of range or no complete path.
        """
        raw = _typed(source, target, word, acoustic, lm, vocabulary, times, phones, confidence)
        nodes = max(int(raw.source.max(initial=0)), int(raw.target.max(initial=0)), start, end) + 1
        if min(start, end) < 0 or (raw.times is not None and len(raw.times) < nodes):
            raise DataError("an arc refers to a node that does not exist")
        if nodes > 100 * raw.arc_count + 1_000_000:
            raise DataError(f"node {nodes - 1} is far beyond the lattice's {raw.arc_count} arcs")
        if durations is not None and np.shape(durations) != (raw.arc_count,):
            raise DataError("the lattice's arrays differ in length")
        possible = np.minimum(raw.acoustic, raw.lm) >= -LARGEST_SCORE
        place, kept, tails, heads = sort_graph(
            raw.source, raw.target, possible, nodes, int(start), int(end)
        )
        if start == end:
            return replace(cls.from_words(()), scales=scales)
        clock = None
        if raw.times is not None:
            clock = np.empty(place[end] + 1)
            clock[place[place >= 0]] = raw.times[:nodes][place >= 0]
        elif durations is not None:
            clock = node_times(tails, heads, np.asarray(durations, np.float64)[kept])
            check_times(clock)
        return raw._take(kept, tails, heads, clock, scales)

    @classmethod
    def from_words(cls, words: Sequence[str] | Hypothesis) -> "Lattice":
        """Make a lattice of one path, which may be empty. A hypothesis keeps its times."""
        given = words if isinstance(words, Hypothesis) else Hypothesis(tuple(words))
        index = {"": 0}
        ids = np.array([index.setdefault(word, len(index)) for word in given.words] or [0])
        sure = np.array(given.confidences) if given.confidences else None
        times = None if given.words else np.zeros(2)
        if given.times:
            # An empty arc spans each gap between words; it runs backwards where they overlap.
            times = np.ravel(given.times)
            gaps = np.arange(1, len(ids))
            ids = np.insert(ids, gaps, 0)
            sure = None if sure is None else np.insert(sure, gaps, 1.0)
            needed = (ids > 0) | (times[1:] != times[:-1])
            ids, times = ids[needed], times[np.append(True, needed)]
            sure = None if sure is None else sure[needed]
        nodes, zeros = np.arange(len(ids)), np.zeros(len(ids))
        return _typed(nodes, nodes + 1, ids, zeros, zeros, tuple(index), times, None, sure)

    @property
    def arc_count(self) -> int:
        return len(self.word)

    @property
    def node_count(self) -> int:
        return int(self.target[-1]) + 1

    def with_scales(
        self,
        scales: Scales | None = None,
        *,
        lm_scale: float | None = None,
        word_penalty: float | None = None,
        posterior_scale: float | None = None,
    ) -> "Lattice":
        """The same arcs under other scales. What is not given stays as it is."""
        old = scales or self.scales
        new = Scales(
            old.lm_scale if lm_scale is None else lm_scale,
            old.word_penalty if word_penalty is None else word_penalty,
            old.posterior_scale if posterior_scale is None else posterior_scale,
        )
        return replace(self, scales=new)

    def log_weights(self) -> np.ndarray:
        """Each arc's log weight under the lattice's scales."""
        weights = self.acoustic + self.scales.lm_scale * self.lm
        if self.scales.word_penalty:
            weights += self.scales.word_penalty * (self.word > 0)
        weights *= self.scales.effective_posterior_scale
        return weights

    def _repr_svg_(self) -> str:
        from decoding.lattices.drawing import lattice_svg

        return lattice_svg(self, [self.vocabulary[word] for word in self.word.tolist()])

    def _take(
        self,
        arcs: np.ndarray,
        source: np.ndarray,
        target: np.ndarray,
        times: np.ndarray | None,
        scales: Scales,
    ) -> "Lattice":
        """The given arcs' words and scores, between new nodes."""
        return Lattice(
            source,
            target,
            self.word[arcs],
            self.acoustic[arcs],
            self.lm[arcs],
            self.vocabulary,
            times,
            scales,
            self.phones and self.phones.take(arcs),
            None if self.confidence is None else self.confidence[arcs],
        )


def _column(values: ArrayLike, dtype: type) -> np.ndarray:
    # One memory layout, so that each kernel is compiled once.
    array: np.ndarray = np.ascontiguousarray(values, dtype)
    return array if array.flags.writeable else array.copy()


def _typed(
    source: ArrayLike,
    target: ArrayLike,
    word: ArrayLike,
    acoustic: ArrayLike,
    lm: ArrayLike,
    vocabulary: Sequence[str],
    times: ArrayLike | None,
    phones: PhoneMarks | None,
    confidence: ArrayLike | None,
) -> Lattice:
    """Convert and check the arrays, but not the graph that they describe."""
    tails, heads, ids = (_column(values, np.int32) for values in (source, target, word))
    heard, expected = _column(acoustic, np.float64), _column(lm, np.float64)
    clock = None if times is None else _column(times, np.float64)
    sure = None if confidence is None else _column(confidence, np.float64)
    if any(c is not None and c.shape != (ids.size,) for c in (tails, heads, heard, expected, sure)):
        raise DataError("the lattice's arrays differ in length")
    if ids.ndim != 1:
        raise DataError("an arc's word is not in the vocabulary")
    check_arcs(tails, heads, ids, heard, expected, len(vocabulary))
    if clock is not None:
        check_times(clock)
    if sure is not None and not ((sure >= 0) & (sure <= 1)).all():
        raise DataError("a confidence is not between 0 and 1")
    marks = phones and phones.checked(len(ids))
    return Lattice(tails, heads, ids, heard, expected, vocabulary, clock, _UNSCALED, marks, sure)
