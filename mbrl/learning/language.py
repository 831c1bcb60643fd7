"""An n-gram model's opinion of each candidate, among the words that lead around it."""

import zlib

import numpy as np

from decoding.methods.voting.ballot import Ballot
from decoding.runtime.jit import lean_kernel
from hmm.language.ngram import Automaton, LanguageModel, advance
from mbrl.learning.evidence import Columns, centred

_UNKNOWN = -14.0  # the score of a word that the model lacks


def fingerprint(lm: LanguageModel) -> str:
    """What tells this model from another, and survives a round trip through a file."""
    words = zlib.crc32("\n".join(sorted(lm.vocabulary)).encode("utf-8", "replace"))
    return f"{'+'.join(map(str, lm.counts))} n-grams, words {words:08x}"


def language_evidence(ballot: Ballot, lm: LanguageModel) -> Columns:
    """The scores of the word and the next two, of the word, and of the word without history."""
    poll, rows = ballot.poll, ballot.poll.contested
    context = ballot.context[:, poll.slot[rows]]
    phrases = np.column_stack((*context[:2], poll.word[rows], *context[2:]))
    used, place = np.unique(phrases, return_inverse=True)
    ids = np.array([_id(lm, poll.vocabulary[word]) for word in used.tolist()], np.int32)
    phrases, scores = ids[place].reshape(phrases.shape), np.zeros(phrases.shape)
    _walk(lm.automaton, phrases, scores)
    word = phrases[:, 2]
    alone = np.where(word >= 0, lm.automaton.scores[np.maximum(word, 0)], _UNKNOWN * (word == -1))
    opinions = [centred(ballot, own) for own in (scores[:, 2:].sum(axis=1), scores[:, 2], alone)]
    columns = [np.clip(own, -15, 15) / 4 for own in opinions]
    return [*columns, word == -1, centred(ballot, word == -1)]


def _id(lm: LanguageModel, word: str) -> int:
    """-2 for no word, and -1 for one that the model lacks in any letter case."""
    forms = (word, word.lower(), word.upper())
    return next((lm.ids[form] for form in forms if form in lm.ids), -1) if word else -2


@lean_kernel
def _walk(lm: Automaton, phrases: np.ndarray, scores: np.ndarray) -> None:
    for row in range(len(phrases)):
        state = lm.start if phrases[row, 0] == -2 else 0
        for k in range(phrases.shape[1]):
            if phrases[row, k] >= 0:
                scores[row, k], state = advance(lm, state, phrases[row, k])
            elif phrases[row, k] == -1:
                scores[row, k], state = _UNKNOWN, 0
