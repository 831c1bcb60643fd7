"""English amounts as they are spoken: "$2.5 million", "-5 °C", "1½", "10:05", "the 1960s"."""

import re
from functools import cache

from decoding.text.numerals import spell_digits, spell_number

POWERS = frozenset({"hundred", "thousand", "million", "billion", "trillion"})
ABBREVIATIONS = {
    "mr": "mister", "mrs": "missus", "dr": "doctor", "mph": "miles per hour",
    "kph": "kilometers per hour",
}  # fmt: skip
_SIGNS = str.maketrans({"%": " percent ", "&": " and "})
_SHORT_POWERS = {
    "k": "thousand", "m": "million", "mm": "million", "mn": "million", "b": "billion",
    "bn": "billion", "t": "trillion", "tn": "trillion",
}  # fmt: skip
# Each is "singular/plural", or takes an s.
_CURRENCIES = {"$": "dollar", "€": "euro", "£": "pound", "¥": "yen/yen", "₹": "rupee", "¢": "cent"}
_CHANGE = {"$": "cent", "€": "cent", "£": "pence/pence"}
_UNITS = {
    "km/h": "kilometer per hour/kilometers per hour", "km": "kilometer", "cm": "centimeter",
    "mm": "millimeter", "kg": "kilogram", "mg": "milligram", "ml": "milliliter", "lb": "pound",
    "lbs": "pound", "oz": "ounce", "ft": "foot/feet", "kb": "kilobyte", "mb": "megabyte",
    "gb": "gigabyte", "tb": "terabyte", "hz": "hertz/hertz", "khz": "kilohertz/kilohertz",
    "mhz": "megahertz/megahertz", "ghz": "gigahertz/gigahertz", "kw": "kilowatt", "mw": "megawatt",
    "kwh": "kilowatt hour", "°c": "degree celsius/degrees celsius",
    "°f": "degree fahrenheit/degrees fahrenheit", "°": "degree",
}  # fmt: skip
#: The words without which `in_context` changes nothing.
CONTEXT_WORDS = POWERS | {"cent", "dollars", *_UNITS}

_CURRENCY = f"[{''.join(_CURRENCIES)}]"
_POWER = "|".join(sorted(POWERS))
_UNIT = rf"(?:{'|'.join(sorted(_UNITS, key=len, reverse=True))})(?!\w)"
_WHOLE = r"\d{1,3}(?:,\d\d)*(?:,\d{3})+(?!\d)|\d{1,3} 0\d\d(?: \d{3})*(?!\d)|\d+"
_PART = r"(?P<above>[1-9])[/⁄](?P<below>10|16|[2-9])(?![\d/])"
_AMOUNT = re.compile(
    rf"(?:(?<![\w%.,)+\-–])(?P<sign>[-–+±]))?(?:(?P<currency>{_CURRENCY}) ?(?P<late_sign>-)?)?"
    rf"(?:(?:(?P<units>\d+) )?(?<![\d/]){_PART}"
    rf"|(?:(?P<whole>{_WHOLE})|(?<![\w.])(?=\.\d))"
    r"(?:\.(?P<fraction>\d+)|:(?P<minutes>[0-5]\d)(?!\d)|(?P<suffix>st|nd|rd|th|'?s)\b)?)"
    rf"(?(currency)(?: ?(?P<power>{_POWER})\b|(?P<short>{'|'.join(_SHORT_POWERS)})\b)?"
    rf"|(?: ?(?P<unit>{_UNIT})| ?(?P<late_currency>{_CURRENCY})(?! ?[\d.]?\d))?)"
)
# "$5-10 million" and "5-10%". Without a sign, "9-11" may be a name, a score or a date.
_RANGE = re.compile(
    rf"(?P<currency>{_CURRENCY})(?P<low>\d[\d.,]*)[-–](?P=currency)?(?=\d)"
    r"|(?P<share>\d)%?[-–](?=[\d.]+ ?%)"
)
_JOINED = re.compile(
    rf"{_CURRENCY}\S*\d\n(?:{_POWER})\b|\d\n(?:{_UNIT}|{_CURRENCY}(?![\d.]?\d))"
    rf"|^\W*{_CURRENCY}\n\d|(?<![\d.,:])\d{{1,3}}\n(?:0\d\d(?!\d)| ?[1-9][/⁄]\d)"
)


def belong_together(word: str, following: str) -> bool:
    """Whether two written words are one amount."""
    return _JOINED.search(f"{word}\n{following}") is not None


def spell_amounts(text: str) -> str:
    """Lower-case text with words in place of its numbers and their signs."""
    if name := _CURRENCIES.get(text.rstrip(".,;:!?")):  # as in "5 million €"
        return _counted(name, one=False)
    text = _RANGE.sub(_range, " ".join(text.split()))
    return _AMOUNT.sub(lambda amount: f" {_amount(amount)} ", text).translate(_SIGNS)


def in_context(before: str, word: str, after: str) -> str:
    """English has several ways to say one amount: "a hundred and five" is "one hundred five"."""
    if word == "a" and after in POWERS and before != "half":
        return "one"
    if word == "and" and before in POWERS and after in below_hundred():
        return ""
    if (word, after) == ("per", "cent"):
        return "percent"
    if (before, word) in (("per", "cent"), ("dollars", "dollars")):  # as in "$5 dollars"
        return ""
    if word in _UNITS and before != "one" and (before in POWERS or before in below_hundred()):
        return unit if " " not in (unit := _counted(_UNITS[word], one=False)) else word
    return word


@cache
def below_hundred() -> frozenset[str]:
    """The cardinals and ordinals from 1 to 99 that are one word."""
    numbers = [*range(1, 20), *range(20, 100, 10)]
    return frozenset(_words(str(n), to) for n in numbers for to in ("cardinal", "ordinal"))


def _words(digits: str, to: str = "cardinal") -> str:
    return spell_number(digits, "en", to)


def _counted(name: str, *, one: bool) -> str:
    singular, _, plural = name.partition("/")
    return singular if one else plural or f"{singular}s"


def _range(found: re.Match[str]) -> str:
    if found["share"]:
        return f"{found['share']} to "
    return f"{found['low']} to {found['currency']}"


def _amount(amount: re.Match[str]) -> str:
    signs = {None: "", "+": "plus", "±": "plus or minus"}
    sign = signs.get(amount["sign"] or amount["late_sign"], "minus")
    currency = amount["currency"] or amount["late_currency"]
    power = amount["power"] or _SHORT_POWERS.get(amount["short"], "")
    digits, fraction = re.sub("[, ]", "", amount["whole"] or ""), amount["fraction"] or ""
    if currency in _CHANGE and len(fraction) == 2 and not power:
        return f"{sign} {_price(digits or '0', fraction, currency)}"
    name = _CURRENCIES.get(currency) or _UNITS.get(amount["unit"])
    unit = _counted(name, one=digits == "1" and not (fraction or power)) if name else ""
    number = _common_fraction(amount) if amount["above"] else _number(amount, digits, bool(unit))
    return f"{sign} {number} {power} {unit}"


def _number(amount: re.Match[str], digits: str, counts_something: bool) -> str:
    fraction, suffix, minutes = amount["fraction"], amount["suffix"], amount["minutes"]
    if suffix in ("st", "nd", "rd", "th"):
        return _words(digits, "ordinal")
    if fraction:
        return f"{digits and _words(digits)} point {spell_digits(fraction, 'en')}"
    is_year = re.fullmatch(r"1[1-9]\d\d|20[1-9]\d", amount["whole"]) and not counts_something
    words = _words(digits, "year" if is_year else "cardinal")
    if suffix:
        return re.sub(r"y$", "ie", words) + "s"
    if minutes and minutes != "00":
        return f"{words} {_words(minutes).replace('zero', 'oh')}"
    return words


def _price(digits: str, hundredths: str, currency: str) -> str:
    cents = int(hundredths)
    change = f"{_words(str(cents))} {_counted(_CHANGE[currency], one=cents == 1)}" if cents else ""
    if digits == "0" and change:
        return change
    return f"{_words(digits)} {_counted(_CURRENCIES[currency], one=digits == '1')} {change}"


def _common_fraction(amount: re.Match[str]) -> str:
    units, above, below = amount["units"], amount["above"], amount["below"]
    whole = _words(units) if units else ""
    if int(above) >= int(below):  # "9/5" is a date or a score
        return f"{whole} {_words(above)} {_words(below)}"
    name = {"2": "half", "4": "quarter"}.get(below) or _words(below, "ordinal")
    count = ("an" if below == "8" else "a") if units and above == "1" else _words(above)
    return f"{whole and f'{whole} and'} {count} {_counted(name, one=above == '1')}"
