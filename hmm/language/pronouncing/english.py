"""English, from the CMU Pronouncing Dictionary (see cmudict.LICENSE) and rules learnt from it."""

import lzma
import re
import unicodedata
from collections.abc import Collection, Iterator
from functools import cache
from importlib.resources import files

from decoding.text.units import fold_words
from hmm.language.pronouncing.rules import Rules, Symbols
from hmm.language.pronouncing.source import Entries, Source, parse_table

_NEAREST = parse_table(
    "AA AO, AE EH, AH IH, AO AA, AW AA UW, AY AA IY, B P, CH T SH, D T, DH D, EH AE, ER AH R, "
    "EY EH IY, F TH, G K, IH IY, IY IH, JH CH, K G, L R, M N, N M, NG N, OW AO, OY AO IY, P B, "
    "R L, S Z, SH S, T D, TH F, UH UW, UW UH, V F, W UW, Y IY, Z S, ZH SH"
)
_HISSING, _VOICELESS = {"S", "Z", "SH", "ZH", "CH", "JH"}, {"P", "T", "K", "F", "TH"}
_LIGATURES = str.maketrans({"æ": "ae", "œ": "oe", "ø": "o", "ß": "ss", "ł": "l", "đ": "d"})


class English(Source):
    """ARPAbet phones. A new lexicon has them without stress."""

    name = "the CMU dictionary"

    def look_up(self, words: Collection[str]) -> Entries:
        return {word: found for word in words if (found := _listed(_spelling(word)))}

    def guess(self, words: Collection[str]) -> Entries:
        entries = {}
        for word in words:
            parts = [_guess(part) for part in re.findall(r"[^\W_]+(?:'[^\W_]+)*", _spelling(word))]
            if parts and all(parts):
                entries[word] = [tuple(phone for part in parts for phone in part)]
        return entries

    def plain(self, phones: Symbols) -> Symbols:
        return tuple(phone.rstrip("012") for phone in phones)

    def neighbours(self, phone: str) -> Iterator[Symbols]:
        base = phone.rstrip("012")
        yield from ((base + stress,) for stress in "120")
        nearest: Symbols = (base,)
        for _ in range(2):
            yield (nearest := tuple(q for p in nearest for q in _NEAREST.get(p, (p,))))
            yield tuple(p + "1" if p[0] in "AEIOU" else p for p in nearest)


@cache
def _dictionary() -> dict[str, list[str]]:
    text = lzma.decompress((files(__package__) / "cmudict.dict.xz").read_bytes()).decode()
    entries: dict[str, list[str]] = {}
    for line in text.splitlines():
        word, _, phones = line.partition(" #")[0].partition(" ")
        entries.setdefault(word.partition("(")[0], []).append(phones)
    return entries


@cache
def _rules() -> Rules:
    plain = re.compile("[a-z][a-z']*").fullmatch
    return Rules([(tuple(w), tuple(v[0].split())) for w, v in _dictionary().items() if plain(w)])


def _spelling(word: str) -> str:
    parted = unicodedata.normalize("NFKD", fold_words([word])[0].translate(_LIGATURES))
    return "".join(c for c in parted if not unicodedata.combining(c))


def _listed(word: str) -> list[Symbols]:
    found = [tuple(phones.split()) for phones in _dictionary().get(word, ())]
    if not found and word.endswith("'s"):
        return [_possessive(phones) for phones in _listed(word[:-2])]
    return found


def _possessive(phones: Symbols) -> Symbols:
    if phones[-1] in _HISSING:
        return *phones, "IH0", "Z"
    return *phones, "S" if phones[-1] in _VOICELESS else "Z"


def _guess(word: str) -> Symbols:
    if found := _listed(word):
        return found[0]
    if not re.fullmatch("[a-z']+", word):
        return ()
    if word.endswith("'s") and (stem := _guess(word[:-2])):
        return _possessive(stem)
    if not re.search("[aeiouy']", word):  # only its letters' names can be said
        return tuple(phone for letter in word for phone in _listed(letter + ".")[0])
    return _rules()(word)
