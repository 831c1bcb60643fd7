"""One training weight for each reference word, with the evidence behind it."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decoding.runtime.errors import DataError, UsageError


class ScoredWords(NamedTuple):
    """What a confusion network says of each word of one utterance's reference."""

    words: tuple[str, ...]
    #: The posterior of the word in the slot that it aligns to; 0 if it has none.
    posteriors: NDArray[np.floating]
    #: The lowest posterior of the empty word in the unmatched slots beside it; 1 if there are none.
    gap_posteriors: NDArray[np.floating]
    #: Shape (words, 2): begin and end in seconds, NaN where unknown.
    times: NDArray[np.floating]


@dataclass(frozen=True, eq=False, repr=False)
class WordWeights(Mapping[str, NDArray[np.float32]]):
    """A read-only mapping from utterance id to one weight for each of its reference words.

    Make one with `reference_posteriors`, then apply a loss such as `threshold_loss`. The array
    attributes run over all words of the corpus; ``array[weights.span(id)]`` is one utterance's.
    """

    ids: tuple[str, ...]
    offsets: NDArray[np.int64]
    words: tuple[str, ...]
    posteriors: NDArray[np.float32]
    gap_posteriors: NDArray[np.float32]
    times: NDArray[np.float32]
    #: False for a word that the recognisers could not have output.
    known: NDArray[np.bool_]
    weights: NDArray[np.float32]
    #: True for a word that the loss picked out as badly recognised.
    selected: NDArray[np.bool_]

    def __post_init__(self) -> None:
        count = len(self.words)
        bounds = self.offsets
        if bounds.shape != (len(self.ids) + 1,) or bounds[0] != 0 or bounds[-1] != count:
            raise DataError("the utterances' lengths do not add up to the number of words")
        if (np.diff(bounds) < 0).any() or len(set(self.ids)) < len(self.ids):
            raise DataError("an utterance has a negative length, or an id is used twice")
        flat = (self.posteriors, self.gap_posteriors, self.known, self.weights, self.selected)
        if any(array.shape != (count,) for array in flat) or self.times.shape != (count, 2):
            raise DataError(f"expected one value for each of the {count} words")
        if not (np.isfinite(self.weights) & (self.weights >= 0)).all():
            raise DataError("a weight is negative or not a finite number")
        if not all(((array >= 0) & (array <= 1)).all() for array in flat[:2]):
            raise DataError("a posterior is not between 0 and 1")

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {utterance: position for position, utterance in enumerate(self.ids)}

    def span(self, utterance: str) -> slice:
        """Where an utterance's words are in the corpus-wide arrays."""
        position = self._positions[utterance]
        return slice(int(self.offsets[position]), int(self.offsets[position + 1]))

    def __getitem__(self, utterance: str) -> NDArray[np.float32]:
        return self.weights[self.span(utterance)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.ids)

    def __len__(self) -> int:
        return len(self.ids)

    # Mapping's own comparison would ask an array for its truth value.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return (
            f"<WordWeights: {len(self)} utterances, {len(self.words)} words, "
            f"{self.outside_vocabulary} outside the vocabulary, {self.share:.1%} selected>"
        )

    @property
    def share(self) -> float:
        """The fraction of the words inside the vocabulary that are selected."""
        return float(self.selected[self.known].mean()) if self.known.any() else 0.0

    @property
    def outside_vocabulary(self) -> int:
        """The number of reference words that the recognisers could not have output."""
        return int((~self.known).sum())

    def reweighted(self, weights: ArrayLike, selected: ArrayLike) -> "WordWeights":
        """A copy with other corpus-wide weights. This is how a loss returns its result."""
        try:
            return replace(
                self, weights=np.asarray(weights, np.float32), selected=np.asarray(selected, bool)
            )
        except DataError as error:
            raise UsageError(f"new weights: {error}") from None


def gather_weights(
    utterances: Iterable[tuple[str, ScoredWords]], vocabulary: Collection[str] | None = None
) -> WordWeights:
    """Join utterances into one `WordWeights` in which every word has weight 1."""
    scored = list(utterances)
    parts = [part for _, part in scored]
    words = tuple(word for part in parts for word in part.words)
    inside = set(words if vocabulary is None else vocabulary)

    def joined(arrays: list[NDArray[np.floating]], *shape: int) -> NDArray[np.float32]:
        return np.concatenate([np.empty((0, *shape)), *arrays], dtype=np.float32)

    return WordWeights(
        ids=tuple(utterance for utterance, _ in scored),
        offsets=np.cumsum([0, *(len(part.words) for part in parts)], dtype=np.int64),
        words=words,
        posteriors=joined([part.posteriors for part in parts]),
        gap_posteriors=joined([part.gap_posteriors for part in parts]),
        times=joined([part.times for part in parts], 2),
        known=np.fromiter((word in inside for word in words), bool, len(words)),
        weights=np.ones(len(words), np.float32),
        selected=np.ones(len(words), bool),
    )
