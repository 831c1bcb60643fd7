"""A back-off model as one sorted table for each order, and look-ups of many n-grams at once."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from decoding.runtime.errors import warn_about

SENTENCE_START, SENTENCE_END, UNKNOWN = "<s>", "</s>", "<unk>"
#: The words of a model that nobody says.
MARKS = frozenset({SENTENCE_START, SENTENCE_END, UNKNOWN, "<UNK>"})
#: ARPA's stand-in for the logarithm of 0.
NEVER = -99 * math.log(10)


class Ngrams(NamedTuple):
    """The n-grams of one order, with natural-log scores."""

    words: np.ndarray  # (count, order)
    scores: np.ndarray
    backoffs: np.ndarray


class Tables:
    """The orders of a model, sorted, and with every n-gram's history among them.

    A history that has to be added gets the score NaN. N-grams are numbered from 1 through all
    orders, and an n-gram's key is ``history's number * size + word``.
    """

    def __init__(self, vocabulary: Sequence[str], orders: Sequence[Ngrams]) -> None:
        self.size = len(vocabulary)
        self.orders, self.keys = _sorted_and_closed(list(orders), vocabulary)
        self._firsts = np.cumsum([1, *map(len, self.keys)])

    def find(self, rows: np.ndarray) -> np.ndarray:
        """The place of each n-gram of `rows` in its order, or -1. The word -1 is in no n-gram."""
        found = (rows >= 0).all(axis=1)
        history = np.zeros(len(rows), np.int64)
        for level, keys in enumerate(self.keys[: rows.shape[1]]):
            wanted = history * self.size + rows[:, level]
            at = np.searchsorted(keys, wanted)
            found &= np.append(keys, -1)[at] == wanted
            history = self._firsts[level] + at
        return np.where(found, at, -1)

    def histories(self, level: int) -> np.ndarray:
        """The place in ``orders[level - 1]`` of the history of each of ``orders[level]``."""
        return self.keys[level] // self.size - self._firsts[level - 1]

    def scores(self, rows: np.ndarray) -> np.ndarray:
        """The log probability of each row's last word after the others; -inf for the word -1."""
        rows = rows[:, -len(self.orders) :]
        level, at = rows.shape[1] - 1, self.find(rows)
        scores = np.append(self.orders[level].scores, -np.inf)[at]
        if level:
            unseen = rows[at < 0]
            backoffs = np.append(self.orders[level - 1].backoffs, 0)[self.find(unseen[:, :-1])]
            scores[at < 0] = backoffs + self.scores(unseen[:, 1:])
        return scores

    def leftovers(self, level: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What ``orders[level]`` leaves to backing off, as probabilities.

        For each history: the mass that its n-grams leave, and the mass that the same words leave
        in the order below. Then each n-gram's probability in the order below.
        """
        ngrams, history = self.orders[level], self.histories(level)
        lower = np.exp(self.scores(ngrams.words[:, 1:]))
        count = len(self.keys[level - 1])
        own = 1 - np.bincount(history, np.exp(ngrams.scores), count)
        return own, 1 - np.bincount(history, lower, count), lower

    def normalized(self) -> list[Ngrams]:
        """Set every back-off weight so that its history's probabilities sum to 1."""
        unigrams = self.orders[0]
        total = np.logaddexp.reduce(unigrams.scores)
        self.orders[0] = unigrams._replace(scores=np.maximum(unigrams.scores - total, NEVER))
        for level in range(1, len(self.orders)):
            own, below, _ = self.leftovers(level)
            # Where a history has every word, or more than all of the mass, only rounding or a
            # faulty model is left to back off with. Its own n-grams are scaled to make up 1.
            full = (own < 1e-9) | (below < 1e-9)
            with np.errstate(divide="ignore", invalid="ignore"):
                backoffs = np.where(full, NEVER, np.log(own / below))
                excess = np.where(full, np.log1p(-own), 0)
            ngrams = self.orders[level]
            scores = ngrams.scores - excess[self.histories(level)]
            self.orders[level] = ngrams._replace(scores=scores)
            self.orders[level - 1] = self.orders[level - 1]._replace(backoffs=backoffs)
        return self.orders


def _sorted_and_closed(
    orders: list[Ngrams], vocabulary: Sequence[str]
) -> tuple[list[Ngrams], list[np.ndarray]]:
    """Sort each order by its keys, adding the histories that pruning removed."""
    keys, size = list[np.ndarray](), len(vocabulary)
    while len(keys) < len(orders):
        ngrams = orders[len(keys)]
        history, first = np.zeros(len(ngrams.words), np.int64), 1
        for level, known in enumerate(keys):
            wanted = history * size + ngrams.words[:, level]
            at = np.searchsorted(known, wanted)
            if (missing := np.append(known, -1)[at] != wanted).any():
                rows = np.unique(ngrams.words[missing, : level + 1], axis=0)
                extra = Ngrams(rows, np.full(len(rows), np.nan), np.zeros(len(rows)))
                orders[level] = Ngrams(*map(np.concatenate, zip(orders[level], extra, strict=True)))
                del keys[level:]
                break
            history, first = first + at, first + len(known)
        else:
            key = history * size + ngrams.words[:, -1]
            if (key[1:] <= key[:-1]).any():
                key, order = np.unique(key, return_index=True)
                again = np.delete(ngrams.words, order, axis=0)
                names = [" ".join(vocabulary[word] for word in row) for row in again]
                warn_about("n-grams listed again in the LM, of which the first counts", names)
                orders[len(keys)] = Ngrams(*(array[order] for array in ngrams))
            keys.append(key)
    return orders, keys


def distinct_rows(rows: np.ndarray) -> np.ndarray:
    """Each row once, in order. Several times as fast as ``np.unique(rows, axis=0)``."""
    rows = rows[np.lexsort(rows.T[::-1])]
    return rows[np.append(True, (rows[1:] != rows[:-1]).any(axis=1))[: len(rows)]]
