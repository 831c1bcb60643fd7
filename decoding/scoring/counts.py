"""Error counts, which add up so that nobody has to average rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from decoding.text.alignment import edit_operations
from decoding.text.hypothesis import Hypothesis

Words = Sequence[str] | Hypothesis


@dataclass(frozen=True, slots=True)
class ErrorCounts:
    """Errors against `words` reference words. ``sum(counts, ErrorCounts())`` totals a corpus."""

    insertions: int = 0
    deletions: int = 0
    substitutions: int = 0
    words: int = 0

    @classmethod
    def from_operations(cls, operations: str) -> "ErrorCounts":
        """Count an alignment's letters: C (correct), S, D and I."""
        inserted, deleted, substituted = map(operations.count, "IDS")
        return cls(inserted, deleted, substituted, len(operations) - inserted)

    @property
    def errors(self) -> int:
        return self.insertions + self.deletions + self.substitutions

    @property
    def wer(self) -> float:
        """The error rate in percent. With no reference words, each error counts as 100."""
        return 100 * self.errors / max(self.words, 1)

    def __add__(self, other: "ErrorCounts") -> "ErrorCounts":
        return ErrorCounts(
            self.insertions + other.insertions,
            self.deletions + other.deletions,
            self.substitutions + other.substitutions,
            self.words + other.words,
        )

    def as_dict(self) -> dict[str, float]:
        """What ``mbrl score --json`` prints."""
        names = ("words", "errors", "insertions", "deletions", "substitutions", "wer")
        return {name: getattr(self, name) for name in names}


def words_of(transcript: Words) -> Sequence[str]:
    """The words of a hypothesis or a word list. A string is split at white space."""
    if isinstance(transcript, str):
        return transcript.split()
    return transcript.words if isinstance(transcript, Hypothesis) else transcript


def count_errors(reference: Words, hypothesis: Words, *, costs: str = "unit") -> ErrorCounts:
    """Count the edits between two word sequences. `costs` is "unit" (Kaldi's) or "sclite".

    >>> count_errors(["a", "b"], ["a", "c", "d"]).errors
    2
    """
    operations = edit_operations(words_of(reference), words_of(hypothesis), costs=costs)
    return ErrorCounts.from_operations(operations)


def utterance_errors(
    references: Mapping[str, Words], hypotheses: Mapping[str, Words]
) -> dict[str, ErrorCounts]:
    """The counts of each reference utterance. One without a hypothesis is all deletions."""
    return {key: count_errors(words, hypotheses.get(key, ())) for key, words in references.items()}


def total_errors(references: Mapping[str, Words], hypotheses: Mapping[str, Words]) -> ErrorCounts:
    """The sum of `utterance_errors`."""
    return sum(utterance_errors(references, hypotheses).values(), ErrorCounts())
