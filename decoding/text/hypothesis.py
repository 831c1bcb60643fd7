"""What a decoder decides for one utterance."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Hypothesis:
    """A word sequence, with what is known about each word.

    Attributes:
        words: The words, without empty ones.
        times: Each word's (begin, end) in seconds, or None.
        confidences: Each word's probability of being right, or None.
        risk: The expected number of word errors, or None.
    """

    words: tuple[str, ...]
    times: tuple[tuple[float, float], ...] | None = None
    confidences: tuple[float, ...] | None = None
    risk: float | None = None
