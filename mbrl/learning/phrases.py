"""How often words, pairs and triples occur in a text, as evidence for a word in its context."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

_BITS = 21  # three word ids fit in one key; beyond two million words, some phrases share a count


def _key(*words: np.ndarray) -> np.ndarray:
    key = np.zeros(len(words[0]), np.int64)
    for word in words:
        key = (key << _BITS) + word % (1 << _BITS)
    return key


@dataclass(frozen=True, eq=False)
class Tally:
    """How often each of some integers occurs."""

    keys: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray) -> "Tally":
        distinct, counts = np.unique(keys, return_counts=True)
        return cls(np.append(distinct, np.iinfo(np.int64).max), np.append(counts, 0))

    def __call__(self, keys: np.ndarray) -> np.ndarray:
        place = np.searchsorted(self.keys, keys)
        return np.where(self.keys[place] == keys, self.counts[place], 0)


@dataclass(frozen=True, eq=False)
class Phrases:
    """The counts of a text's words, pairs and triples. 0 stands for an utterance's edge."""

    words: Tally
    pairs: Tally
    triples: Tally

    @classmethod
    def of(cls, text: np.ndarray) -> "Phrases":
        """`text` holds word ids, with a 0 between utterances."""
        text = np.pad(text, 2)
        keys = (
            _key(text[text > 0]),
            _key(text[:-1], text[1:]),
            _key(text[:-2], text[1:-1], text[2:]),
        )
        return cls(*map(Tally.of, keys))

    def evidence(self, word: np.ndarray, around: np.ndarray, own: np.ndarray) -> list[np.ndarray]:
        """How familiar each word is among the four `around` it. `own` marks those counted here."""
        far_before, before, after, far_after = (np.asarray(words) for words in around)
        real = word > 0
        left, right = np.where(real, word, after), np.where(real, word, before)
        beyond: np.ndarray = np.where(real, after, far_after)
        behind: np.ndarray = np.where(real, before, far_before)
        counts = [
            self.words(_key(word)),
            self.pairs(_key(before, left)),
            self.pairs(_key(right, after)),
            self.triples(_key(far_before, before, left)),
            self.triples(_key(before, left, beyond))
            + ~real * self.triples(_key(behind, right, after)),
            self.triples(_key(right, after, far_after)),
        ]
        alone, *phrases = (np.maximum(count - own, 0) for count in counts)
        return [np.log1p(alone) / 3, (alone == 0) & real, *(np.log1p(c) / 2 for c in phrases)]


def running_text(chosen: np.ndarray, utterance: np.ndarray) -> np.ndarray:
    """The words `chosen` in slots of these utterances, as `Phrases.of` takes them."""
    spoken = chosen > 0
    ends = np.flatnonzero(np.diff(utterance[spoken])) + 1
    return np.pad(np.insert(chosen[spoken], ends, 0), 1)


def numbered(sentences: Iterable[Sequence[str]], vocabulary: Sequence[str]) -> np.ndarray:
    """The sentences as `Phrases.of` takes them. Words outside the vocabulary share one id."""
    index = {word: number for number, word in enumerate(vocabulary)}
    ids = [index.get(word, len(index)) for words in sentences for word in (*words, "")]
    return np.array(ids, np.int64)
