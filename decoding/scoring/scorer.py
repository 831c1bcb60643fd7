"""Scoring whole sets of hypotheses against a reference file."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice

from decoding.runtime.errors import DataError, warn_about
from decoding.scoring import choices, hints
from decoding.scoring.choices import HypothesisWithChoices, Token, first_choice, is_plain
from decoding.scoring.counts import ErrorCounts, Words, words_of
from decoding.scoring.graphs import Alignment, align
from decoding.scoring.segments import deal_words, tokens_of
from decoding.text.alignment import check_costs, edit_operations, edit_operations_of
from decoding.text.hypothesis import Hypothesis
from decoding.text.ids import SegmentId, match_ids
from decoding.text.normalizer import Normalizer, WhisperNormalizer
from decoding.text.tags import is_noise
from decoding.text.units import Rewrite, check_unit, split_characters, unspaced_share
from decoding.text.variants import conformed

_log = logging.getLogger(__name__)
_UTTERANCES_SAMPLED = 500
_WORDS_SAMPLED = 2000

Transcripts = dict[str, Sequence[Token]]


class Scorer:
    """References, with the rules by which hypotheses are compared with them.

    Args:
        references: From `read_references`, or any mapping from utterance id to words.
        unit: "word" or "char". Latin words stay whole if the references are largely Chinese or the
            like, and are split into letters otherwise. Spaces never count.
        costs: "unit" (Kaldi's), "sclite" or "jiwer".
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
        # Whisper's normaliser is for comparing with figures from jiwer, so ties fall as there.
        self._by_whisper = isinstance(rewrite, WhisperNormalizer)
        self._costs = "jiwer" if costs == "unit" and self._by_whisper else costs
        self.unit, self._rewrite = unit, rewrite
        given = {
            k: words_of(r) if isinstance(r, str | Hypothesis) else r for k, r in references.items()
        }
        self.segments = [key for key in given if isinstance(key, SegmentId)]
        self._ignored = {key for key in self.segments if key.ignored}
        vocabulary = set(chain.from_iterable(given.values()))
        self._has_choices = not is_plain(vocabulary)
        # Decoding never writes a noise, so references that mark them are scored without.
        self._drops_noises = costs != "sclite" and bool(_noises(vocabulary))
        said = self._rewritten({k: r for k, r in given.items() if k not in self._ignored})
        self.letters = unit == "char" and hints.counts_letters(_words(said.values()))
        self._words, self.references = said, self._units(said)

    def align(
        self,
        hypotheses: Mapping[str, Words],
        *,
        name: str = "hypotheses",
        quiet: bool = False,
        rewritten: bool = False,
    ) -> dict[str, Alignment]:
        """Align each reference with its hypothesis. One without a hypothesis is all deletions.

        Unless `quiet`, warnings that begin with `name` tell of missing and surplus utterances, and
        of errors that are only of form. Hypotheses that were decoded under this scorer's `rewrite`
        are `rewritten`: Whisper's normaliser would change some of them again.
        """
        heard = self._heard(hypotheses, name, quiet, rewritten)
        return {
            key: Alignment.of(own, self.references[key], heard[key])
            if isinstance(own, str)
            else own
            for key, own in self._aligned(hypotheses, heard, name).items()
        }

    def operations(
        self,
        hypotheses: Mapping[str, Words],
        *,
        name: str = "hypotheses",
        quiet: bool = False,
        rewritten: bool = False,
    ) -> dict[str, str]:
        """Only the operations of `align`, which is much faster."""
        aligned = self._aligned(hypotheses, self._heard(hypotheses, name, quiet, rewritten), name)
        return {
            key: own if isinstance(own, str) else own.operations for key, own in aligned.items()
        }

    def total(
        self,
        hypotheses: Mapping[str, Words],
        *,
        name: str = "hypotheses",
        quiet: bool = False,
        rewritten: bool = False,
    ) -> ErrorCounts:
        """The errors of `align`, added up."""
        operations = self.operations(hypotheses, name=name, quiet=quiet, rewritten=rewritten)
        return ErrorCounts.from_operations("".join(operations.values()))

    def split(self, words: Sequence[str]) -> Sequence[str]:
        """The characters of the words, as this scorer counts them."""
        return split_characters(words, letters=self.letters)

    def _heard(
        self, hypotheses: Mapping[str, Words], name: str, quiet: bool, rewritten: bool
    ) -> Transcripts:
        """The units of each reference's hypothesis."""
        try:
            given = self._by_reference(hypotheses)
        except DataError as error:
            raise DataError(f"{name}: {error}") from None
        own = match_ids(self.references, given)
        if hypotheses and self.references and not own:
            raise DataError(
                f"{name}: no utterance id in common with the reference "
                f'(it has "{next(iter(hypotheses))}", '
                f'the reference has "{next(iter(self.references))}")'
            )
        heard: Transcripts = {k: given[own[k]] if k in own else () for k in self.references}
        heard = heard if rewritten and self._by_whisper else self._rewritten(heard)
        if isinstance(self._rewrite, Normalizer) and self._rewrite.loose:
            for key, tokens in heard.items():
                if is_plain(tokens):
                    words, model = first_choice(tokens), first_choice(self._words[key])
                    heard[key] = conformed(words, model, self._rewrite.language)
        if not quiet:
            missing = [key for key, words in self.references.items() if key not in own and words]
            warn_about(f"{name}: utterances missing, and scored as deletions", missing)
            scored = self._ignored.union(own.values())
            surplus = [key for key in given if key not in scored]
            warn_about(f"{name}: utterances not in the reference, and not scored", surplus)
            self._hint(name, heard)
        return self._units(heard)

    def _aligned(
        self, given: Mapping[str, Words], heard: Transcripts, name: str
    ) -> dict[str, str | Alignment]:
        """The operations of each utterance, or its whole alignment if it has choices."""
        pairs = {key: (said, heard[key]) for key, said in self.references.items()}
        # These are aligned all at once, and none is too long for that.
        short = {key: pair for key, pair in pairs.items() if len(pair[0]) + len(pair[1]) < 1000}
        if self._has_choices or any(isinstance(h, HypothesisWithChoices) for h in given.values()):
            short = {key: pair for key, pair in short.items() if all(map(is_plain, pair))}
        operations = edit_operations_of(list(short.values()), costs=self._costs)
        found: dict[str, str | Alignment] = dict(zip(short, operations, strict=True))
        for key in (key for key in pairs if key not in short):
            said, own = pairs[key]
            try:
                if is_plain(said) and is_plain(own):
                    found[key] = edit_operations(said, own, costs=self._costs)
                else:
                    found[key] = align(said, own, self._costs)
            except DataError as error:
                raise DataError(f"{name}: utterance {key}: {error}") from None
        return {key: found[key] for key in pairs}

    def _by_reference(self, hypotheses: Mapping[str, Words]) -> dict[str, tuple[Token, ...]]:
        given = {
            key: words if isinstance(words, Hypothesis) else Hypothesis(tuple(words_of(words)))
            for key, words in hypotheses.items()
        }
        if self.segments:
            return deal_words(self.segments, given)
        return {key: tokens_of(hypothesis) for key, hypothesis in given.items()}

    def _rewritten(self, transcripts: Transcripts) -> Transcripts:
        if self._drops_noises and not isinstance(self._rewrite, Normalizer):
            noises = _noises(set(chain.from_iterable(transcripts.values())))
            transcripts = {k: [t for t in own if t not in noises] for k, own in transcripts.items()}
        if self._rewrite is None:
            return transcripts
        return {key: choices.rewrite(own, self._rewrite) for key, own in transcripts.items()}

    def _units(self, transcripts: Transcripts) -> Transcripts:
        if self.unit == "word":
            return transcripts
        return {key: choices.rewrite(own, self.split) for key, own in transcripts.items()}

    def _hint(self, name: str, heard: Transcripts) -> None:
        keys = list(islice(heard, 0, None, len(heard) // _UTTERANCES_SAMPLED + 1))
        pairs = [
            [first_choice(side[key][:_WORDS_SAMPLED]) for side in (self._words, heard)]
            for key in keys
        ]
        said, written = ({word for pair in pairs for word in pair[side]} for side in (0, 1))
        hints.hint_at_unit(name, sorted(written), self.unit)
        hints.hint_at_language(name, said | written, self._rewrite)
        if self.letters and unspaced_share(said):
            _log.warning("%s: the reference is mostly not Chinese, so letters are counted", name)
        warn_about(
            f"{name}: tags, which decoding drops, count as words here without --normalize",
            sorted(_noises(written)),
        )
        if not isinstance(self._rewrite, Normalizer) and hints.has_twins(said | written):
            hints.hint_at_form(name, confusions(align(a, b, "jiwer") for a, b in pairs))


def _words(transcripts: Iterable[Sequence[Token]]) -> Iterable[str]:
    return chain.from_iterable(map(first_choice, transcripts))


def _noises(tokens: Iterable[Token]) -> set[str]:
    return {token for token in tokens if isinstance(token, str) and is_noise(token)}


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
    alignments: Mapping[str, Alignment | str], speakers: Mapping[str, str] | None = None
) -> dict[str, ErrorCounts]:
    """Errors by `speakers`, else by an STM's speakers, else by the id up to its first - or _."""
    counts: dict[str, ErrorCounts] = {}
    for key, alignment in alignments.items():
        guess = key.speaker if isinstance(key, SegmentId) else re.split(r"(?<=.)[-_]", key)[0]
        speaker = (speakers or {}).get(key, guess)
        operations = alignment if isinstance(alignment, str) else alignment.operations
        own = ErrorCounts.from_operations(operations)
        counts[speaker] = counts.get(speaker, ErrorCounts()) + own
    return dict(sorted(counts.items()))
