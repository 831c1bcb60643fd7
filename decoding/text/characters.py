"""One form for each character: letter case, width, digits, and marks that cannot be seen."""

import re
import unicodedata

_APOSTROPHES = str.maketrans(dict.fromkeys("’‘ʼ`´′＇", "'"))
_SAME_SIGNS = str.maketrans({"٪": "%", "٫": ".", "٬": ",", "−": "-", "ـ": None})
# The compatibility form would misspell these: Thai and Lao vowels and digraphs, Korean letters
# that stand alone, and the Armenian "and". It would also glue "tm" to a trade name.
_CHANGEABLE = re.compile("[^\u0e33\u0eb3\u0edc\u0edd\u3131-\u318e\u0587™℠]+")
_VARIATION_SELECTORS = re.compile("[\u034f\u180b-\u180d\ufe00-\ufe0f\U000e0100-\U000e01ef]")
# Persian spells with the non-joiner, and Sinhala with the joiner. Elsewhere they only guide fonts.
_IDLE_JOINERS = re.compile(
    "(?<![\u0620-\u06d3])\u200c|\u200c(?![\u0620-\u06d3])|(?<!\u0dca)\u200d|\u200d(?![\u0d9a-\u0dc6])"
)
_VOWEL_POINTS = re.compile("[\u0591-\u05bd\u05bf\u05c1\u05c2\u05c4\u05c5\u05c7\u064b-\u0652\u0670]")
_SELDOM_POINTED = ("ar", "fa", "he", "ps", "ur")
_DOTLESS_I = ("az", "tr")


def base_language(language: str) -> str:
    """The code without its region: "pt" for "pt_BR" or "pt-BR"."""
    return re.split("[-_]", language)[0].lower()


def lower(text: str, language: str = "none") -> str:
    """Lower case as it is written, with ß and ς. `casefold` would make words of no language."""
    if "I" in text and base_language(language) in _DOTLESS_I:
        text = text.replace("I", "ı")
    return text.replace("İ", "i").lower()


def upper(text: str, language: str = "none") -> str:
    """Upper case, but for letters such as ß whose capitals spell another word."""
    if base_language(language) in _DOTLESS_I:
        text = text.replace("i", "İ")
    return "".join(big if len(big := letter.upper()) == 1 else letter for letter in text)


def straighten_apostrophes(text: str) -> str:
    return text.translate(_APOSTROPHES)


def is_written(character: str) -> bool:
    """Whether it is part of a word. Unlike ``\\w``, this holds for the vowel signs of India."""
    return unicodedata.category(character)[0] in "LMN"


def plain_characters(text: str, language: str) -> str:
    """Lower case, ASCII digits, no width or ligatures, and nothing invisible."""
    if text.isascii():
        return lower(text, language).replace("`", "'")
    text = _VARIATION_SELECTORS.sub("", "".join(map(_plain, straighten_apostrophes(text))))
    text = straighten_apostrophes(lower(_composed(text), language)).translate(_SAME_SIGNS)
    if base_language(language) in _SELDOM_POINTED:
        text = _VOWEL_POINTS.sub("", text)
    return _composed(_IDLE_JOINERS.sub("", text))


def _composed(text: str) -> str:
    return _CHANGEABLE.sub(lambda run: unicodedata.normalize("NFKC", run[0]), text)


def _plain(character: str) -> str:
    category = unicodedata.category(character)
    if category == "Nd":
        return str(unicodedata.decimal(character))
    if category == "No":  # or "1½" would become "11/2"
        return f" {character}"
    return "" if category == "Cf" and character not in "\u200c\u200d" else character


def without_punctuation(text: str) -> list[str]:
    """The runs of letters, marks and digits, with the apostrophes inside them."""
    kept = (c if c == "'" or unicodedata.category(c)[0] not in "PS" else " " for c in text)
    return [piece for part in "".join(kept).split() if (piece := part.strip("'"))]


def edges(word: str) -> tuple[str, str, str]:
    """A written word's opening punctuation, the word itself, and its closing punctuation."""
    if not (inside := [place for place, character in enumerate(word) if is_written(character)]):
        return "", "", word
    lead, trail = word[: inside[0]], word[inside[-1] + 1 :]
    sign = r"[-−+]?[$€£¥₹#]?\.?$" if word[inside[0]].isdigit() else r"<?$"
    first = re.search(sign, lead).start()  # type: ignore[union-attr]
    stop = len(word) - len(trail.lstrip("%％°€$£¢>"))
    return word[:first], word[first:stop], word[stop:]
