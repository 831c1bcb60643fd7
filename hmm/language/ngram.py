"""A back-off n-gram language model of any order, as an automaton that kernels can walk."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from decoding.runtime.jit import inner_kernel, lean_kernel
from hmm.language.tables import SENTENCE_END as SENTENCE_END
from hmm.language.tables import SENTENCE_START as SENTENCE_START
from hmm.language.tables import Ngrams, Tables

_UNSEEN = -23.0  # a probability of 1e-10, for an unknown word where the model has no <unk>


class Automaton(NamedTuple):
    """A state is a history and an arc is an n-gram. State 0 is the empty history.

    State ``h`` owns arcs ``bounds[h]:bounds[h + 1]``, sorted by word; state 0 has one for each
    word. All scores are natural logarithms.
    """

    bounds: np.ndarray
    words: np.ndarray
    scores: np.ndarray
    targets: np.ndarray
    backoff_states: np.ndarray
    backoff_scores: np.ndarray
    finals: np.ndarray  # the score of the sentence's end in each state
    start: int
    start_score: float


@dataclass(frozen=True, eq=False)
class LanguageModel:
    """A back-off n-gram model. Read one with `read_arpa`, or make one with `estimate_lm`."""

    vocabulary: tuple[str, ...]
    counts: tuple[int, ...]
    automaton: Automaton
    unigrams: Ngrams
    longer: tuple[Ngrams, ...] = ()

    @property
    def orders(self) -> tuple[Ngrams, ...]:
        """The n-grams of each order, sorted, with every n-gram's history among them."""
        return self.unigrams, *self.longer

    def tables(self) -> Tables:
        """For the exact probabilities of n-grams, which `step` moves between words."""
        return Tables(self.vocabulary, self.orders)

    @cached_property
    def ids(self) -> dict[str, int]:
        return {word: index for index, word in enumerate(self.vocabulary)}

    def score(self, words: Sequence[str]) -> float:
        """The natural log probability of a whole sentence."""
        state, total = self.start, self.automaton.start_score
        for word in words:
            score, state = self.step(state, word)
            total += score
        return total + self.finish(state)

    @property
    def start(self) -> int:
        """The state before the first word."""
        return self.automaton.start

    def step(self, state: int, word: str) -> tuple[float, int]:
        """The score of `word` and the next state. An unknown word is scored as ``<unk>``."""
        if not 0 <= state < len(self.automaton.finals):
            raise ValueError(f"the language model has no state {state}")
        index = self.ids.get(word, self.unknown)
        if index is None:
            return _UNSEEN, 0
        scores, targets = _advance(self.automaton, [state], [index])
        return float(scores[0]), int(targets[0])

    def finish(self, state: int) -> float:
        """The score of ending the sentence."""
        return float(self.automaton.finals[state])

    @cached_property
    def unknown(self) -> int | None:
        """The number of the unknown word, if the model has one."""
        return self.ids.get("<unk>", self.ids.get("<UNK>"))

    def unigram(self) -> "LanguageModel":
        """The same words with no history: a weak model for discriminative training."""
        return build_language_model(self.vocabulary, [self.unigrams])


@inner_kernel
def advance(lm: Automaton, state: int, word: int) -> tuple[float, int]:
    """The score of `word` in `state`, backing off as needed, and the state after it."""
    score = 0.0
    while state != 0:
        low, high = lm.bounds[state], lm.bounds[state + 1]
        while low < high:
            middle = (low + high) >> 1
            if lm.words[middle] < word:
                low = middle + 1
            else:
                high = middle
        if low < lm.bounds[state + 1] and lm.words[low] == word:
            return score + lm.scores[low], lm.targets[low]
        score += lm.backoff_scores[state]
        state = lm.backoff_states[state]
    return score + lm.scores[word], lm.targets[word]


@lean_kernel
def _advance_each(lm: Automaton, states: np.ndarray, words: np.ndarray, scores: np.ndarray) -> None:
    for i in range(len(states)):
        scores[i], states[i] = advance(lm, states[i], words[i])


def _advance(lm: Automaton, states: object, words: object) -> tuple[np.ndarray, np.ndarray]:
    targets = np.array(states, np.int32)
    scores = np.empty(len(targets))
    _advance_each(lm, targets, np.array(words, np.int32), scores)
    return scores, targets


def build_language_model(vocabulary: Sequence[str], orders: Sequence[Ngrams]) -> LanguageModel:
    """Make the automaton. ``orders[0]`` must hold each word of `vocabulary` once."""
    size, counts = len(vocabulary), tuple(len(order.scores) for order in orders)
    tables = Tables(vocabulary, orders)
    orders, keys = tables.orders, tables.keys
    # At first, n-gram i is arc i and also history i + 1.
    firsts = np.cumsum([0, *map(len, keys)])
    key = np.concatenate(keys)
    sources, words = key // size, (key % size).astype(np.int32)
    bounds = np.searchsorted(sources, np.arange(len(key) + 2)).astype(np.int32)
    scores = np.concatenate([order.scores for order in orders])
    backoffs = np.concatenate([[0], *(o.backoffs for o in orders[:-1]), np.zeros(len(keys[-1]))])
    suffixes, targets = np.zeros(len(key) + 1, np.int32), np.arange(1, len(key) + 1, dtype=np.int32)
    lm = Automaton(bounds, words, scores, targets, suffixes, backoffs, np.zeros(0), 0, 0.0)
    for first, stop in pairwise(firsts[1:]):
        history = sources[first:stop]
        lower, suffixes[first + 1 : stop + 1] = _advance(lm, suffixes[history], words[first:stop])
        added = np.isnan(scores[first:stop])
        scores[first:stop][added] = (backoffs[history] + lower)[added]

    # A history that nothing continues always backs off, so pay for that on the way in and skip
    # it. Hypotheses then merge sooner, and sentence scores are unchanged.
    live = np.diff(bounds) > 0
    landing, toll = np.arange(len(live)), np.zeros(len(live))
    for first, stop in pairwise(firsts):
        dead = first + 1 + np.flatnonzero(~live[first + 1 : stop + 1])
        landing[dead], toll[dead] = landing[suffixes[dead]], backoffs[dead] + toll[suffixes[dead]]
    number = (np.cumsum(live) - 1).astype(np.int32)[landing]
    ids = {word: index for index, word in enumerate(vocabulary)}
    histories, start = np.flatnonzero(live), ids.get(SENTENCE_START, -1) + 1
    finals = np.zeros(len(histories))
    if SENTENCE_END in ids:
        finals, _ = _advance(lm, histories, np.full(len(histories), ids[SENTENCE_END]))
    automaton = Automaton(
        np.append(bounds[histories], bounds[-1]),
        words,
        scores + toll[1:],
        number[1:],
        number[suffixes[histories]],
        (backoffs + toll[suffixes])[histories],
        finals,
        int(number[start]),
        float(toll[start]),
    )
    whole = [
        order._replace(scores=scores[first:stop])
        for order, (first, stop) in zip(orders, pairwise(firsts), strict=True)
    ]
    return LanguageModel(tuple(vocabulary), counts, automaton, whole[0], tuple(whole[1:]))
