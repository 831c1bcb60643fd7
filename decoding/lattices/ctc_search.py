"""A beam search that turns CTC log-probabilities into a word lattice.

It is the prefix search of Hannun, Maas, Jurafsky and Ng (2014), except that prefixes merge at every
word boundary: a lattice node is a frame, the token that opens a word there, and an LM state. Each
alignment of each word sequence then lies on exactly one path, so without pruning the lattice's
posteriors are exactly the model's.
"""

import math
import unicodedata
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.scales import Scales

_BLANK = -1
#: CTC emits a word's tokens a little inside it; a longer wait than this is silence.
_PAUSE_SECONDS = 0.1
#: An unknown word gets the LM's score for all of those, and this for each letter that it takes to
#: say which. Without it, running words together would be cheap.
_UNKNOWN_LETTER = -1.5

# A prefix is the node where its word began, the word's spelling so far, and the last label.
_Prefix = tuple[int, str, int]
# Its value: the log probability since that node, and the frames of its first and last letters.
_Score = tuple[float, int, int]


class WordModel(Protocol):
    """A language model over whole words, with natural-log scores."""

    @property
    def start(self) -> Hashable: ...

    @property
    def ids(self) -> Collection[str]:
        """The words that it knows."""

    def step(self, state: Any, word: str) -> tuple[float, Hashable]: ...

    def finish(self, state: Any) -> float: ...


@dataclass(frozen=True)
class Alphabet:
    """For each column of a matrix, the letters that it adds and whether it opens a new word."""

    letters: Sequence[str]
    opens: Sequence[bool]
    blank: int


@dataclass(frozen=True)
class Beams:
    """How far below the best a frame's token and a prefix may be, and how many of each are kept."""

    token: float = 8.0
    prefix: float = 12.0
    most_tokens: int = 12
    most_prefixes: int = 40


_USUAL_BEAMS = Beams()
_UNSCALED = Scales()


def ctc_lattice(
    log_probabilities: np.ndarray,
    alphabet: Alphabet,
    *,
    frame_shift: float,
    lm: WordModel | None = None,
    scales: Scales = _UNSCALED,
    beams: Beams = _USUAL_BEAMS,
) -> Lattice:
    """Search a (frames, tokens) matrix of natural-log probabilities."""
    search = _Search(alphabet, lm, scales, beams)
    for frame, tokens in enumerate(_likely_tokens(log_probabilities, beams)):
        search.advance(frame, tokens)
    end = search.finish(len(log_probabilities))
    return search.lattice(end, frame_shift)


def _likely_tokens(matrix: np.ndarray, beams: Beams) -> list[list[tuple[int, float]]]:
    frames, tokens = np.nonzero(matrix >= matrix.max(axis=1, keepdims=True) - beams.token)
    likely: list[list[tuple[int, float]]] = [[] for _ in matrix]
    scores = matrix[frames, tokens].tolist()
    for frame, token, score in zip(frames.tolist(), tokens.tolist(), scores, strict=True):
        likely[frame].append((token, score))
    return [sorted(row, key=lambda item: -item[1])[: beams.most_tokens] for row in likely]


def _merged(old: _Score | None, new: _Score) -> _Score:
    """Probabilities add; the times are those of the likelier alignment."""
    if old is None:
        return new
    best, other = (old, new) if old[0] >= new[0] else (new, old)
    return best[0] + math.log1p(math.exp(other[0] - best[0])), best[1], best[2]


def _written(spelling: str) -> str:
    """Tokens that are bytes of UTF-8 or combining marks make letters only once they are joined."""
    if spelling.isascii():
        return spelling
    text = spelling.encode(errors="surrogateescape").decode(errors="ignore")
    return unicodedata.normalize("NFC", text)


class _Search:
    def __init__(self, alphabet: Alphabet, lm: WordModel | None, scales: Scales, beams: Beams):
        self.alphabet, self.lm, self.scales, self.beams = alphabet, lm, scales, beams
        # Each node's frame, LM state, and the score of the best path to it.
        self.frames = [0]
        self.states: list[Hashable] = [lm.start if lm else None]
        self.reached = [0.0]
        self.steps: dict[tuple[Hashable, str], tuple[float, Hashable]] = {}
        self.arcs: dict[tuple[int, int, str], tuple[_Score, float]] = {}
        self.prefixes: dict[_Prefix, _Score] = {(0, "", _BLANK): (0.0, -1, -1)}

    def advance(self, frame: int, tokens: list[tuple[int, float]]) -> None:
        grown: dict[_Prefix, _Score] = {}
        for token, added in tokens:
            label = _BLANK if token == self.alphabet.blank else token
            letters = "" if label == _BLANK else self.alphabet.letters[token]
            opens = label != _BLANK and self.alphabet.opens[token]
            opened: dict[Hashable, int] = {}
            for prefix, (score, first, last) in self.prefixes.items():
                node, spelling, previous = prefix
                if label != previous:
                    if opens:
                        self._close_word(prefix, frame, opened)
                        continue
                    spelling += letters
                if letters:
                    first, last = first if first >= 0 else frame, frame
                key = (node, spelling, label)
                grown[key] = _merged(grown.get(key), (score + added, first, last))
            seen = frame if letters else -1
            for node in opened.values():
                grown[node, letters, label] = (added, seen, seen)
        totals = {prefix: self.reached[prefix[0]] + value[0] for prefix, value in grown.items()}
        ranked = sorted(totals, key=totals.__getitem__, reverse=True)[: self.beams.most_prefixes]
        floor = totals[ranked[0]] - self.beams.prefix
        self.prefixes = {prefix: grown[prefix] for prefix in ranked if totals[prefix] >= floor}

    def finish(self, frames: int) -> int:
        """Close every open word, and return the end node."""
        opened: dict[Hashable, int] = {}
        for prefix in self.prefixes:
            self._close_word(prefix, frames, opened)
        end = len(self.frames)
        self.frames.append(frames)
        for state, node in opened.items():
            self.arcs[node, end, ""] = ((0.0, -1, -1), self.lm.finish(state) if self.lm else 0.0)
        return end

    def _step(self, lm: WordModel, state: Hashable, word: str) -> tuple[float, Hashable]:
        """The LM need not be in the same letter case as the tokens."""
        if (state, word) not in self.steps:
            known = [form for form in (word, word.upper(), word.lower()) if form in lm.ids]
            score, after = lm.step(state, known[0] if known else word)
            self.steps[state, word] = (score + (0 if known else _UNKNOWN_LETTER * len(word)), after)
        return self.steps[state, word]

    def _close_word(self, prefix: _Prefix, frame: int, opened: dict[Hashable, int]) -> None:
        """Add the prefix's word as an arc to the node of its LM state among those `opened` here."""
        source, word = prefix[0], _written(prefix[1])
        expected, state = 0.0, self.states[source]
        if word and self.lm:
            expected, state = self._step(self.lm, state, word)
        target = opened.setdefault(state, len(self.frames))
        if target == len(self.frames):
            self.frames.append(frame)
            self.states.append(state)
            self.reached.append(-math.inf)
        known = self.arcs.get((source, target, word))
        heard = _merged(known[0] if known else None, self.prefixes[prefix])
        self.arcs[source, target, word] = (heard, expected)
        total = self.reached[source] + heard[0] + self.scales.lm_scale * expected
        total += self.scales.word_penalty if word else 0.0
        self.reached[target] = max(self.reached[target], total)

    def lattice(self, end: int, frame_shift: float) -> Lattice:
        """The arcs found, with empty arcs for the pauses before and after each word."""
        frames, index, pause = list(self.frames), {"": 0}, _PAUSE_SECONDS / frame_shift
        rows = []
        for (source, target, word), ((heard, first, last), expected) in self.arcs.items():
            if word and first - frames[source] > pause:
                rows.append((source, len(frames), 0, 0.0, 0.0))
                source = len(frames)
                frames.append(first)
            if word and frames[target] - last - 1 > pause:
                rows.append((len(frames), target, 0, 0.0, 0.0))
                target = len(frames)
                frames.append(last + 1)
            rows.append((source, target, index.setdefault(word, len(index)), heard, expected))
        sources, targets, words, acoustic, lm = zip(*rows, strict=True)
        times = np.array(frames) * frame_shift
        return Lattice.from_arcs(
            *(sources, targets, words, acoustic, lm, tuple(index)),
            start=0,
            end=end,
            times=times,
            scales=self.scales,
        )
