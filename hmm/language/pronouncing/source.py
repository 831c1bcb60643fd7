"""What every source of pronunciations offers, and the plainest source: a word's own letters."""

import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence

from hmm.language.pronouncing.rules import Symbols

Entries = dict[str, list[Symbols]]


class Source:
    """Letters as phones, for any language. Other sources override what they know better."""

    name = "letters"

    def look_up(self, words: Collection[str]) -> Entries:
        """The words that need no guess, with all the detail that another lexicon might keep."""
        return {word: [letters] for word in words if (letters := letters_of(word))}

    def guess(self, words: Collection[str]) -> Entries:
        """Like `look_up`, for words that it lacks."""
        return {}

    def plain(self, phones: Symbols) -> Symbols:
        """A pronunciation in the phones that a new lexicon has."""
        return phones

    def neighbours(self, phone: str) -> Iterator[Symbols]:
        """What may stand in for a phone that a model lacks, the nearest first."""
        yield (unicodedata.normalize("NFD", phone)[0],)

    def pronounce(self, words: Collection[str]) -> Entries:
        """`look_up`, and then `guess`. A word for which neither has anything is left out."""
        found = self.look_up(words)
        rest = [word for word in words if word not in found]
        return found | (self.guess(rest) if rest else {})

    def within(self, phones: Sequence[str], known: Collection[str]) -> Symbols:
        """The nearest that can be said with `known` phones; nothing if half have no stand-in."""
        parts = [
            next((s for s in ((p,), *self.neighbours(p)) if all(q in known for q in s)), ())
            for p in phones
        ]
        enough = 2 * sum(map(bool, parts)) > len(parts)
        return tuple(phone for part in parts for phone in part) if enough else ()


def letters_of(word: str) -> Symbols:
    """A word's letters, marks and digits in lower case. A Hangul syllable is its jamo.

    >>> letters_of("L'été")
    ('l', 'é', 't', 'é')
    """
    lower = unicodedata.normalize("NFC", word.replace("İ", "i").lower())
    parted = "".join(unicodedata.normalize("NFD", c) if "가" <= c <= "힣" else c for c in lower)
    return tuple(c for c in parted if unicodedata.category(c)[0] in "LMN")


def parse_table(table: str) -> Mapping[str, Symbols]:
    """Read "key value value, key value, ..."."""
    return {key: tuple(values) for key, *values in map(str.split, table.split(","))}
