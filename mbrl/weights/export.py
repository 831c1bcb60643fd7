"""Word weights in the units that other trainers use: tokens, frames and utterances."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from decoding.runtime.errors import DataError, UsageError
from mbrl.weights.word_weights import WordWeights


def token_weights(
    words: Sequence[Mapping[str, Any]], offsets: Sequence[Sequence[int]], *, default: float = 1.0
) -> list[float]:
    """Give each token the highest weight of the words that it overlaps.

    Args:
        words: The "words" of one line of ``mbrl weights -o FILE.jsonl``: each has "span" and
            "weight".
        offsets: Each token's (first, past-the-last) character in that line's "text", as a Hugging
            Face tokenizer gives with ``return_offsets_mapping=True``.
        default: The weight of a token outside every word, such as the end-of-text token.

    >>> words = [{"span": [0, 2], "weight": 0.0}, {"span": [3, 8], "weight": 0.5}]
    >>> token_weights(words, [(0, 0), (0, 2), (2, 5), (5, 8)])
    [1.0, 0.0, 0.5, 0.5]
    """
    firsts, lasts = np.reshape([word["span"] for word in words], (-1, 2)).T
    result = []
    for first, last in offsets:
        touched = np.flatnonzero(np.maximum(firsts, first) < np.minimum(lasts, last))
        result.append(max((float(words[i]["weight"]) for i in touched.tolist()), default=default))
    return result


def utterance_weights(weights: WordWeights) -> dict[str, float]:
    """The mean weight of each utterance's words; 0 for an utterance without any."""
    return {key: float(values.mean()) if len(values) else 0.0 for key, values in weights.items()}


def frame_weights(
    weights: WordWeights, utterance: str, frames: int, *, frame_shift: float = 0.01
) -> np.ndarray:
    """One weight for each frame of an utterance, from its words' times. Silence has weight 1.

    Words without times (no system heard anything there) share the gap between their neighbours.
    """
    if not frame_shift > 0:
        raise UsageError(f"the frame shift must be above 0, not {frame_shift}")
    edges = weights.times[weights.span(utterance)].ravel() / frame_shift
    timed = np.flatnonzero(np.isfinite(edges))
    if len(weights.words) and not len(timed) and np.isnan(weights.times).all():
        raise DataError("frame weights need word times, but no system has any")
    # Edge 2k is the begin of word k and edge 2k + 1 its end, so they lie at k and k + 1 in words.
    places = (np.arange(len(edges)) + 1) // 2
    known_places = [-1e-6, *(places[timed] + 1e-6 * (timed % 2 == 0)), len(edges) / 2 + 1e-5]
    guessed = np.interp(places, known_places, [0, *edges[timed], frames])
    edges = np.where(np.isfinite(edges), edges, guessed)
    bounds = np.clip(np.rint(edges), 0, frames).astype(int).reshape(-1, 2)
    result = np.ones(frames, np.float32)
    for (first, last), weight in zip(bounds, weights[utterance], strict=True):
        result[first:last] = weight
    return result
