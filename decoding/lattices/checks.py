"""Checks on a lattice's arrays, each in one pass, as every lattice that is read gets them."""

import numpy as np

from decoding.runtime.errors import DataError
from decoding.runtime.jit import lean_kernel

# Sums of scores must stay finite at any scale, and times must fit a count of frames.
LARGEST_SCORE = 1e100
LATEST_TIME = 1e7


def check_arcs(
    source: np.ndarray,
    target: np.ndarray,
    word: np.ndarray,
    acoustic: np.ndarray,
    lm: np.ndarray,
    words: int,
) -> None:
    """Refuse a negative node, a word beyond the `words` of the vocabulary, or a NaN."""
    bad_node, bad_word, bad_score = _faults(source, target, word, acoustic, lm, words)
    if bad_node:
        raise DataError("an arc refers to a node that does not exist")
    if bad_word:
        raise DataError("an arc's word is not in the vocabulary")
    if bad_score:
        raise DataError("a score is NaN or infinite")


def check_times(times: np.ndarray) -> None:
    if times.ndim != 1 or not _are_times(times):
        raise DataError(f"a time is NaN or beyond {LATEST_TIME:,.0f} seconds")


def survey_sorted(
    source: np.ndarray, target: np.ndarray, acoustic: np.ndarray, lm: np.ndarray
) -> tuple[int, bool, bool]:
    """The number of nodes, whether all scores are finite, and whether arcs are sorted by target.

    The number is 0 unless the nodes are in topological order, and all on a complete path.
    """
    return _survey(source, target, acoustic, lm, np.zeros((2, len(source) + 1), np.bool_))


@lean_kernel
def _faults(
    source: np.ndarray,
    target: np.ndarray,
    word: np.ndarray,
    acoustic: np.ndarray,
    lm: np.ndarray,
    words: int,
) -> tuple[bool, bool, bool]:
    node = label = score = False
    for arc in range(len(source)):
        node |= (source[arc] < 0) | (target[arc] < 0)
        label |= (word[arc] < 0) | (word[arc] >= words)
        score |= not ((acoustic[arc] <= LARGEST_SCORE) & (lm[arc] <= LARGEST_SCORE))
    return node, label, score


@lean_kernel
def _are_times(times: np.ndarray) -> bool:
    sound = True
    for node in range(len(times)):
        sound &= abs(times[node]) <= LATEST_TIME
    return sound


@lean_kernel
def _survey(
    source: np.ndarray, target: np.ndarray, acoustic: np.ndarray, lm: np.ndarray, used: np.ndarray
) -> tuple[int, bool, bool]:
    last, finite, in_order = 0, True, True
    for arc in range(len(source)):
        if not source[arc] < target[arc] <= len(source):
            return 0, finite, in_order
        used[0, source[arc]] = used[1, target[arc]] = True
        finite &= min(acoustic[arc], lm[arc]) >= -LARGEST_SCORE
        in_order &= target[arc] >= last
        last = max(last, target[arc])
    for node in range(last):
        if not (used[0, node] and used[1, node + 1]):
            return 0, finite, in_order
    return last + 1 if last else 0, finite, in_order
