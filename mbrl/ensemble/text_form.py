"""How an ensemble's transcripts were turned into the words that it knows."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TextForm:
    """The text pipeline of the training transcripts.

    Attributes:
        language: Its code, if one was given.
        unit: ``word``, or ``char`` where each character counts as a word.
        spelling: The pipeline's name, or None if the transcripts were taken as written.
    """

    language: str | None = None
    unit: str = "word"
    spelling: str | None = None
