"""Acoustic look-ahead: how well the rest of the speech can go from each tied state.

A backward pass over a loose phone loop, in which any variant of a state may follow any variant of
the one before, costs a few operations for each tied state. Added to a path's score for pruning
only, it drops paths some frames before their own scores would.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from decoding.runtime.jit import lean_kernel
from hmm.acoustic import simd
from hmm.acoustic.mixtures import aligned
from hmm.acoustic.model import AcousticModel
from hmm.acoustic.tree import STATES_PER_PHONE

_CHUNK = 96  # frames scored at a time; more would push the search out of the cache
_HORIZON = 16  # frames that the backward pass needs to forget where it started

# The loop is too optimistic, as it picks the best variant at each step and knows no lexicon. These
# costs of moving to a new state and to a new phone make up for that; they were set on libri5 dev.
_STATE_COST = 7.0
_PHONE_COST = 30.0


class Scored(NamedTuple):
    """Consecutive frames, ready for the search."""

    emissions: np.ndarray  # (frames, states) log likelihoods, with the self-loop's score
    acoustic_lookahead: np.ndarray  # (frames, states), up to a constant for each frame
    phone_lookahead: np.ndarray  # (frames, phones): a first state's best emission plus look-ahead

    def after(self, count: int) -> "Scored":
        return Scored(*(array[count:] for array in self))


def score_frames(model: AcousticModel, features: np.ndarray) -> Iterator[Scored]:
    """Score an utterance, a chunk at a time. Each chunk is overwritten by the next."""
    places, stay = model.places, model.transitions[:, 0].astype(np.float32)
    width = -(-len(stay) // simd.LANES) * simd.LANES
    emissions, acoustic_lookahead = aligned(2, _HORIZON + _CHUNK, width)
    phone_lookahead = np.empty((len(emissions), len(model.phones)), np.float32)
    beta, best = aligned(width), np.empty(model.tree.roots.size + 1, np.float32)
    held = 0
    for first in range(0, len(features), _CHUNK):
        chunk = features[first : first + _CHUNK]
        model.mixtures.score_into(emissions[held:], chunk, stay)
        size = held + len(chunk)
        _look_ahead(emissions[:size], places, acoustic_lookahead, phone_lookahead, beta, best)
        held = _HORIZON * (first + _CHUNK < len(features))
        yield Scored(
            emissions[: size - held],
            acoustic_lookahead[: size - held],
            phone_lookahead[: size - held],
        )
        emissions[:held] = emissions[size - held : size]


@lean_kernel
def _look_ahead(
    emissions: np.ndarray,
    places: np.ndarray,
    acoustic_lookahead: np.ndarray,
    phone_lookahead: np.ndarray,
    beta: np.ndarray,
    best: np.ndarray,
) -> None:
    # beta[t - 1, s] = max(emission[t, s] + beta[t, s], the same for the best state of the next
    # place, less a cost). A place is 3 * phone + state.
    states, width, phones = len(places), emissions.shape[1], phone_lookahead.shape[1]
    for s in range(width):
        beta[s] = 0
    for t in range(len(emissions) - 1, -1, -1):
        for place in range(STATES_PER_PHONE * phones):
            best[place] = -1e30
        for s in range(0, width, 16):
            ahead = simd.load(beta, s)
            simd.store(acoustic_lookahead, t * width + s, ahead)
            simd.store(beta, s, simd.add(ahead, simd.load(emissions, t * width + s)))
        for s in range(states):
            best[np.uint32(places[s])] = max(best[np.uint32(places[s])], beta[s])
        top = best[0]
        for phone in range(phones):
            phone_lookahead[t, phone] = best[STATES_PER_PHONE * phone]
            top = max(top, phone_lookahead[t, phone])
        for place in range(STATES_PER_PHONE * phones):
            last = place % STATES_PER_PHONE == STATES_PER_PHONE - 1
            best[place] = top - _PHONE_COST if last else best[place + 1] - _STATE_COST
        for s in range(states):
            beta[s] = max(beta[s], best[np.uint32(places[s])]) - top
