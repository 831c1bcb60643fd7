"""``--normalize``, and putting the first system's casing and punctuation back afterwards."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from decoding.runtime.errors import UsageError
from decoding.text.alignment import edit_operations
from decoding.text.hypothesis import Hypothesis
from decoding.text.spelling import (
    check_language,
    spell_word,
    spell_words,
)
from decoding.text.units import Rewrite, fold_words, split_characters

_EDGES = re.compile(r"([^\w$€£<]*)(.*?)([^\w%>]*)", re.DOTALL)
_SENTENCE_END = re.compile(r"(?<!\b[MD]r)(?<!\bMrs)[.?!]\W*$")


@dataclass(frozen=True, slots=True)
class Normalizer:
    """Rewrites words in lower case, without punctuation, and with numbers spelled out.

    Pass one as `rewrite` to `decode_systems`, `tune` or `Scorer`. `language` is that of the
    numbers, or "none" to leave digits alone.

    >>> Normalizer()(["Mr.", "Lee’s", "well-known", "21st", "book,", "$5"])
    ['mister', "lee's", 'well', 'known', 'twenty', 'first', 'book', 'five', 'dollars']
    """

    language: str = "en"

    def __post_init__(self) -> None:
        if self.language != "en":
            check_language(self.language)

    def __call__(self, words: Sequence[str]) -> list[str]:
        if len(words) == 1 and len(pieces := spell_word(words[0], self.language)) < 2:
            return list(pieces)  # the usual call: a lattice asks for its words one by one
        return [piece for group in spell_words(words, self.language) for piece in group]


def rewrite_named(spelling: str | None) -> Rewrite | None:
    """The rewrite that a file of parameters calls "fold" or "normalize:LANGUAGE"."""
    if spelling is None or spelling == "fold":
        return fold_words if spelling else None
    kind, _, language = spelling.partition(":")
    if kind != "normalize":
        raise UsageError(f'unknown spelling "{spelling}"')
    return Normalizer(language)


def name_of_rewrite(rewrite: Rewrite | None) -> str | None:
    """The reverse of `rewrite_named`. A function of the caller's own has no name."""
    if isinstance(rewrite, Normalizer):
        return f"normalize:{rewrite.language}"
    return "fold" if rewrite is fold_words else None


def plain_pieces(words: Sequence[str], rewrite: Rewrite | None, unit: str) -> list[tuple[str, ...]]:
    """For each written word, the units that it is compared as."""
    if isinstance(rewrite, Normalizer):
        groups = spell_words(words, rewrite.language)
    else:
        groups = [tuple(rewrite([word])) if rewrite else (word,) for word in words]
    return [split_characters(group) for group in groups] if unit == "char" else groups


def restore_form(
    hypothesis: Hypothesis, written: Sequence[str], rewrite: Rewrite | None, *, unit: str = "word"
) -> Hypothesis:
    """Write a normalised hypothesis as the transcript `written` does, wherever they agree.

    A word that replaces one of `written` takes over its capitals and punctuation, and a word that
    is dropped leaves its closing punctuation to the word before it.
    """
    groups = plain_pieces(written, rewrite, unit)
    operations = edit_operations([piece for group in groups for piece in group], hypothesis.words)
    steps = [k for k, operation in enumerate(operations) if operation != "I"]
    heard_before = list(accumulate((step != "D" for step in operations), initial=0))
    letters = "".join(written)
    cases = (letters.isupper(), letters != letters.lower())
    # Each word of the result, with the range of the hypothesis's words that it stands for.
    result: list[tuple[str, int, int]] = []
    opening, done = "", 0

    def take(stop: int) -> None:
        words = [_cased(hypothesis.words[k], *cases) for k in range(done, stop)]
        result.extend((word, k, k + 1) for k, word in enumerate(words, done))

    for token, group, passed in zip(written, groups, accumulate(map(len, groups)), strict=True):
        lead, core, trail = _EDGES.fullmatch(token).groups()  # type: ignore[union-attr]
        first = stop = done
        if group:
            begin, end = steps[passed - len(group)], steps[passed - 1] + 1
            first, stop = heard_before[begin], heard_before[end]
        take(first)
        done = first
        starts_sentence = not result or _SENTENCE_END.search(result[-1][0]) is not None
        if group and operations[begin:end] == "C" * len(group):
            result.append((_capitalised(token) if opening else token, first, stop))
        elif first < stop:
            take(stop)
            word = result[first - stop][0]
            # Inside a sentence, only another spelling of a name inherits its capital.
            same_name = len(core) > 2 and word[:1] == core[:1].lower()
            capital = opening or (core[:1].isupper() and (starts_sentence or same_name))
            result[first - stop] = (
                lead + (_capitalised(word) if capital else word),
                first,
                first + 1,
            )
            result[-1] = (result[-1][0] + trail, *result[-1][1:])
        else:
            if result and result[-1][0][-1].isalnum() and group:
                result[-1] = (result[-1][0] + trail, *result[-1][1:])
            opening = opening or (core[:1] if core[:1].isupper() and starts_sentence else "")
            continue
        opening, done = "", stop
    kept = len(result)
    take(len(hypothesis.words))
    if 0 < kept < len(result) and (stop_mark := _SENTENCE_END.search(result[kept - 1][0])):
        # Words added at the very end belong before the full stop.
        word, first, stop = result[kept - 1]
        result[kept - 1] = (word[: stop_mark.start()], first, stop)
        result[-1] = (result[-1][0] + stop_mark[0], *result[-1][1:])
    times, sure = hypothesis.times, hypothesis.confidences
    return Hypothesis(
        tuple(word for word, _, _ in result),
        times and tuple((times[first][0], times[stop - 1][1]) for _, first, stop in result),
        sure and tuple(min(sure[first:stop]) for _, first, stop in result),
        hypothesis.risk,
    )


def _capitalised(word: str) -> str:
    return re.sub(r"\w", lambda letter: letter[0].upper(), word, count=1)


def _cased(word: str, all_upper: bool, any_upper: bool) -> str:
    if all_upper and not word.startswith("<"):
        return word.upper()
    return _capitalised(word) if any_upper and re.fullmatch(r"i('\w+)?", word) else word
