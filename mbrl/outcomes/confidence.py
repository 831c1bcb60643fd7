"""How well word confidences predict which words are right."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from decoding.scoring.counts import Words, words_of
from decoding.text.alignment import edit_operations
from decoding.text.hypothesis import Hypothesis

_BINS = 10
_NEAR_CERTAIN = 1e-7  # sclite keeps confidences this far from 0 and 1


@dataclass(frozen=True)
class Reliability:
    """The quality of a set of confidences.

    Attributes:
        nce: Normalised cross-entropy: 1 is perfect, and 0 is no better than one confidence for all
            words. None if all words are right, or all wrong.
        ece: Expected calibration error in percent, over ten bins of equal width.
        bins: For each bin that is used, its mean confidence, share of right words and word count.
    """

    nce: float | None
    ece: float
    bins: tuple[tuple[float, float, int], ...]


def right_words(reference: Words, hypothesis: Words) -> np.ndarray:
    """Whether each word of the hypothesis is right, under sclite's alignment."""
    operations = edit_operations(words_of(reference), words_of(hypothesis), costs="sclite")
    return np.array([operation == "C" for operation in operations if operation != "D"], bool)


def reliability(
    references: Mapping[str, Words], hypotheses: Mapping[str, Hypothesis]
) -> Reliability | None:
    """Measure the confidences of the hypotheses that have a reference; None if there are none."""
    scored = {key: h for key, h in hypotheses.items() if key in references and h.confidences}
    if not scored:
        return None
    right = np.concatenate([right_words(references[key], h) for key, h in scored.items()])
    said = np.concatenate([h.confidences or () for h in scored.values()])
    said = np.clip(said, _NEAR_CERTAIN, 1 - _NEAR_CERTAIN)
    nce = None
    if 0 < right.mean() < 1:
        prior = np.log(np.where(right, right.mean(), 1 - right.mean())).sum()
        nce = float(1 - np.log(np.where(right, said, 1 - said)).sum() / prior)
    place = (said * _BINS).astype(int)
    bins = tuple(
        (float(said[place == k].mean()), float(right[place == k].mean()), int((place == k).sum()))
        for k in np.unique(place)
    )
    gap = sum(count * abs(confidence - share) for confidence, share, count in bins)
    return Reliability(nce, 100 * gap / len(said), bins)
