"""What is known about each training utterance: its lattice, its reference, and earlier errors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.runtime.errors import DataError
from hmm.alignment.alignment import Alignment
from hmm.features.spec import FRAME_SHIFT
from hmm.language.lexicon import EMPTY_WORD, EncodedLexicon
from hmm.search.word_graph import spans_of, spell_spans
from hmm.training.labels import Weights
from hmm.training.retraining import AlignedSpeech

#: For each reference word, the loss of each wrong word in its place.
Rivals = Sequence[Mapping[str, float]]

#: For each utterance, one model's log likelihood of each of its `Example.arcs`.
ArcScores = Mapping[str, np.ndarray]


class WordRivals(list[dict[str, float]]):
    """`Rivals` that also hold the losses of `insertions` before each word and after the last."""

    def __init__(self, words: int = 0) -> None:
        super().__init__({} for _ in range(words))
        self.insertions: list[dict[str, float]] = [{} for _ in range(words + 1)]


def insertions_of(rivals: Rivals) -> Rivals:
    """The losses in each gap between words. A plain list of rivals has none."""
    return rivals.insertions if isinstance(rivals, WordRivals) else [{}] * (len(rivals) + 1)


class Example(NamedTuple):
    """One training utterance."""

    lattice: Lattice
    alignment: Alignment
    words: np.ndarray
    weights: np.ndarray | None = None
    rivals: Rivals | None = None
    optimism: np.ndarray | None = None  # what each arc's score owes to training on this speaker
    earlier: tuple[np.ndarray, ...] = ()  # each earlier system's score of each arc
    frame_shift: float = FRAME_SHIFT

    def arcs(self, lexicon: EncodedLexicon) -> np.ndarray:
        """The word graph of the lattice's and the reference's words, which no model affects."""
        positions, bounds = self.alignment.word_frames()
        words = np.append(self.words, EMPTY_WORD)[positions]
        spoken = np.column_stack([bounds[:-1], bounds[1:], words])
        heard = spans_of(self.lattice, lexicon, int(bounds[-1]), self.frame_shift)
        return spell_spans(np.concatenate([heard, spoken]), lexicon.arrays)


@dataclass(frozen=True, eq=False)
class Examples(Mapping[str, Example]):
    """Joins what is known of an utterance when it is asked for, so that lattices stay on disk."""

    data: AlignedSpeech
    lattices: Mapping[str, Lattice]
    weights: Weights | None = None
    rivals: Mapping[str, Rivals] | None = None
    optimism: ArcScores | None = None
    earlier: Sequence[ArcScores] = ()

    @cached_property
    def _names(self) -> dict[str, None]:
        needed = [self.lattices, self.rivals, self.optimism, *self.earlier]
        return {
            name: None
            for name in self.data.alignments
            if all(part is None or name in part for part in needed)
        }

    def __getitem__(self, name: str) -> Example:
        if (lattice := self.lattices[name]).times is None:
            raise DataError(f"{name}: discriminative training needs a lattice with times")
        if self.rivals and len(self.rivals[name]) != len(self.data.transcripts[name]):
            raise DataError(f"{name}: its rivals were made from another transcript")
        return Example(
            lattice,
            self.data.alignments[name],
            self.data.lexicon.encode(self.data.transcripts[name]),
            None if self.weights is None else self.weights[name],
            None if self.rivals is None else self.rivals[name],
            None if self.optimism is None else self.optimism[name],
            tuple(scores[name] for scores in self.earlier),
            self.data.frame_shift,
        )

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
