"""The pronouncing lexicon, as users write it and as kernels read it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from decoding.runtime.errors import DataError, name_some, warn_about
from decoding.runtime.files import StrPath, read_text, write_text
from hmm.acoustic.tree import NOISE, SILENCE, SPECIAL_PHONES
from hmm.language.lexicon_lines import format_entries, parse_entries

#: Word 0 is the empty word, said as silence. Word 1 stands for any word outside the lexicon.
EMPTY_WORD, UNKNOWN_WORD = 0, 1

_OTHER_NAMES = {"sil": SPECIAL_PHONES[SILENCE], "spn": SPECIAL_PHONES[NOISE]}


class Pronunciations(NamedTuple):
    """Word ``w`` has variants ``variants[w]:variants[w + 1]``, and likewise for their phones."""

    variants: np.ndarray
    offsets: np.ndarray
    phones: np.ndarray
    words: np.ndarray  # the word of each variant


@dataclass(frozen=True, eq=False)
class EncodedLexicon:
    """A lexicon in one model's phone numbers."""

    vocabulary: tuple[str, ...]
    arrays: Pronunciations

    @cached_property
    def ids(self) -> dict[str, int]:
        return {word: index for index, word in enumerate(self.vocabulary) if index > UNKNOWN_WORD}

    def encode(self, words: Sequence[str]) -> np.ndarray:
        return np.array([self.ids.get(word, UNKNOWN_WORD) for word in words], np.int32)

    def numbers(self, vocabulary: Sequence[str], words: np.ndarray) -> np.ndarray:
        """This lexicon's numbers for a lattice's `words`, which index its `vocabulary`."""
        # All the lattices of an archive share one vocabulary, which is mostly this very one.
        seen, same = vars(self).get("_compared", (None, False))
        if vocabulary is not seen:
            same = isinstance(vocabulary, tuple) and vocabulary == self.vocabulary
            vars(self)["_compared"] = vocabulary, same
        if same:
            return words
        used, index = np.unique(words, return_inverse=True)
        known = [self.ids.get(vocabulary[w], UNKNOWN_WORD) if w else EMPTY_WORD for w in used]
        return np.array(known, np.int32)[index]


class Lexicon(Mapping[str, tuple[tuple[str, ...], ...]]):
    """Maps each word to its pronunciations. Silence between words is always optional."""

    def __init__(self, entries: Mapping[str, Sequence[Sequence[str]]]) -> None:
        rename: Any = cache(lambda phone: _OTHER_NAMES.get(phone.lower(), phone))
        self._entries = {
            word: tuple(sorted({tuple(map(rename, phones)) for phones in entries[word]}))
            for word in sorted(entries)
        }
        if silent := [word for word, own in self._entries.items() if not (own and all(own))]:
            raise DataError(f"words with no phones in the lexicon: {name_some(silent)}")
        self._encoded: dict[tuple[str, ...], EncodedLexicon] = {}

    def __getitem__(self, word: str) -> tuple[tuple[str, ...], ...]:
        return self._entries[word]

    def __contains__(self, word: object) -> bool:
        return word in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    @cached_property
    def phones(self) -> tuple[str, ...]:
        """Silence, the phone of unknown words, then the lexicon's own in alphabetical order."""
        found = set(chain.from_iterable(chain.from_iterable(self._entries.values())))
        return SPECIAL_PHONES + tuple(sorted(found - set(SPECIAL_PHONES)))

    def with_entries(self, entries: Mapping[str, Sequence[Sequence[str]]]) -> "Lexicon":
        """A lexicon with these words too. A word that is there already gains the variants."""
        added = Lexicon({w: [*self.get(w, ()), *variants] for w, variants in entries.items()})
        both = Lexicon({})
        both._entries = dict(sorted((self._entries | added._entries).items()))
        return both

    def encoded(self, phones: tuple[str, ...]) -> EncodedLexicon:
        """Number the words and phones. Variants with phones outside `phones` are left out."""
        if phones not in self._encoded:
            self._encoded[phones] = self._encode(phones)
        return self._encoded[phones]

    def _encode(self, phones: tuple[str, ...]) -> EncodedLexicon:
        ids = {phone: index for index, phone in enumerate(phones)}
        # Lattices need distinct words, and the lexicon may have an <unk> of its own.
        vocabulary = ["", "<any unknown word>" if "<unk>" in self else "<unk>"]
        words, variants = [EMPTY_WORD, UNKNOWN_WORD], [[SILENCE], [NOISE]]
        lost = []
        absent = set(self.phones).difference(ids)
        for word, spoken in self._entries.items():
            known = [[*map(ids.__getitem__, v)] for v in spoken if absent.isdisjoint(v)]
            if not known:
                lost.append(word)
                continue
            words += [len(vocabulary)] * len(known)
            variants += known
            vocabulary.append(word)
        foreign = name_some([phone for phone in self.phones if phone not in ids])
        if len(lost) == len(self):
            raise DataError(
                f"the lexicon's phones are not the model's, which lacks {foreign}; "
                f"it has {name_some(phones[len(SPECIAL_PHONES) :])}"
            )
        warn_about(f"lexicon words left out, as the model lacks the phones {foreign}", lost)
        arrays = (
            np.searchsorted(words, np.arange(len(vocabulary) + 1)),
            np.cumsum([0, *map(len, variants)]),
            [phone for variant in variants for phone in variant],
            words,
        )
        return EncodedLexicon(
            tuple(vocabulary), Pronunciations(*(np.asarray(a, np.int32) for a in arrays))
        )


def read_lexicon(path: StrPath, *, encoding: str | None = None) -> Lexicon:
    """Read lines of ``WORD phone phone ...``, with variants as repeated lines or as ``WORD(2)``.

    Comments (``;;;`` lines, or from a lone ``#`` on), columns of probabilities (Kaldi's and the
    Montreal Forced Aligner's), and HTK's ``[output symbol]`` and closing ``sp`` are passed over.
    The phones ``SIL`` and ``SPN`` are silence and unknown speech.
    """
    return Lexicon(parse_entries(read_text(path, encoding), path))


def write_lexicon(path: StrPath, lexicon: Lexicon) -> None:
    """Write a line for each pronunciation: the word, a tab, and the phones."""
    write_text(path, lexicon_text(lexicon))


def lexicon_text(lexicon: Lexicon) -> str:
    """What `write_lexicon` writes."""
    names = {special: name.upper() for name, special in _OTHER_NAMES.items()}
    entries = {
        word: [[names.get(phone, phone) for phone in phones] for phones in variants]
        for word, variants in lexicon.items()
    }
    return format_entries(entries)
