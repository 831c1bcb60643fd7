"""A language's common words, from wordfreq, as a model to mix with one of a small text.

A few hours of transcripts lack a tenth of the words of the next hour. In a language that is
modelled by its characters, the list also knows which characters make words together.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import islice

import numpy as np

from decoding.text.units import split_characters
from hmm.language.ngram import LanguageModel, build_language_model
from hmm.language.tables import NEVER, SENTENCE_END, SENTENCE_START, Ngrams, Tables

_MOST_WORDS = {"word": 30_000, "char": 120_000}
_MOST_CHARACTERS = 5000
_CHARACTER_ORDER = 3
_WORDS_A_SENTENCE = 15
#: Added to each history's frequency, so that a rare word does not claim all that follows its start.
_DOUBT = 1e-6
_PLAIN = re.compile(r"[^\s\d._:·'-]+(?:'[^\s\d._:·'-]+)*")


def common_words(language: str, unit: str = "word", count: int = 0) -> dict[str, float]:
    """The commonest words, in lower case, with their frequencies; none for most small languages."""
    import wordfreq

    base = language.partition("-")[0]
    base = {"no": "nb", "tl": "fil", "hr": "sh", "bs": "sh"}.get(base, base)
    if base not in wordfreq.available_languages():
        return {}
    found = (
        (re.sub("σ$", "ς", word), frequency)  # the list is case-folded
        for word, frequency in wordfreq.get_frequency_dict(base).items()
        if _PLAIN.fullmatch(word) and word[0].isalpha()
        if unit == "word" or not re.search("[a-z]", word)
    )
    return dict(islice(found, max(count, _MOST_WORDS[unit])))


def word_list_lm(frequencies: Mapping[str, float], unit: str = "word") -> LanguageModel:
    """A model of text whose words are drawn one by one with these frequencies.

    By words it is a unigram. By characters, the unigrams are how words begin, longer n-grams are
    how they go on, and a history backs off as often as a word ends there.
    """
    order, total = _CHARACTER_ORDER if unit == "char" else 1, sum(frequencies.values())
    spelled = {
        word: split_characters([word]) if unit == "char" else (word,) for word in frequencies
    }
    within: list[dict[tuple[str, ...], float]] = [defaultdict(float) for _ in range(order)]
    opening: dict[str, float] = defaultdict(float)
    for word, pieces in spelled.items():
        opening[pieces[0]] += (share := frequencies[word] / total)
        for level, table in enumerate(within):
            for first in range(len(pieces) - level):
                table[pieces[first : first + level + 1]] += share
    units = sorted(within[0], key=within[0].__getitem__, reverse=True)
    units = units[:_MOST_CHARACTERS] if unit == "char" else units
    vocabulary = [SENTENCE_START, SENTENCE_END, *sorted(piece for (piece,) in units)]
    ids = {piece: index for index, piece in enumerate(vocabulary)}
    # A character that begins no word may still begin a name.
    shares = [0.9 * opening[piece] + 0.1 * within[0][(piece,)] for piece in vocabulary[2:]]
    scores = np.append(NEVER, np.log([1 / _WORDS_A_SENTENCE, *shares]))
    rows = np.arange(len(ids), dtype=np.int32)[:, None]
    orders = Tables(vocabulary, [Ngrams(rows, scores, np.zeros(len(ids)))]).normalized()
    for level in range(1, order):
        if not (grams := [gram for gram in within[level] if all(p in ids for p in gram)]):
            break
        rows = np.array([[ids[piece] for piece in gram] for gram in grams], np.int32)
        own = np.array([within[level][g] / (within[level - 1][g[:-1]] + _DOUBT) for g in grams])
        below = Tables(vocabulary, orders)
        history = below.find(rows[:, :-1])
        left = 1 - np.bincount(history, own)[history]
        scores = np.log(own + left * np.exp(below.scores(rows[:, 1:])))
        orders = Tables(
            vocabulary, [*orders, Ngrams(rows, scores, np.zeros(len(own)))]
        ).normalized()
    return build_language_model(vocabulary, orders)
