"""One spelling for text that differs only in case, punctuation, tags or the form of numbers.

Digits become words, never the reverse. That maps nearly every word on its own, so it works on a
lattice as it does on a transcript, and a misheard digit stays one error.
"""

import re
from collections.abc import Sequence
from functools import lru_cache

from decoding.text import amounts, english
from decoding.text.characters import base_language, plain_characters, without_punctuation
from decoding.text.numerals import can_spell
from decoding.text.tags import UNKNOWN, may_open_tag, tag_length, without_tags
from decoding.text.units import split_characters

#: For each written word, the words that it is compared as. A phrase such as "$5 million" has them
#: all at its first word, and None at the others.
Groups = list[tuple[str, ...] | None]

_DIGIT = re.compile(r"[\d¼-¾⅐-⅞]")
_LATIN = re.compile("[a-z\u00df-\u02af\u1e00-\u1eff]")
# "um" and "er" are words in German, so each language has its own.
_HUMS = "hm hmm hmmm mhm mm mmm"
_FILLERS = {
    "de": "äh ähm öh öhm", "en": "ah eh er erm uh uhh uhm um umm", "es": "eh ehm em",
    "fr": "euh heu hum", "it": "eh ehm", "ja": "えー えーと えっと あのー", "ko": "음 어",
    "nl": "eh ehm uh uhm", "pt": "ahn hã hum", "ru": "э ээ эм мм хм", "sv": "eh öh",
    "tr": "ee eee ıı ııı", "zh": "嗯 呃",
}  # fmt: skip


def is_english(language: str) -> bool:
    return language == "en" or base_language(language) == "en"


def spell_words(words: Sequence[str], language: str, *, fillers: bool = True) -> Groups:
    """The plain words of each written word of a transcript."""
    groups = _phrases(words, suited_language(words, language))
    if not fillers:
        groups = [group and _without_fillers(group, language) for group in groups]
    return _settled(groups) if is_english(language) else groups


def suited_language(words: Sequence[str], language: str) -> str:
    """English, which is the default, is not for the numbers of a text in another script."""
    if not is_english(language) or all(map(str.isascii, words)):
        return language
    units = split_characters(piece for group in _phrases(words, "none") for piece in group or ())
    latin = [bool(_LATIN.match(unit)) for unit in units if unit[0].isalpha()]
    return "none" if latin and 2 * sum(latin) <= len(latin) else language


@lru_cache(maxsize=1 << 17)
def spell_phrase(text: str, language: str) -> tuple[str, ...]:
    """The plain words that a written word or phrase stands for; none for punctuation or a tag."""
    first, *others = without_tags(plain_characters(text, language)).split(UNKNOWN)
    pieces = _spelled(first, language)
    for other in others:
        pieces += [UNKNOWN, *_spelled(other, language)]
    return tuple(pieces)


def _spelled(text: str, language: str) -> list[str]:
    if is_english(language):
        text = " ".join(without_punctuation(english.spell_amounts(text)))
        text = " ".join(english.ABBREVIATIONS.get(word, word) for word in text.split())
    elif can_spell(language):
        text = amounts.spell_amounts(text, language)
    # The libraries' words have capitals, soft hyphens and vowel points of their own.
    return without_punctuation(plain_characters(text, language))


def _phrases(words: Sequence[str], language: str) -> Groups:
    """Spell each word alone, but for the amounts and tags that run over several."""
    groups: Groups = [spell_phrase(word, language) for word in words]
    line = " ".join(words)
    if len(words) < 2 or not (_DIGIT.search(line) or may_open_tag(line)):
        return groups
    first = 0
    while first < len(words):
        stop = first + (tag_length(words, first) if may_open_tag(words[first]) else 1)
        while stop < len(words) and _belong_together(words[stop - 1], words[stop], language):
            stop += 1
        if stop > first + 1:
            phrase = spell_phrase(" ".join(words[first:stop]), language)
            groups[first:stop] = [phrase, *[None] * (stop - first - 1)]
        first = stop
    return groups


def _belong_together(word: str, following: str, language: str) -> bool:
    if not _DIGIT.search(word + following) or not (is_english(language) or can_spell(language)):
        return False
    word, following = plain_characters(word, language), plain_characters(following, language)
    if is_english(language):
        return english.belong_together(word, following)
    return amounts.belong_together(word, following, language)


@lru_cache(maxsize=1 << 16)
def _without_fillers(group: tuple[str, ...], language: str) -> tuple[str, ...]:
    base = base_language(language)
    fillers = f"{_HUMS} {_FILLERS.get(base, '')}".split()
    if base == "zh":  # there are no spaces around them
        group = tuple(re.sub(f"[{_FILLERS[base]}]", "", piece) for piece in group)
    return tuple(piece for piece in group if piece and piece not in fillers)


def _settled(groups: Groups) -> Groups:
    """Apply the rules that look at a word's neighbours, until they change nothing."""
    while True:
        flat = ["", *[piece for group in groups if group for piece in group], ""]
        if english.CONTEXT_WORDS.isdisjoint(flat):
            return groups
        settled = list(map(english.in_context, flat, flat[1:], flat[2:]))
        if settled == flat[1:-1]:
            return groups
        words = iter(settled)
        groups = [group and tuple([w for _ in group if (w := next(words))]) for group in groups]
