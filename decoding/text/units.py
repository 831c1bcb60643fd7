"""What counts as one word and as the same word: characters as units, and folded spelling."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

from decoding.runtime.errors import UsageError
from decoding.text.characters import base_language, lower, straighten_apostrophes

#: Turns a run of words into the words that are compared in their place.
Rewrite = Callable[[Sequence[str]], Sequence[str]]

UNITS = ("word", "char")
# Thai, Lao, Tibetan, Myanmar, Khmer; CJK punctuation, kana and ideographs; Hangul syllables.
_UNSPACED = (
    "\u0e00-\u109f\u1780-\u17ff\u2e80-\u9fff\uac00-\ud7a3\uf900-\ufaff"
    "\uff01-\uff0f\uff1a-\uff20\uff61-\uff9f\U00020000-\U0003ffff"
)
_PIECE = re.compile(f"[{_UNSPACED}]|[^{_UNSPACED}]+")
_ANY_UNSPACED = re.compile(f"[{_UNSPACED}]")
_TAG = re.compile(r"<.+>|\[.+\]")


def check_unit(unit: str) -> None:
    if unit not in UNITS:
        raise UsageError(f'unknown unit "{unit}"; choose from {", ".join(UNITS)}')


def unit_of(language: str) -> str:
    """What a language's errors are counted in."""
    return "char" if base_language(language) in ("yue", "zh") else "word"


def fold_words(words: Iterable[str]) -> tuple[str, ...]:
    """The words in lower case, with every kind of apostrophe made a straight one."""
    return tuple([straighten_apostrophes(lower(word)) for word in words])


def has_unspaced_script(words: Iterable[str]) -> bool:
    """Whether any of the words is Chinese, Japanese, Korean, Thai or the like."""
    return any(map(_ANY_UNSPACED.search, words))


def is_korean(word: str) -> bool:
    """Korean is split into characters like the others, but its spaces matter."""
    return "\uac00" <= word[:1] <= "\ud7a3"


def unspaced_share(words: Iterable[str]) -> float:
    """The share of such characters among them and the other words. Punctuation is neither."""
    text = " ".join(words)
    characters = sum(map(str.isalpha, _ANY_UNSPACED.findall(text)))
    if not characters:
        return 0.0
    others = sum(any(map(str.isalpha, word)) for word in _ANY_UNSPACED.sub(" ", text).split())
    return characters / (characters + others)


def split_characters(words: Iterable[str], *, letters: bool = False) -> tuple[str, ...]:
    """Split words into characters. Latin words stay whole, unless `letters` is set.

    Tags such as ``<unk>`` always stay whole, and a combining mark stays with its letter.

    >>> split_characters(["我用iPhone", "拍照"])
    ('我', '用', 'iPhone', '拍', '照')
    """
    pieces: list[str] = []
    for word in words:
        first = len(pieces)
        for piece in [word] if _TAG.fullmatch(word) else word if letters else _PIECE.findall(word):
            if len(pieces) > first and unicodedata.category(piece[0]).startswith("M"):
                pieces[-1] += piece
            else:
                pieces.append(piece)
    return tuple(pieces)
