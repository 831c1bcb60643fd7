"""Which source of pronunciations a language has, and which language a text is plainly in."""

import re
from collections import Counter
from collections.abc import Collection, Mapping

from decoding.runtime.errors import UsageError
from decoding.text.units import has_unspaced_script
from hmm.language.pronouncing import espeak
from hmm.language.pronouncing.english import English
from hmm.language.pronouncing.mandarin import Mandarin
from hmm.language.pronouncing.source import Source, letters_of

#: The code for a language that is not named.
NO_LANGUAGE = "none"
#: eSpeak needs these written in words, or in kana, and we have them character by character.
_NOT_BY_ESPEAK = {"ja", "th", "lo", "km", "my", "bo", "shn"}
#: The CMU dictionary has so many names and loans that it holds most of a Spanish text.
_SHARE_OF_TEXT, _SHARE_OF_VOCABULARY = 0.97, 0.85
_ONLY_ENGLISH = {"the", "and", "that", "with", "you", "this", "it", "he", "she", "from", "they"}
_ENGLISH_SAMPLE = 5000


def language_code(language: str) -> str:
    """A code in the form ``zh`` or ``pt-br``."""
    code = language.strip().lower().replace("_", "-")
    if not re.fullmatch(rf"{NO_LANGUAGE}|[a-z]{{2,3}}(-[a-z0-9]+)*", code):
        raise UsageError(f'"{language}" is not a language code, such as en, zh, de or pt-BR')
    return re.sub(r"^(cmn|zho)\b", "zh", re.sub(r"^eng\b", "en", re.sub("^zh-hk", "yue", code)))


def source_for(language: str) -> Source:
    """The best source that is installed; at worst, the letters."""
    code = language_code(language)
    base = code.partition("-")[0]
    if base in ("en", "zh"):
        return English() if base == "en" else Mandarin()
    if code == NO_LANGUAGE or base in _NOT_BY_ESPEAK:
        return Source()
    return espeak.espeak_for(code) or Source()


def guess_language(counts: Mapping[str, int], enough: float = _SHARE_OF_TEXT) -> str:
    """``en`` or ``zh`` for words, with their counts, that are plainly so; else ``none``.

    English needs its own small words, or else `enough` of the words in its dictionary.
    """
    common = Counter(counts).most_common(_ENGLISH_SAMPLE)
    letters = [letter for word, _ in common for letter in letters_of(word) if letter.isalpha()]
    han = sum("\u3400" <= letter <= "\u9fff" for letter in letters)
    kana = sum("\u3040" <= letter <= "\u30ff" for letter in letters)
    if han > 0.5 * len(letters) and kana < 0.02 * len(letters):
        return "zh"
    if has_unspaced_script(letters) and sum(map(str.isascii, letters)) < 0.5 * len(letters):
        return NO_LANGUAGE
    bare = Counter[str]()
    for word, count in common:
        for piece in re.findall(r"[^\W\d_]+(?:['’][^\W\d_]+)*", word):
            bare[piece] += count
    listed = English().look_up([word for word in bare if word.replace("’", "'").isascii()])
    share = sum(bare[word] for word in listed) / max(bare.total(), 1)
    telling = sum(bare[word] for word in listed if word.lower() in _ONLY_ENGLISH)
    is_english = share >= enough or (share >= 0.6 and telling >= 0.06 * bare.total())
    return "en" if is_english else NO_LANGUAGE


def guess_vocabulary_language(words: Collection[str]) -> str:
    """`guess_language` for a lexicon or an LM. Rare words fill those, so short ones count."""
    short = sorted(words, key=len)[: max(len(words) // 10, 100)]
    return guess_language(dict.fromkeys(short, 1), _SHARE_OF_VOCABULARY)
