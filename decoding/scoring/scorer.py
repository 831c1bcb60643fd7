"""Scoring whole sets of hypotheses against a reference file."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from decoding.runtime.errors import DataError, warn_about
from decoding.scoring import choices
from decoding.scoring.choices import Token
from decoding.scoring.counts import ErrorCounts, Words, words_of
from decoding.scoring.graphs import Alignment, align
from decoding.scoring.segments import deal_words, tokens_of
from decoding.text.alignment import check_costs
from decoding.text.hypothesis import Hypothesis
from decoding.text.ids import SegmentId, match_ids
from decoding.text.units import (
    Rewrite,
    check_unit,
    fold_words,
    has_unspaced_script,
    split_characters,
)


class Scorer:
    """References, with the rules by which hypotheses are compared with them.

    Args:
        references: From `read_references`, or any mapping from utterance id to words.
        unit: "word" or "char". Latin words stay whole if the references hold any Chinese or the
            like, and are split into letters otherwise. Spaces never count.
        costs: "unit" (Kaldi's) or "sclite".
        rewrite: Applied to both sides first, to unify spelling.
    """

    def __init__(
        self,
        references: Mapping[str, Sequence[Token]],
        *,
        unit: str = "word",
        costs: str = "unit",
        rewrite: Rewrite | None = None,
    ) -> None:
        check_unit(unit)
        check_costs(costs)
        self.unit, self._costs, self._rewrite = unit, costs, rewrite
        given = {
            k: words_of(r) if isinstance(r, str | Hypothesis) else r for k, r in references.items()
        }
        self.letters = unit == "char" and not any(
            has_unspaced_script(choices.first_choice(tokens)) for tokens in given.values()
        )
        self.segments = [key for key in given if isinstance(key, SegmentId)]
        self._ignored = {key for key in self.segments if key.ignored}
        self.references = {k: self._units(r) for k, r in given.items() if k not in self._ignored}

    def align(
        self, hypotheses: Mapping[str, Words], *, name: str = "hypotheses", quiet: bool = False
    ) -> dict[str, Alignment]:
        """Align each reference with its hypothesis. One without a hypothesis is all deletions.

        Unless `quiet`, warnings that begin with `name` tell of missing and surplus utterances, and
        of errors that are only of letter case or apostrophes.
        """
        try:
            heard = self._by_reference(hypotheses)
            own = match_ids(self.references, heard)
            if hypotheses and self.references and not own:
                raise DataError(
                    "no utterance id in common with the reference "
                    f'(it has "{next(iter(hypotheses))}", '
                    f'the reference has "{next(iter(self.references))}")'
                )
            alignments = {
                k: self._align(k, heard[own[k]] if k in own else ()) for k in self.references
            }
        except DataError as error:
            raise DataError(f"{name}: {error}") from None
        if not quiet:
            missing = [key for key, words in self.references.items() if key not in own and words]
            warn_about(f"{name}: utterances missing, and scored as deletions", missing)
            scored = self._ignored.union(own.values())
            surplus = [key for key in heard if key not in scored]
            warn_about(f"{name}: utterances not in the reference, and not scored", surplus)
            _warn_about_spelling(name, alignments.values())
        return alignments

    def total(
        self, hypotheses: Mapping[str, Words], *, name: str = "hypotheses", quiet: bool = False
    ) -> ErrorCounts:
        """The errors of `align`, added up."""
        return total_counts(self.align(hypotheses, name=name, quiet=quiet).values())

    def split(self, words: Sequence[str]) -> Sequence[str]:
        """The characters of the words, as this scorer counts them."""
        return split_characters(words, letters=self.letters)

    def _align(self, key: str, tokens: Sequence[Token]) -> Alignment:
        try:
            return align(self.references[key], self._units(tokens), self._costs)
        except DataError as error:
            raise DataError(f"utterance {key}: {error}") from None

    def _by_reference(self, hypotheses: Mapping[str, Words]) -> dict[str, tuple[Token, ...]]:
        given = {
            key: words if isinstance(words, Hypothesis) else Hypothesis(tuple(words_of(words)))
            for key, words in hypotheses.items()
        }
        if self.segments:
            return deal_words(self.segments, given)
        return {key: tokens_of(hypothesis) for key, hypothesis in given.items()}

    def _units(self, tokens: Sequence[Token]) -> Sequence[Token]:
        if self._rewrite is not None:
            tokens = choices.rewrite(tokens, self._rewrite)
        if self.unit == "char":
            tokens = choices.rewrite(tokens, self.split)
        return tokens


def total_counts(alignments: Iterable[Alignment]) -> ErrorCounts:
    return ErrorCounts.from_operations("".join(alignment.operations for alignment in alignments))


def confusions(alignments: Iterable[Alignment]) -> Counter[tuple[str, str]]:
    """How often each (reference word, hypothesis word) was an error. "" is no word."""
    return Counter(
        (said, heard)
        for a in alignments
        for operation, said, heard in zip(a.operations, a.reference, a.hypothesis, strict=True)
        if operation != "C"
    )


def by_speaker(
    alignments: Mapping[str, Alignment], speakers: Mapping[str, str] | None = None
) -> dict[str, ErrorCounts]:
    """Errors by `speakers`, else by an STM's speakers, else by the id up to its first - or _."""
    counts: dict[str, ErrorCounts] = {}
    for key, alignment in alignments.items():
        guess = key.speaker if isinstance(key, SegmentId) else re.split(r"(?<=.)[-_]", key)[0]
        speaker = (speakers or {}).get(key, guess)
        counts[speaker] = counts.get(speaker, ErrorCounts()) + alignment.counts
    return dict(sorted(counts.items()))


def _warn_about_spelling(name: str, alignments: Iterable[Alignment]) -> None:
    pairs = [pair for pair, _ in confusions(alignments).most_common() if all(pair)]
    warn_about(
        f"{name}: words that differ from the reference only in letter case or apostrophes count "
        "as errors without --fold",
        ["/".join(pair) for pair in pairs if len(set(fold_words(pair))) == 1],
    )
