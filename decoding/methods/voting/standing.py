"""What the systems' distances from each other say of them, without any reference.

Agreement does not show who is best: hosted services agree in leaving fillers out. So distances are
used only to mute a system that is far from all others, and to let near copies share one vote.
"""

from dataclasses import dataclass

import numpy as np

from decoding.networks.poll import Poll

# A muted system differs from the others in this share of words, and this many times more than
# they do from each other.
_FAR, _FAR_TIMES = 0.3, 1.8
#: Systems that differ in a smaller share of words than this count as one when judging others.
_SAME = 0.01
#: Systems share their vote from this fraction of the usual distance down.
_RELATED = 0.8
_FEWEST_WORDS = 100


@dataclass(frozen=True, eq=False)
class Standing:
    """Each system's standing among the others.

    Attributes:
        distances: (systems, systems): differences for each word, in the utterances that both have.
        muted: Whether a system is far from all others.
        weights: The part of a vote that is each system's own: 1/2 for each of two copies.
    """

    distances: np.ndarray
    muted: np.ndarray
    weights: np.ndarray


def poll_distances(poll: Poll) -> tuple[np.ndarray, np.ndarray]:
    """For each two systems, the slots where they differ, and the words that they could share."""
    said, there = poll.said, poll.said >= 0
    differ = np.array([((said != own[:, None]) & there)[own >= 0].sum(axis=0) for own in said.T])
    lengths = np.where(poll.present, poll.by_utterance(said > 0), np.nan)
    usual = np.nanmedian(lengths, axis=1) if len(lengths) else np.zeros(0)
    return differ, (poll.present.T * usual) @ poll.present


def find_standing(differences: np.ndarray, words: np.ndarray) -> Standing:
    """Judge the systems from what `poll_distances` counts. A few words say nothing."""
    known = words >= _FEWEST_WORDS
    distances = np.where(known, differences / np.maximum(words, 1), np.nan)
    np.fill_diagonal(distances, 0)
    muted, weights = np.zeros(len(distances), bool), np.ones(len(distances))
    judged = np.flatnonzero((~np.isnan(distances)).sum(axis=1) > 1)
    if len(judged) >= 3:
        among = distances[np.ix_(judged, judged)]
        among = np.where(np.isnan(among), _usual(among), among)
        muted[judged] = far = _outliers(among)
        among = among[np.ix_(~far, ~far)]
        related = np.clip(1 - among / max(_RELATED * _usual(among), 1e-9), 0, 1)
        weights[judged[~far]], weights[muted] = 1 / related.sum(axis=1), 0
    return Standing(distances, muted, weights)


def _usual(distances: np.ndarray) -> float:
    """The median distance between systems that are not copies."""
    apart = distances[distances > np.nanmax(distances) / 5]
    return float(np.median(apart)) if len(apart) else 0.0


def _outliers(distances: np.ndarray) -> np.ndarray:
    """Those that are far from the most central system, if they are few or far from all."""
    same = distances < _SAME
    own = 1 / same.sum(axis=1)
    apart = np.where(same, np.inf, distances)
    centre = int(np.argmin(distances @ own))
    limit = max(_FAR, _FAR_TIMES * apart[centre].min())
    far = distances[centre] > limit
    return far if own[far].sum() < own[~far].sum() else far & (apart.min(axis=1) > limit)
