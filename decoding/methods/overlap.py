"""Bayes-risk decoding with losses that depend only on the arcs that overlap in time.

Hoffmeister, Schlüter and Ney, "Bayes risk approximations using time overlap with an application to
system combination" (2009), equations 4 to 6. Each arc gets its expected gain against the lattice,
and a best-path search adds those up. The cases that the paper leaves out are settled thus:

- Equation 4 is used as an error, not an accuracy (``1 - delta`` for ``delta``), which is the form
  whose biases the paper describes. The empty word is a label like any other.
- In equations 5 and 6 an empty arc scores 0 and is no competitor, and a word may always count as an
  insertion, which scores -1.
"""

from collections.abc import Sequence

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.paths import path_hypothesis
from decoding.lattices.recursions import best_arcs
from decoding.lattices.spans import Spans, cells, coverage, word_spans
from decoding.lattices.union import union
from decoding.runtime.jit import kernel
from decoding.text.hypothesis import Hypothesis

_LEVELS = 16
_UNLIKELY_WORD = 1e-4
_UNLIKELY_COMPETITOR = 1e-8


def decode_frame(
    lattices: Sequence[Lattice],
    weights: Sequence[float],
    *,
    alpha: float,
    gamma: float = 1.0,
    space: str,
) -> Hypothesis:
    """Minimise the expected frame error. With `gamma` at 1, this is min.fWER decoding."""
    lattice = union(lattices, weights)
    spans = word_spans(lattice)
    return path_hypothesis(
        lattice, best_chain(lattice, spans, -frame_errors(spans, alpha, gamma), space)
    )


def decode_mdt(
    lattices: Sequence[Lattice],
    weights: Sequence[float],
    *,
    beta: float,
    phi: float,
    chi: float,
    space: str,
) -> Hypothesis:
    """Maximise the expected accuracy of discriminative training, with the paper's extra terms."""
    lattice = union(lattices, weights)
    spans = word_spans(lattice)
    gain = local_accuracies(lattice, spans, beta, phi, chi, discrete=False)
    return path_hypothesis(lattice, best_chain(lattice, spans, gain, space))


def decode_disc(
    lattices: Sequence[Lattice], weights: Sequence[float], *, beta: float, space: str
) -> Hypothesis:
    """Maximise the expected discrete accuracy: 1 correct, 0 substituted, -1 inserted."""
    lattice = union(lattices, weights)
    spans = word_spans(lattice)
    gain = local_accuracies(lattice, spans, beta, 0.0, 0.0, discrete=True)
    return path_hypothesis(lattice, best_chain(lattice, spans, gain, space))


def best_chain(lattice: Lattice, spans: Spans, gain: np.ndarray, space: str) -> np.ndarray:
    """The arcs of highest total gain. In the space "time", any arcs that meet in time may join."""
    gain = gain + 1e-9 * spans.posterior * (spans.end - spans.begin)  # ties go to the likelier
    if space == "lattice":
        return best_arcs(lattice, gain[spans.of_arc])
    order = np.argsort(spans.end, kind="stable")
    order = order[spans.end[order] > spans.begin[order]]
    if len(order) == 0:
        return order
    source, target, _ = cells(0, spans.begin[order], spans.end[order])
    scores = gain[order]
    graph = Lattice(
        source.astype(np.int32), target.astype(np.int32), spans.word[order], scores, scores, ()
    )
    return spans.arc[order[best_arcs(graph, scores)]]


def frame_errors(spans: Spans, alpha: float, gamma: float) -> np.ndarray:
    """Each span's expected frames in error, normalised by its own length and its competitors'."""
    duration = spans.end - spans.begin
    length = 1 + alpha * (np.maximum(duration, 1) - 1)
    same_word = cells(spans.word, spans.begin, spans.end)
    errors = gamma * (duration - _overlaps(same_word, spans.posterior)) / length
    if gamma < 1:
        density, any_word = spans.posterior / length, cells(0, spans.begin, spans.end)
        errors += (1 - gamma) * (_overlaps(any_word, density) - _overlaps(same_word, density))
    return errors


def _overlaps(grid: tuple[np.ndarray, np.ndarray, np.ndarray], weight: np.ndarray) -> np.ndarray:
    """For each span, the sum over its group's spans of weight times frames in common."""
    first, last, frame = grid
    area = np.append(0, np.cumsum(coverage(first, last, weight, len(frame))[:-1] * np.diff(frame)))
    return area[last] - area[first]


def local_accuracies(
    lattice: Lattice, spans: Spans, beta: float, phi: float, chi: float, *, discrete: bool
) -> np.ndarray:
    """Each span's expected accuracy against its best competitor on a path.

    A word whose posterior is below 1e-4 is not worth the pass, and counts as an insertion.
    """
    begin, end = spans.frames[lattice.source], spans.frames[lattice.target]
    arcs = np.flatnonzero(spans.arc_posterior > _UNLIKELY_COMPETITOR)
    arcs = arcs[np.lexsort((lattice.source[arcs], begin[arcs]))]  # a topological order too
    gain = np.where(spans.word > 0, -1.0, 0.0)
    wanted = np.flatnonzero((spans.word > 0) & (spans.posterior > _UNLIKELY_WORD))
    gain[wanted] = _expected_best(
        *(spans.word[wanted], spans.begin[wanted], spans.end[wanted]),
        *(lattice.source[arcs], lattice.target[arcs], lattice.word[arcs], begin[arcs], end[arcs]),
        spans.arc_posterior[arcs],
        np.bincount(lattice.target, spans.arc_posterior),
        float(beta),
        float(phi),
        float(chi),
        discrete,
    )
    return gain


@kernel
def _expected_best(
    span_word: np.ndarray,
    span_begin: np.ndarray,
    span_end: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    word: np.ndarray,
    begin: np.ndarray,
    end: np.ndarray,
    posterior: np.ndarray,
    node_posterior: np.ndarray,
    beta: float,
    phi: float,
    chi: float,
    discrete: bool,
) -> np.ndarray:
    # E[max] = -1 + sum over levels l of (level[l] - level[l-1]) * P(some competitor on the path
    # reaches level l). reached[n, l] is the posterior of the paths to node n that already have.
    # The levels are the distinct accuracies, which is exact; if there are too many, a grid.
    result, level = np.zeros(len(span_word)), np.zeros(_LEVELS + 1)
    reached = np.zeros((len(node_posterior), _LEVELS + 1))
    near, value = np.zeros(len(word), np.int64), np.zeros(len(word))
    covering = started = 0
    for span in range(len(span_word)):
        first, last = span_begin[span], span_end[span]
        if span == 0 or first != span_begin[span - 1]:
            while started < len(word) and begin[started] <= first:
                near[covering], covering, started = started, covering + 1, started + 1
            kept = 0
            for item in range(covering):
                if end[near[item]] > first:
                    near[kept], kept = near[item], kept + 1
            covering = kept
        count = covering
        while started + count - covering < len(word) and begin[started + count - covering] < last:
            near[count], count = started + count - covering, count + 1
        level[0], levels, top = -1.0, 0, -1.0
        for item in range(count):
            arc, accuracy = near[item], -1.0
            shared = min(last, end[arc]) - max(first, begin[arc])
            if word[arc] and shared > beta * (end[arc] - begin[arc]):
                theirs, ours = shared / (end[arc] - begin[arc]), shared / (last - first)
                accuracy = 1.0 if word[arc] == span_word[span] else 0.0
                if not discrete:
                    accuracy = phi * (theirs - 1) + chi * (ours - 1) + theirs * accuracy
            value[item], top = accuracy, max(top, accuracy)
            if accuracy > -1 and levels <= _LEVELS:
                place = levels
                while level[place] > accuracy:
                    place -= 1
                if level[place] < accuracy:
                    levels += 1
                    if levels <= _LEVELS:
                        for later in range(levels, place + 1, -1):
                            level[later] = level[later - 1]
                        level[place + 1] = accuracy
        if levels > _LEVELS:
            levels = _LEVELS
            for step in range(1, levels + 1):
                level[step] = -1 + (top + 1) * step / levels
        total = -1.0
        for item in range(count):
            arc = near[item]
            carried = posterior[arc] / node_posterior[source[arc]] if item >= covering else 0.0
            for step in range(1, levels + 1):
                already, rise = carried * reached[source[arc], step], level[step] - level[step - 1]
                part = min(max(value[item] - level[step - 1], 0.0), rise)
                total += (posterior[arc] - already) * part
                if end[arc] < last:
                    reached[target[arc], step] += already + (posterior[arc] - already) * part / rise
        for item in range(count):
            if end[near[item]] < last:
                for step in range(1, levels + 1):
                    reached[target[near[item]], step] = 0.0
        result[span] = total
    return result
