"""Changing the words of a finished language model, so that every history still sums to 1."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hmm.language.ngram import LanguageModel, build_language_model
from hmm.language.tables import NEVER, Ngrams, Tables, distinct_rows


def add_unigrams(lm: LanguageModel, probabilities: Mapping[str, float]) -> LanguageModel:
    """Add the words that `lm` lacks, each with about its probability where nothing predicts it.

    After any history, the words that were there keep their odds against each other.
    """
    new = {word: p for word, p in probabilities.items() if word not in lm.ids}
    if not new:
        return lm
    tables, mass, size = lm.tables(), sum(new.values()), len(lm.vocabulary)
    # The new words add extra(h) = backoff(h) * extra(h without its first word) to a history's sum.
    extras: list[np.ndarray] = []
    orders = []
    for level, ngrams in enumerate(tables.orders):
        divisor = np.log1p(extras[-1][tables.histories(level)] if level else mass)
        backoffs = ngrams.backoffs
        if level + 1 < len(tables.orders):
            shorter = np.full(len(backoffs), mass)
            for length in range(1, level + 1):
                at = tables.find(ngrams.words[:, -length:])
                shorter[at >= 0] = extras[length - 1][at[at >= 0]]
            extras.append(np.exp(backoffs) * shorter)
            backoffs = backoffs + np.log1p(shorter) - np.log1p(extras[-1])
        orders.append(Ngrams(ngrams.words, np.maximum(ngrams.scores - divisor, NEVER), backoffs))
    added = Ngrams(
        np.arange(size, size + len(new), dtype=np.int32)[:, None],
        np.log(list(new.values())) - np.log1p(mass),
        np.zeros(len(new)),
    )
    orders[0] = Ngrams(*map(np.concatenate, zip(orders[0], added, strict=True)))
    return build_language_model([*lm.vocabulary, *new], orders)


def respell_lm(lm: LanguageModel, forms: Mapping[str, str]) -> LanguageModel:
    """Rename words. Those that become one add their probabilities.

    What follows a merged word is what followed the likeliest of its old forms.
    """
    spelled = [forms.get(word, word) for word in lm.vocabulary]
    ids = {word: index for index, word in enumerate(dict.fromkeys(spelled))}
    if len(ids) == len(spelled):
        return replace(lm, vocabulary=tuple(spelled)) if forms else lm
    new = np.array([ids[word] for word in spelled], np.int32)
    # members[w, k] is the k-th likeliest old form of the new word w, or -1.
    ranked = np.lexsort((-lm.unigrams.scores, new))
    rank = np.arange(len(new)) - np.searchsorted(new[ranked], new[ranked])
    members = np.full((len(ids), rank.max() + 1), -1, np.int32)
    members[new[ranked], rank] = ranked
    tables, orders = lm.tables(), []
    for ngrams in lm.orders:
        history = ngrams.words[:, :-1]
        rows = distinct_rows(new[ngrams.words[(members[new[history], 0] == history).all(axis=1)]])
        old, scores = members[rows, 0], np.full(len(rows), NEVER)
        for words in members.T:
            old[:, -1] = words[rows[:, -1]]
            has = old[:, -1] >= 0
            scores[has] = np.logaddexp(scores[has], tables.scores(old[has]))
        orders.append(Ngrams(rows, scores, np.zeros(len(rows))))
    return build_language_model(list(ids), Tables(list(ids), orders).normalized())
