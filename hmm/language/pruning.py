"""Making a model smaller, by Stolcke's "Entropy-based pruning of backoff language models"."""

import numpy as np

from decoding.runtime.errors import UsageError
from hmm.language.ngram import LanguageModel, build_language_model
from hmm.language.tables import SENTENCE_END, SENTENCE_START, Ngrams, Tables


def prune_lm(lm: LanguageModel, max_ngrams: int) -> LanguageModel:
    """Keep every word, and the `max_ngrams` longer n-grams whose loss would change it most."""
    if max_ngrams < 0:
        raise UsageError(f"max_ngrams must be at least 0, not {max_ngrams}")
    if sum(len(ngrams.scores) for ngrams in lm.longer) <= max_ngrams:
        return lm
    tables = lm.tables()
    reach = np.exp(lm.unigrams.scores)
    if SENTENCE_START in lm.ids and SENTENCE_END in lm.ids:  # as many sentences start as end
        reach[lm.ids[SENTENCE_START]] = reach[lm.ids[SENTENCE_END]]
    losses = []
    for level, ngrams in enumerate(lm.longer, 1):
        reach = reach[tables.histories(level)]
        losses.append(reach * _divergences(tables, level))
        reach *= np.exp(ngrams.scores)
    # An n-gram is needed for as long as any that continues it.
    for level in range(len(losses), 1, -1):
        np.maximum.at(losses[level - 2], tables.histories(level), losses[level - 1])
    everything = np.concatenate(losses)
    rank = len(everything) - max_ngrams - 1
    threshold = np.partition(everything, rank)[rank]
    kept = [lm.unigrams]
    for ngrams, loss in zip(lm.longer, losses, strict=True):
        if (wanted := loss > threshold).any():
            kept.append(Ngrams(*(part[wanted] for part in ngrams)))
    return build_language_model(lm.vocabulary, Tables(lm.vocabulary, kept).normalized())


def _divergences(tables: Tables, level: int) -> np.ndarray:
    """The relative entropy of each n-gram's history with it and without it."""
    history, scores = tables.histories(level), tables.orders[level].scores
    own, below, lower = tables.leftovers(level)
    # Rounding in a file can leave a history a little less than nothing.
    own, below = np.maximum(own, 1e-12)[history], np.maximum(below, 1e-12)[history]
    probability = np.exp(scores)
    backoff = np.log((own + probability) / (below + lower))
    return probability * (scores - backoff - np.log(lower)) + own * (np.log(own / below) - backoff)
