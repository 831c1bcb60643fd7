"""Warnings of errors that an option would show to be no errors."""

import logging
from collections import Counter
from collections.abc import Collection, Iterable

from decoding.runtime.errors import warn_about
from decoding.text.characters import edges
from decoding.text.normalizer import Normalizer
from decoding.text.spelling import is_english
from decoding.text.units import Rewrite, fold_words, is_korean, unspaced_share

_log = logging.getLogger(__name__)
# Text is Chinese or the like if so many of its units are. In less, they are quotations or names.
_LEAST_UNSPACED_SHARE = 1 / 3


def counts_letters(words: Iterable[str]) -> bool:
    """Whether the characters of this text are its letters, and not whole Latin words."""
    return unspaced_share(words) < _LEAST_UNSPACED_SHARE


def hint_at_unit(name: str, words: Iterable[str], unit: str) -> None:
    """Warn if the "words" are whole clauses, in a script that is written without spaces."""
    own = [word for word in words if not word.isascii() and not is_korean(word)]
    # Few words have more than three ideographs, or than nine letters of Thai and its neighbours.
    long = (word for word in own if len(word) > (3 if max(word) >= "\u2e80" else 9))
    clauses = [word for word in long if unspaced_share([word]) > 0.5]
    if unit == "word" and 2 * len(clauses) >= max(len(own), 1):
        _log.warning(
            '%s: is written without spaces, so "%s" is one word; use --unit char',
            *(name, clauses[0][:20]),
        )


def has_twins(vocabulary: Collection[str]) -> bool:
    """Whether any two of the words differ only in case or punctuation."""
    return len(set(map(_bare, vocabulary))) < len(vocabulary)


def hint_at_form(name: str, substitutions: Counter[tuple[str, str]]) -> None:
    twins = [
        (a, b) for (a, b), _ in substitutions.most_common() if a and b and _bare(a) == _bare(b)
    ]
    by_case = [pair for pair in twins if len(set(fold_words(pair))) == 1]
    warn_about(
        f"{name}: words that differ from the reference only in letter case or apostrophes count "
        "as errors without --fold",
        ["/".join(pair) for pair in by_case],
    )
    warn_about(
        f"{name}: words that differ from the reference in punctuation count as errors without "
        "--normalize",
        ["/".join(pair) for pair in twins if len(set(fold_words(pair))) > 1],
    )


def _bare(word: str) -> str:
    return fold_words([word if word.isalnum() else edges(word)[1] or word])[0]


def hint_at_language(name: str, vocabulary: Iterable[str], rewrite: Rewrite | None) -> None:
    """Warn if the default language, English, has left digits in a text of another script."""
    if type(rewrite) is Normalizer and is_english(rewrite.language):
        warn_about(
            f"{name}: the text is not English, so its numbers stay in digits without --language",
            sorted(word for word in vocabulary if any(map(str.isdecimal, word))),
        )
