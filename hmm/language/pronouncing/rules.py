"""Letter-to-sound rules, learnt from examples.

This is a joint-sequence model (Bisani and Ney, 2008) in the form that Phonetisaurus made usual:
EM gives each letter its share of the phones, and an n-gram over those pairs ("graphones") chooses
among the readings of a new word. A graphone here is always one letter; the n-gram sees the rest.
The "letters" may be any symbols, such as the phones of another lexicon.
"""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from decoding.runtime.errors import DataError
from decoding.runtime.jit import kernel
from hmm.language.kneser_ney import estimate_lm
from hmm.language.ngram import Automaton, advance

Symbols = tuple[str, ...]

# Graphones are hashed into a table. The rare collision only nudges an alignment.
_CELLS = 1 << 20
_PASSES = 6
_MOST_FOR_EM = 20_000
_LONGEST = 60  # probabilities are multiplied, and those of longer entries would underflow
_BEAM = 24


class Rules:
    """Reads strings of symbols as `examples` read theirs."""

    def __init__(self, examples: Sequence[tuple[Symbols, Symbols]], order: int = 6) -> None:
        # Endings settle more of a word than beginnings do, so it is read from the right.
        usable = [(a[::-1], b[::-1]) for a, b in examples if 0 < len(a) <= _LONGEST and b]
        if not usable:
            raise DataError("there are no pronunciations to learn letter-to-sound rules from")
        names: dict[tuple[str, Symbols], str] = {}
        sentences = [
            [names.setdefault(pair, str(len(names))) for pair in word] for word in _align(usable)
        ]
        self._lm = estimate_lm(sentences, order)
        self._sounds = {self._lm.ids[name]: sounds for (_, sounds), name in names.items()}
        self._readings: dict[str, list[int]] = {}
        for (letter, _), name in names.items():
            self._readings.setdefault(letter, []).append(self._lm.ids[name])
        self._sounding = np.zeros(len(self._lm.vocabulary), bool)
        self._sounding[[graphone for graphone, sounds in self._sounds.items() if sounds]] = True
        self.letters = frozenset(self._readings)

    def __call__(self, letters: Sequence[str]) -> Symbols:
        """The likeliest phones; none if half of the letters or more were in no example."""
        choices = [self._readings[letter] for letter in letters[::-1] if letter in self.letters]
        if 2 * len(choices) <= len(letters):
            return ()
        bounds = np.array([0, *accumulate(map(len, choices))])
        path = _read(self._lm.automaton, np.concatenate(choices), bounds, self._sounding)
        return tuple(phone for graphone in path for phone in self._sounds[graphone])[::-1]


def _align(examples: list[tuple[Symbols, Symbols]]) -> list[list[tuple[str, Symbols]]]:
    """Each example as letters with their phones. Those with too many phones a letter are lost."""
    sides = []
    for strings in zip(*examples, strict=True):
        ids: dict[str, int] = {}
        flat = [ids.setdefault(symbol, len(ids) + 1) for string in strings for symbol in string]
        sides += [np.array(flat), np.array([0, *accumulate(map(len, strings))])]
    letters, starts, phones, bounds = sides
    # Abbreviations need many phones a letter, and would teach bad habits. Syllabaries always do.
    most = max(2, math.ceil(np.quantile(np.diff(bounds) / np.diff(starts), 0.9) + 0.01))
    weights, widths = np.ones(_CELLS), np.full(len(letters), -1)
    bias = 0.2 ** np.abs(np.arange(most + 1) - 1.0)
    for done in range(_PASSES + 1):
        counts, last = np.full(_CELLS, 1e-3), done == _PASSES
        step = 1 if last else -(-len(examples) // _MOST_FOR_EM)
        _expect(letters, starts, phones, bounds, step, weights, bias, counts, widths)
        weights = counts / counts.max()
    aligned, every = [], widths.tolist()
    for (word, sounds), first in zip(examples, starts.tolist(), strict=False):
        if every[first] >= 0:
            cuts = pairwise(accumulate(every[first : first + len(word)], initial=0))
            aligned.append([(x, sounds[a:b]) for x, (a, b) in zip(word, cuts, strict=True)])
    return aligned


@kernel
def _expect(
    letters: np.ndarray,
    letter_bounds: np.ndarray,
    phones: np.ndarray,
    phone_bounds: np.ndarray,
    step: int,
    weights: np.ndarray,
    bias: np.ndarray,
    counts: np.ndarray,
    widths: np.ndarray,
) -> None:
    # forward[i + 1, j + k] sums forward[i, j] * weight(letter i, phones j to j + k). Adds each
    # graphone's posterior to `counts`, and writes the best path's k for each letter to `widths`.
    for entry in range(0, len(letter_bounds) - 1, step):
        first, offset = letter_bounds[entry], phone_bounds[entry]
        n, m = letter_bounds[entry + 1] - first, phone_bounds[entry + 1] - offset
        forward, backward = np.zeros((n + 1, m + 1)), np.zeros((n + 1, m + 1))
        best, came = np.zeros((n + 1, m + 1)), np.zeros((n + 1, m + 1), np.int64)
        cells = np.empty((n, m + 1, len(bias)), np.int64)
        forward[0, 0] = best[0, 0] = backward[n, m] = 1.0
        for i in range(n):
            for j in range(m + 1):
                cell = letters[first + i] * 7919 % _CELLS
                for k in range(min(len(bias), m + 1 - j) if forward[i, j] else 0):
                    if k:
                        cell = (cell * 1000003 + phones[offset + j + k - 1] * 611953) % _CELLS
                    cells[i, j, k], weight = cell, weights[cell] * bias[k]
                    forward[i + 1, j + k] += forward[i, j] * weight
                    if best[i, j] * weight > best[i + 1, j + k]:
                        best[i + 1, j + k], came[i + 1, j + k] = best[i, j] * weight, k
        if best[n, m] < 1e-290:
            widths[first] = -1
            continue
        end = m
        for i in range(n - 1, -1, -1):
            widths[first + i] = came[i + 1, end]
            end -= came[i + 1, end]
            for j in range(m + 1):
                for k in range(min(len(bias), m + 1 - j) if forward[i, j] else 0):
                    onward = weights[cells[i, j, k]] * bias[k] * backward[i + 1, j + k]
                    backward[i, j] += onward
                    counts[cells[i, j, k]] += forward[i, j] * onward / forward[n, m]


@kernel
def _read(
    lm: Automaton, graphones: np.ndarray, bounds: np.ndarray, sounding: np.ndarray
) -> np.ndarray:
    # Letter i may be any of graphones[bounds[i]:bounds[i + 1]]. A hypothesis's key is twice its
    # state, plus 1 once it has a phone, so that a silent reading never crowds out a spoken one.
    n = len(bounds) - 1
    scores, keys = np.full((n + 1, _BEAM), -np.inf), np.full((n + 1, _BEAM), -1)
    parents, taken = np.zeros((n + 1, _BEAM), np.int64), np.zeros((n + 1, _BEAM), np.int64)
    scores[0, 0], keys[0, 0] = 0.0, 2 * lm.start
    for i in range(n):
        for old in range(_BEAM):
            for graphone in graphones[bounds[i] : bounds[i + 1] if keys[i, old] >= 0 else 0]:
                score, state = advance(lm, keys[i, old] // 2, graphone)
                score += scores[i, old]
                key = 2 * state + ((keys[i, old] & 1) | sounding[graphone])
                if i == n - 1:
                    score += lm.finals[state] - (0.0 if key & 1 else 1e3)
                slot = 0
                for other in range(_BEAM):
                    if keys[i + 1, other] == key:
                        slot = other
                        break
                    if scores[i + 1, other] < scores[i + 1, slot]:
                        slot = other
                if score > scores[i + 1, slot]:
                    scores[i + 1, slot], keys[i + 1, slot] = score, key
                    parents[i + 1, slot], taken[i + 1, slot] = old, graphone
    path, slot = np.empty(n, np.int64), scores[n].argmax()
    for i in range(n, 0, -1):
        path[i - 1], slot = taken[i, slot], parents[i, slot]
    return path
