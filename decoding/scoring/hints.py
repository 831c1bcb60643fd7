"""Warnings of errors that an option would show to be no errors."""

import logging
from collections import Counter
from collections.abc import Iterable

from decoding.runtime.errors import warn_about
from decoding.text.normalizer import Normalizer
from decoding.text.spelling import is_english
from decoding.text.units import Rewrite, fold_words, unspaced_share

_log = logging.getLogger(__name__)
# Text is Chinese or the like if so many of its units are. In less, they are quotations or names.
_LEAST_UNSPACED_SHARE = 1 / 3


def counts_letters(words: Iterable[str]) -> bool:
    """Whether the characters of this text are its letters, and not whole Latin words."""
    return unspaced_share(words) < _LEAST_UNSPACED_SHARE


def hint_at_unit(name: str, words: Iterable[str], unit: str) -> None:
    """Warn if the "words" are whole clauses, in a script that is written without spaces."""
    # Korean has spaces, and in the other scripts few words have more than four characters.
    own = [word for word in words if not word.isascii() and not "\uac00" <= word[0] <= "\ud7a3"]
    clauses = [word for word in own if len(word) > 4 and unspaced_share([word]) > 0.5]
    if unit == "word" and 2 * len(clauses) >= max(len(own), 1):
        _log.warning(
            '%s: is written without spaces, so "%s" is one word; use --unit char',
            *(name, clauses[0][:20]),
        )


def hint_at_case(name: str, substitutions: Counter[tuple[str, str]]) -> None:
    pairs = [pair for pair, _ in substitutions.most_common() if all(pair)]
    warn_about(
        f"{name}: words that differ from the reference only in letter case or apostrophes count "
        "as errors without --fold",
        ["/".join(pair) for pair in pairs if len(set(fold_words(pair))) == 1],
    )


def hint_at_language(name: str, vocabulary: Iterable[str], rewrite: Rewrite | None) -> None:
    """Warn if the default language, English, has left digits in a text of another script."""
    if type(rewrite) is Normalizer and is_english(rewrite.language):
        warn_about(
            f"{name}: the text is not English, so its numbers stay in digits without --language",
            sorted(word for word in vocabulary if any(map(str.isdecimal, word))),
        )
