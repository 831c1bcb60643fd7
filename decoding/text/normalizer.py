"""The text pipelines, each of which has a name that can be stored."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cache, lru_cache
from typing import Any

from decoding.runtime.errors import DataError, UsageError
from decoding.text.alignment import differences, edit_operations
from decoding.text.numerals import check_language
from decoding.text.spelling import Groups, spell_words
from decoding.text.tags import is_noise
from decoding.text.units import Rewrite, fold_words, split_characters

_LONG_WORDS = 1000


@dataclass(frozen=True, slots=True)
class Normalizer:
    """Rewrites words in lower case, without punctuation or tags, and with numbers spelled out.

    Pass one as `rewrite` to `decode_systems`, `tune` or `Scorer`. Call it on whole utterances,
    since an amount or a tag may run over several words.

    Attributes:
        language: That of the numbers and the letter case, or "none" to leave digits alone.
        loose: Whether scoring forgives compounds, spelled letters and contractions, as voting does.
        fillers: Whether "uh" and "um" are words.

    >>> Normalizer()(["Mr.", "Lee’s", "well-known", "21st", "book,", "$5"])
    ['mister', "lee's", 'well', 'known', 'twenty', 'first', 'book', 'five', 'dollars']
    """

    language: str = "en"
    _: KW_ONLY
    loose: bool = False
    fillers: bool = True

    def __post_init__(self) -> None:
        if self.language != "en":
            check_language(self.language)

    def __call__(self, words: Sequence[str]) -> list[str]:
        return [piece for group in self.groups(words) if group for piece in group]

    def groups(self, words: Sequence[str]) -> Groups:
        """What each of the words becomes."""
        return spell_words(words, self.language, fillers=self.fillers)


@dataclass(frozen=True, slots=True)
class WhisperNormalizer(Normalizer):
    """Whisper's English normaliser, from the whisper-normalizer library, as leaderboards use it.

    It writes numbers in digits, drops fillers, and expands contractions. Its own output is not
    always left unchanged by it.
    """

    def __call__(self, words: Sequence[str]) -> list[str]:
        return list(_by_whisper(" ".join(words)))

    def groups(self, words: Sequence[str]) -> Groups:
        together = self(words)
        # The library is slow to call, and most words just lose their capitals and punctuation.
        kept, bare = set(together), (word.lower().rstrip(".,?") for word in words)
        alone = [
            (own,) if own in kept else _by_whisper(w) for own, w in zip(bare, words, strict=True)
        ]
        return attribute(alone, together)


@lru_cache(maxsize=1 << 15)
def _by_whisper(text: str) -> tuple[str, ...]:
    try:
        return tuple(whisper_library()(text).split())
    except (AssertionError, ValueError) as error:  # as for a number of thousands of digits
        raise DataError(f'Whisper\'s normaliser fails on "{text[:60]}": {error}') from None


@cache
def whisper_library() -> Any:
    """The library's normaliser, whose parts also know numbers and British spellings."""
    from whisper_normalizer.english import EnglishTextNormalizer

    return EnglishTextNormalizer()


def attribute(alone: Sequence[tuple[str, ...]], together: Sequence[str]) -> Groups:
    """Share out what words become `together`, given what each of them becomes `alone`."""
    flat = [piece for group in alone for piece in group]
    if flat == list(together):
        return list(alone)
    if not flat:
        return [tuple(together), *[None] * (len(alone) - 1)]
    owners = [owner for owner, group in enumerate(alone) for _ in group]
    shares, joined = [[piece] for piece in flat], set[int]()
    costs = "jiwer" if len(flat) > _LONG_WORDS else "unit"  # the same cost, found much faster
    for ours, theirs in differences(edit_operations(flat, together, costs=costs)):
        new = together[theirs.start : theirs.stop]
        if not ours:  # a new word goes with the one before it, if there is one
            place = max(ours.start - 1, 0)
            shares[place] = [*shares[place], *new] if ours.start else [*new, *shares[place]]
            continue
        shares[ours.start : ours.stop] = [list(new), *[[] for _ in ours[1:]]]
        joined.update(range(owners[ours[0]] + 1, owners[ours[-1]] + 1))
    found: list[list[str]] = [[] for _ in alone]
    for owner, share in zip(owners, shares, strict=True):
        found[owner] += share
    for owner in sorted(joined, reverse=True):
        found[owner - 1] += found[owner]
    return [None if owner in joined else tuple(group) for owner, group in enumerate(found)]


def rewrite_named(spelling: str | None) -> Rewrite | None:
    """The pipeline called "fold", "normalize:LANGUAGE" or "whisper".

    The last two may be followed by "+loose" and "+no-fillers".
    """
    if spelling is None or spelling == "fold":
        return fold_words if spelling else None
    name, *flags = spelling.split("+")
    kind, _, language = name.partition(":")
    if not (kind == "normalize" or name == "whisper") or set(flags) - {"loose", "no-fillers"}:
        raise UsageError(f'unknown spelling "{spelling}"')
    if name == "whisper":
        return WhisperNormalizer(loose="loose" in flags)
    return Normalizer(language, loose="loose" in flags, fillers="no-fillers" not in flags)


def name_of_rewrite(rewrite: Rewrite | None) -> str | None:
    """The reverse of `rewrite_named`. A function of the caller's own has no name."""
    if not isinstance(rewrite, Normalizer):
        return "fold" if rewrite is fold_words else None
    name = "whisper" if isinstance(rewrite, WhisperNormalizer) else f"normalize:{rewrite.language}"
    return name + "+loose" * rewrite.loose + "+no-fillers" * (not rewrite.fillers)


def plain_groups(words: Sequence[str], rewrite: Rewrite | None, unit: str = "word") -> Groups:
    """For each written word, the units that it is compared as; None inside a phrase."""
    if isinstance(rewrite, Normalizer):
        groups = rewrite.groups(words)
    else:
        alone = rewrite or tuple
        groups = [() if is_noise(word) else tuple(alone([word])) for word in words]
    return [group and split_characters(group) for group in groups] if unit == "char" else groups


def plain_pieces(words: Sequence[str], rewrite: Rewrite | None, unit: str) -> list[tuple[str, ...]]:
    """Like `plain_groups`, with no units in place of None."""
    return [group or () for group in plain_groups(words, rewrite, unit)]


def phrases(groups: Groups) -> Iterator[tuple[range, tuple[str, ...]]]:
    """The places of each written word or phrase, with its units."""
    firsts = [place for place, group in enumerate(groups) if group is not None]
    for first, stop in zip(firsts, [*firsts[1:], len(groups)], strict=False):
        yield range(first, stop), groups[first] or ()
