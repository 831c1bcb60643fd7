"""Mandarin as initials and toned finals, from pypinyin's characters and phrases."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from functools import cache
from itertools import islice, product

from decoding.text.units import split_characters
from hmm.language.pronouncing.english import English
from hmm.language.pronouncing.rules import Symbols
from hmm.language.pronouncing.source import Entries, Source, parse_table

#: A character also gets each reading that it has in this share of the phrases that hold it.
_LEAST_SHARE, _LEAST_PHRASES = 0.08, 3
_MOST_VARIANTS = 4
#: Readings that characters have as words of their own, and so in few phrases.
_ALONE = parse_table(
    "地 de, 得 de děi, 着 zhe, 还 hái, 都 dōu, 了 le liǎo, 的 de, 为 wèi wéi, 长 cháng zhǎng, "
    "只 zhǐ zhī, 过 guo, 个 ge, 谁 shéi, 一 yí yì yāo, 不 bú, 嗯 ēn, 啊 ā, 哦 ò"
)
#: For the rare finals, which a small corpus may lack in every tone.
_NEAREST = parse_table("o uo, ueng ong, iong ong, ve ie, vn in, van ian, uai ai, ia a, ua a, er e")
#: English words in Mandarin speech take the nearest Mandarin sounds.
_FROM_ENGLISH = parse_table(
    "AA a1, AE ai1, AH e1, AO ao1, AW ao1, AY ai1, B b, CH q, D d, DH z, EH ai1, ER er2, EY ei1, "
    "F f, G g, HH h, IH i1, IY i1, JH j, K k, L l, M m, N n, NG n, OW ou1, OY uo1 i1, P p, R r, "
    "S s, SH x, T t, TH s, UH u1, UW u1, V f, W u1, Y i1, Z z, ZH r"
)


class Mandarin(Source):
    """A syllable is its initial, if any, and its final with a tone from 1 to 5.

    Finals are in their full form (``iou``, ``uei``, ``v`` for ü). The ``i`` of zi, ci and si is
    ``ii``, and that of zhi, chi, shi and ri is ``iii``, as both are other sounds than that of ji.
    """

    name = "pinyin"

    def look_up(self, words: Collection[str]) -> Entries:
        return {word: found for word in words if (found := _word(word))}

    def neighbours(self, phone: str) -> Iterator[Symbols]:
        final = phone.rstrip("12345")
        for near in (final, *_NEAREST.get(final, ())):
            yield from ((near + tone,) for tone in "41235")


def _word(word: str) -> list[Symbols]:
    from pypinyin.phrases_dict import phrases_dict

    if word in phrases_dict:
        choices = [[_syllable(s) for s in readings] for readings in phrases_dict[word]]
    else:
        choices = [_piece(piece) for piece in split_characters([word]) if re.search(r"\w", piece)]
    variants = islice(product(*choices), _MOST_VARIANTS) if choices else ()
    return list(dict.fromkeys(sum(syllables, ()) for syllables in variants))


def _piece(piece: str) -> list[Symbols]:
    """The readings of a character, the usual one first, or of a word in Latin letters."""
    from pypinyin.pinyin_dict import pinyin_dict

    if len(piece) > 1 or ord(piece) not in pinyin_dict:
        english = English()
        spoken = english.pronounce([piece]).get(piece, [])
        return [sum((_FROM_ENGLISH[p] for p in english.plain(phones)), ()) for phones in spoken]
    counts = _readings_in_phrases().get(piece, Counter())
    least = max(_LEAST_SHARE * counts.total(), _LEAST_PHRASES)
    common = [reading for reading, count in counts.most_common() if count >= least]
    readings = [pinyin_dict[ord(piece)].split(",")[0], *common, *_ALONE.get(piece, ())]
    return list(dict.fromkeys(map(_syllable, readings)))


@cache
def _readings_in_phrases() -> dict[str, Counter[str]]:
    from pypinyin.phrases_dict import phrases_dict

    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for phrase, readings in phrases_dict.items():
        for character, (reading, *_) in zip(phrase, readings, strict=False):
            counts[character][reading] += 1
    return counts


@cache
def _syllable(marked: str) -> Symbols:
    from pypinyin.contrib.tone_convert import to_finals, to_initials, to_tone3

    tone = to_tone3(marked, neutral_tone_with_five=True)[-1]
    initial, final = to_initials(marked, strict=True), to_finals(marked, strict=True)
    if final == "i" and initial in ("z", "c", "s", "zh", "ch", "sh", "r"):
        final = "ii" if initial in ("z", "c", "s") else "iii"
    elif final == "o" and initial in ("b", "p", "m", "f"):
        final = "uo"
    elif not final:  # the hums m, n, ng, hm and hng
        initial, final = "h" * (initial == "h"), "en"
    final = final.replace("ê", "ei") + (tone if tone.isdigit() else "5")
    return (initial, final) if initial else (final,)
