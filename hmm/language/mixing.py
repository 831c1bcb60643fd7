"""Measuring models on held-out text, and mixing them with the weights that suit it best."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from decoding.runtime.errors import DataError, UsageError
from hmm.language.ngram import LanguageModel, build_language_model
from hmm.language.tables import (
    MARKS,
    NEVER,
    SENTENCE_END,
    SENTENCE_START,
    UNKNOWN,
    Ngrams,
    Tables,
    distinct_rows,
)

_PASSES = 200


@dataclass(frozen=True)
class Fit:
    """How well a model predicts a text. `words` counts `unknown` ones, which are not scored."""

    log_probability: float
    sentences: int
    words: int
    unknown: int

    @property
    def perplexity(self) -> float:
        """For each known word and each sentence's end."""
        return math.exp(-self.log_probability / (self.words - self.unknown + self.sentences))


def measure_lm(lm: LanguageModel, sentences: Iterable[Sequence[str]]) -> Fit:
    """The model's perplexity on the sentences, and how many of their words it lacks."""
    held = _without_marks(sentences)
    scores = _word_scores(lm, held)
    known = np.isfinite(scores)
    unknown = sum(word in MARKS or word not in lm.ids for words in held for word in words)
    return Fit(float(scores[known].sum()), len(held), sum(map(len, held)), unknown)


def mixing_weights(
    models: Sequence[LanguageModel], sentences: Iterable[Sequence[str]]
) -> list[float]:
    """The weights under which the mixture gives held-out sentences the most probability, by EM."""
    held = _without_marks(sentences)
    each = np.exp([_word_scores(lm, held) for lm in models])  # (models, words)
    each = each[:, each.any(axis=0)]
    weights = np.full(len(models), 1 / len(models))
    for _ in range(_PASSES):
        # One count more for each model keeps its words recognisable, however small the text.
        shares = (weights[:, None] * each / (weights @ each)).sum(axis=1) + 1
        weights = shares / shares.sum()
    return weights.tolist()


def mix_lms(models: Sequence[LanguageModel], weights: Sequence[float]) -> LanguageModel:
    """One back-off model with the words and n-grams of all.

    Each listed n-gram has the weighted sum of the models' probabilities, where a model gives
    nothing to a word that it lacks. The rest back off, which is close to that sum but not equal.
    """
    if len(models) != len(weights) or not models or not all(0 < w < math.inf for w in weights):
        raise UsageError(f"give one weight above 0 for each of the {len(models)} models")
    if len(models) == 1:
        return models[0]
    spelled = [[UNKNOWN if w == "<UNK>" else w for w in lm.vocabulary] for lm in models]
    vocabulary = list(dict.fromkeys(word for words in spelled for word in words))
    ids = {word: index for index, word in enumerate(vocabulary)}
    shared = [np.array([ids[word] for word in words], np.int32) for words in spelled]
    orders = []
    for level in range(max(len(lm.orders) for lm in models)):
        pairs = zip(models, shared, strict=True)
        rows = [new[lm.orders[level].words] for lm, new in pairs if level < len(lm.orders)]
        words = distinct_rows(np.concatenate(rows))
        orders.append(Ngrams(words, np.full(len(words), NEVER), np.zeros(len(words))))
    for lm, new, weight in zip(models, shared, weights, strict=True):
        own, tables = np.full(len(vocabulary), -1, np.int32), lm.tables()
        own[new] = np.arange(len(new))
        for ngrams in orders:
            scores = math.log(weight / sum(weights)) + tables.scores(own[ngrams.words])
            np.logaddexp(ngrams.scores, scores, out=ngrams.scores)
    if SENTENCE_START in ids:  # some tools give it a probability, even of 1, that nothing uses
        for ngrams in orders:
            ngrams.scores[ngrams.words[:, -1] == ids[SENTENCE_START]] = NEVER
    return build_language_model(vocabulary, Tables(vocabulary, orders).normalized())


def _without_marks(sentences: Iterable[Sequence[str]]) -> list[list[str]]:
    ends = (SENTENCE_START, SENTENCE_END)
    held = [kept for words in sentences if (kept := [w for w in words if w not in ends])]
    if not held:
        raise DataError("the held-out text has no words")
    return held


def _word_scores(lm: LanguageModel, sentences: list[list[str]]) -> np.ndarray:
    """The log probability of each word and each sentence's end; -inf for an unknown word."""
    order, numbers, scored = len(lm.orders), list[int](), list[int]()
    start, end = lm.ids.get(SENTENCE_START, -1), lm.ids.get(SENTENCE_END, -1)
    for words in sentences:
        numbers += [-1] * order + [start]
        scored += range(len(numbers), len(numbers) + len(words) + 1)
        numbers += [*(-1 if word in MARKS else lm.ids.get(word, -1) for word in words), end]
    rows = np.array(numbers)[np.array(scored)[:, None] + np.arange(1 - order, 1)]
    return lm.tables().scores(rows)
