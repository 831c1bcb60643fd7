"""Interpolated modified Kneser-Ney estimation.

The method is Chen and Goodman's ("An empirical study of smoothing techniques for language
modeling", 1998), with three discounts for each order from its counts of counts. The unigrams are
interpolated with a uniform distribution, which is all that an unseen word, and ``<unk>``, get.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from decoding.runtime.errors import DataError, UsageError
from hmm.language.ngram import LanguageModel, build_language_model
from hmm.language.tables import NEVER, SENTENCE_END, SENTENCE_START, UNKNOWN, Ngrams

_START, _END, _UNKNOWN = range(3)
_MOST_ORDER = 9
#: For an order with too few n-grams, or too regular ones, to give discounts of its own.
_USUAL_DISCOUNTS = (0.5, 1.0, 1.5)


class _Counted(NamedTuple):
    """The distinct n-grams of one order, sorted. `history` and `suffix` index the order below."""

    history: np.ndarray
    suffix: np.ndarray
    word: np.ndarray
    counts: np.ndarray


def estimate_lm(
    sentences: Iterable[Sequence[str]],
    order: int = 3,
    *,
    vocabulary: Iterable[str] | None = None,
    max_words: int | None = None,
) -> LanguageModel:
    """Estimate a model from sentences, each a sequence of words.

    With `vocabulary`, the model has just those words, seen or not. With `max_words`, it has the
    most frequent ones. Other words count as ``<unk>``.

    >>> lm = estimate_lm([["go", "on"], ["go", "back"]], 2)
    >>> lm.score(["go", "on"]) > lm.score(["on", "go"])
    True
    """
    if not 1 <= order <= _MOST_ORDER:
        raise UsageError(f"the order must be from 1 to {_MOST_ORDER}, not {order}")
    if max_words is not None and max_words < 1:
        raise UsageError(f"max_words must be at least 1, not {max_words}")
    words, tokens = _encode(sentences, vocabulary, max_words)
    if len(words) == _UNKNOWN + 1:
        raise DataError("the text has no words to make a language model of")
    return build_language_model(words, _interpolate(_count(tokens, len(words), order)))


def _encode(
    sentences: Iterable[Sequence[str]], vocabulary: Iterable[str] | None, max_words: int | None
) -> tuple[list[str], np.ndarray]:
    """The marks and then the words in order, and the text in their numbers, marks included."""
    marks = [SENTENCE_START, SENTENCE_END, UNKNOWN]
    ids = defaultdict(count(len(marks)).__next__, {mark: n for n, mark in enumerate(marks)})
    ids["<UNK>"], text = _UNKNOWN, array("i")
    for sentence in sentences:
        if isinstance(sentence, str):
            raise UsageError("a sentence must be a sequence of words, not a string")
        numbers = list(map(ids.__getitem__, sentence))
        if _START in numbers or _END in numbers:  # text for other tools has its own marks
            numbers = [number for number in numbers if number > _END]
        if numbers:
            text.extend((_START, *numbers, _END))
    tokens = np.frombuffer(text, np.int32)
    wanted = list(ids) if vocabulary is None else list(vocabulary)
    kept = sorted({word for word in wanted if ids[word] > _UNKNOWN})
    if max_words is not None:
        frequency = np.bincount(tokens, minlength=len(ids)).tolist()
        kept = sorted(sorted(kept, key=lambda word: -frequency[ids[word]])[:max_words])
    words = marks + kept
    renumbered = np.full(len(ids), _UNKNOWN, np.int32)
    renumbered[[ids[word] for word in words]] = np.arange(len(words))
    return words, renumbered[tokens]


def _count(tokens: np.ndarray, size: int, order: int) -> list[_Counted]:
    """Kneser-Ney's counts: below the top order, of the distinct words that come before."""
    nothing = np.zeros(size, np.int32)
    words = np.arange(size, dtype=np.int32)
    levels = [_Counted(nothing, nothing, words, np.bincount(tokens, minlength=size))]
    # ending[t] is the n-gram of the latest order that ends at token t, or -1 if none fits.
    ending, opens = tokens, words == _START
    for _ in range(1, order):
        at = np.flatnonzero((ending[:-1] >= 0) & (tokens[1:] != _START)).astype(np.int32) + 1
        if not len(at):
            break
        keys = ending[at - 1].astype(np.int64) * size + tokens[at]
        ranks = np.argsort(keys)
        at, keys = at[ranks], keys[ranks]
        del ranks
        is_first = np.append(True, keys[1:] != keys[:-1])
        firsts = np.flatnonzero(is_first)
        history, suffix = (keys[firsts] // size).astype(np.int32), ending[at[firsts]]
        # Nothing comes before the start of a sentence, so n-grams that open one keep their counts.
        below = levels[-1].counts
        below[~opens] = np.bincount(suffix, minlength=len(below))[~opens]
        levels.append(
            _Counted(history, suffix, tokens[at[firsts]], np.diff(firsts, append=len(at)))
        )
        ending, opens = np.full(len(tokens), -1, np.int32), opens[history]
        ending[at] = np.cumsum(is_first, dtype=np.int32) - 1
    levels[0].counts[_START] = 0
    return levels


def _discounts(counts: np.ndarray) -> np.ndarray:
    """What is taken from a count of 0, 1, 2, and 3 or more."""
    n = np.bincount(np.minimum(counts, 5), minlength=6)
    if n[1:5].all():
        k = np.arange(1, 4)
        found = k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k]
        if (found > 0).all():
            return np.append(0, found)
    return np.array([0, *_USUAL_DISCOUNTS])


def _interpolate(levels: list[_Counted]) -> list[Ngrams]:
    # p(w | h) = (count(h w) - discount) / count(h) + freed(h) * p(w | h without its first word)
    orders: list[Ngrams] = []
    below, rows = np.array([1 / (len(levels[0].word) - 1)]), np.zeros((1, 0), np.int32)
    while levels:
        history, suffix, word, counts = levels.pop(0)
        taken = _discounts(counts)[np.minimum(counts, 3)]
        totals = np.bincount(history, counts, len(below))
        freed = np.where(totals, np.bincount(history, taken, len(below)), 1)
        totals = np.maximum(totals, 1)
        freed /= totals
        if orders:
            orders[-1].backoffs[:] = np.log(freed)
        below = (counts - taken) / totals[history] + freed[history] * below[suffix]
        rows = np.column_stack([rows[history], word])
        orders.append(Ngrams(rows, np.log(below), np.zeros(len(below))))
    orders[0].scores[_START] = NEVER
    return orders
