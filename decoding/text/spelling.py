"""One spelling for text that differs only in case, punctuation or the way numbers are written.

Digits become words (by num2words), never the reverse. That maps each word on its own, so it works
on a lattice as it does on a transcript, and a misheard digit stays one error.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from decoding.runtime.errors import UsageError

_APOSTROPHES = str.maketrans(dict.fromkeys("’‘ʼ`´", "'"))
_TITLES = {"mr": "mister", "mrs": "missus", "dr": "doctor"}
_SIGNS = {"%": " percent ", "&": " and "}
_CURRENCIES = {"$": ("dollar", "cent"), "€": ("euro", "cent"), "£": ("pound", "pence")}
_DECIMAL_POINT_LANGUAGES = ("en", "he", "ja", "ko", "th", "zh")
_MOST_DIGITS = 15
_ENGLISH_NUMBER = re.compile(
    r"(?P<currency>[$€£])?(?P<whole>\d{1,3}(?:,\d{3})+(?!\d)|\d+)"
    r"(?:\.(?P<fraction>\d+)|:(?P<minutes>[0-5]\d)(?!\d)|(?P<suffix>st|nd|rd|th|'?s)\b)?"
)
POWERS = frozenset({"hundred", "thousand", "million", "billion"})


def check_language(language: str) -> None:
    """Refuse a language in which numbers cannot be spelled. "none" leaves digits as they are."""
    from num2words import CONVERTER_CLASSES

    if language != "none" and language not in CONVERTER_CLASSES:
        known = ", ".join(sorted(CONVERTER_CLASSES))
        raise UsageError(f'cannot spell numbers in "{language}"; choose "none" or one of {known}')


@lru_cache(maxsize=1 << 16)
def spell_word(word: str, language: str) -> tuple[str, ...]:
    """The plain words that a written word stands for; none for punctuation or a ``[noise]``."""
    text = unicodedata.normalize("NFKC", word.translate(_APOSTROPHES)).casefold()
    if re.fullmatch(r"<[^<>]+>", text):
        return (text,)
    if re.fullmatch(r"\[[^\[\]]+\]", text):
        return ()
    english = language.startswith("en")
    if english:
        text = _ENGLISH_NUMBER.sub(lambda number: f" {_english(number)} ", text)
        text = "".join(_SIGNS.get(character, character) for character in text)
    elif language != "none":
        comma, point = ",." if language.startswith(_DECIMAL_POINT_LANGUAGES) else ".,"
        text = re.sub(rf"(?<=\d)[{comma}](?=\d{{3}}(?!\d))", "", text)
        spelled = rf"\d+(?:[{point}]\d+)?"
        text = re.sub(spelled, lambda n: f" {_number(n[0].replace(point, '.'), language)} ", text)
    kept = (c if c == "'" or unicodedata.category(c)[0] not in "PS" else " " for c in text)
    pieces = [piece for part in "".join(kept).casefold().split() if (piece := part.strip("'"))]
    return tuple(_TITLES.get(piece, piece) if english else piece for piece in pieces)


def in_context(before: str, word: str, after: str) -> str:
    """English has several ways to say one number: "a hundred and five" is "one hundred five"."""
    if word == "a" and after in POWERS:
        return "one"
    return "" if word == "and" and before in POWERS and after in _below_hundred() else word


def spell_words(words: Sequence[str], language: str) -> list[tuple[str, ...]]:
    """The plain words of each written word of a transcript."""
    groups = [spell_word(word, language) for word in words]
    if not language.startswith("en") or not any(p in POWERS for group in groups for p in group):
        return groups
    flat = ["", *(piece for group in groups for piece in group), ""]
    settled = map(in_context, flat, flat[1:], flat[2:])
    return [tuple(piece for _ in group if (piece := next(settled))) for group in groups]


@lru_cache(maxsize=1)
def _below_hundred() -> frozenset[str]:
    numbers = [*range(1, 20), *range(20, 100, 10)]
    return frozenset(_number(str(n), "en", to) for n in numbers for to in ("cardinal", "ordinal"))


def _number(digits: str, language: str, to: str = "cardinal") -> str:
    from num2words import num2words

    code = len(digits) > 1 and digits[0] == "0" and digits[1] != "."
    if not code and len(digits) <= _MOST_DIGITS:
        try:
            return num2words(float(digits) if "." in digits else int(digits), lang=language, to=to)
        except (ArithmeticError, LookupError, NotImplementedError, TypeError, ValueError):
            pass  # some languages have no fractions, or no large numbers
    return " ".join(num2words(int(digit), lang=language) for digit in digits if digit != ".")


def _english(number: re.Match[str]) -> str:
    digits, fraction, suffix = (
        number["whole"].replace(",", ""),
        number["fraction"],
        number["suffix"],
    )
    if suffix in ("st", "nd", "rd", "th"):
        return _number(digits, "en", "ordinal")
    is_year = re.fullmatch(r"1[1-9]\d\d|20[1-9]\d", number["whole"])
    plain = not (number["currency"] or fraction)
    words = _number(digits, "en", "year" if is_year and plain else "cardinal")
    if suffix:
        return re.sub(r"y$", "ie", words) + "s"
    if minutes := number["minutes"]:
        spoken = _number(minutes, "en").replace("zero", "oh")
        return words if minutes == "00" else f"{words} {spoken}"
    unit, small = _CURRENCIES.get(number["currency"], ("", ""))
    if unit and (digits != "1" or (fraction and len(fraction) != 2)):
        unit += "s"
    if unit and fraction and len(fraction) == 2:
        small += "s" if small == "cent" and int(fraction) != 1 else ""
        change = f"{_number(str(int(fraction)), 'en')} {small}" if int(fraction) else ""
        return change if digits == "0" and change else f"{words} {unit} {change}"
    if fraction:
        words += " point " + " ".join(_number(digit, "en") for digit in fraction)
    return f"{words} {unit}"
