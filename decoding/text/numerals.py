"""Numbers in words: by num2words where it knows the language, else by Unicode's CLDR rules."""

from functools import cache, lru_cache
from typing import Any

from decoding.runtime.errors import UsageError
from decoding.text.characters import base_language

_MOST_DIGITS = 15
# num2words 0.5.14 never returns for most Amharic numbers of seven digits.
_MOST_DIGITS_IN = {"am": 6}
# num2words runs Turkish numbers together; and CLDR names traditional Chinese by its script.
_BETTER_IN_CLDR = {"tr": "tr", "zh_tw": "zh_Hant", "zh_hk": "zh_Hant"}
# Languages in which the libraries lose the point, or say 3.05 as they say 3.5.
_POINT_WORDS = {
    "ar": "فاصلة", "bn": "দশমিক", "fa": "ممیز", "kk": "бүтін", "ky": "бүтүн", "tr": "virgül",
    "vi": "phẩy",
}  # fmt: skip
# The rest of ISO 639-1. Their digits stay, but their letter case and marks are handled.
_UNSPELLED = (
    "aa ab ae an as av ay ba bi bm bo br ch co cr cu cv dv dz eu fj fy gd gl gn gu gv ha ho ht hz "
    "ia ie ig ii ik io iu jv kg ki kj kr ks ku kv kw la lg li ln lu mg mh mi ml mn mr na nd ng nr "
    "nv ny oc oj om or os pa pi ps rm rn rw sa sc sd sg si sm sn so ss st ti tk tl tn to ts tt tw "
    "ty ug ur uz ve vo wa wo xh yi yo za none"
)


def check_language(language: str) -> None:
    """Refuse what is no language's code. "none" leaves digits as they are."""
    if base_language(language) not in _UNSPELLED.split() and not can_spell(language):
        raise UsageError(
            f'unknown language "{language}"; give a two-letter code such as de, zh or pt_BR, '
            'or "none" to leave digits as they are'
        )


def can_spell(language: str) -> bool:
    return language != "none" and _speller(language) is not None


@lru_cache(maxsize=1 << 14)
def spell_number(digits: str, language: str, to: str = "cardinal") -> str:
    """ASCII digits, with or without a decimal point, as a "cardinal", "ordinal" or "year".

    What the libraries cannot say, and a code that begins with 0, is said digit by digit.
    """
    whole, _, fraction = digits.partition(".")
    base = base_language(language)
    if fraction and base in _POINT_WORDS:
        parts = spell_number(whole, language), _POINT_WORDS[base], spell_number(fraction, language)
        return " ".join(parts)
    is_code = len(whole) > 1 and whole[0] == "0"
    fits = len(whole) <= _MOST_DIGITS_IN.get(base, _MOST_DIGITS) and len(digits) <= _MOST_DIGITS
    if fits and not is_code:
        try:
            return _speller(language)(digits, to)
        except Exception:  # each language fails in its own way on fractions or large numbers
            if to != "cardinal":
                return spell_number(digits, language)
    return spell_digits(whole + fraction, language)


def spell_digits(digits: str, language: str) -> str:
    return " ".join(_speller(language)(digit, "cardinal") for digit in digits)


@cache
def _speller(language: str) -> Any:
    from num2words import CONVERTER_CLASSES, num2words

    names = language.replace("-", "_").lower(), base_language(language)
    cldr = next((_BETTER_IN_CLDR[name] for name in names if name in _BETTER_IN_CLDR), None)
    if cldr is None and (code := _known(names, CONVERTER_CLASSES)):
        return lambda digits, to: num2words(
            float(digits) if "." in digits else int(digits), lang=code, to=to
        )
    from unicode_rbnf import RbnfEngine

    if cldr := cldr or _known(names, RbnfEngine.get_supported_languages()):
        engine = RbnfEngine.for_language(cldr)
        return lambda digits, _: engine.format_number(digits).text
    return None


def _known(names: tuple[str, ...], codes: Any) -> str | None:
    by_name = {code.lower(): code for code in codes if code != "root"}
    return next((by_name[name] for name in names if name in by_name), None)
