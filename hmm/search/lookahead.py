"""Acoustic look-ahead: how well the rest of the speech can go from each tied state.

A backward pass over a loose phone loop, in which any variant of a state may follow any variant of
the one before, costs a few operations for each tied state. Added to a path's score for pruning
only, it drops paths some frames before their own scores would.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from decoding.runtime.jit import lean_kernel
from hmm.acoustic.model import AcousticModel
from hmm.acoustic.tree import STATES_PER_PHONE

_CHUNK = 96  # frames scored at a time; more would push the search out of the cache
_HORIZON = 16  # frames that the backward pass needs to forget where it started

# The loop is too hopeful, as it picks the best variant at each step and knows no lexicon. These
# costs of moving to a new state and to a new phone make up for that; they were set on libri5 dev.
_STATE_COST = 7.0
_PHONE_COST = 30.0


class Scored(NamedTuple):
    """Consecutive frames, ready for the search."""

    emissions: np.ndarray  # (frames, states) log likelihoods, with the self-loop's score
    prospects: np.ndarray  # (frames, states), up to a constant for each frame
    onsets: np.ndarray  # (frames, phones): the best emission plus prospect of a first state

    def after(self, count: int) -> "Scored":
        return Scored(*(array[count:] for array in self))


def score_frames(model: AcousticModel, features: np.ndarray) -> Iterator[Scored]:
    """Score an utterance, a chunk at a time."""
    places, stay = model.places, model.transitions[:, 0].astype(np.float32)
    held = np.zeros((0, len(stay)), np.float32)
    for first in range(0, len(features), _CHUNK):
        chunk = features[first : first + _CHUNK]
        emissions = np.empty((len(held) + len(chunk), len(stay)), np.float32)
        emissions[: len(held)] = held
        np.add(model.mixtures.log_likelihoods(chunk), stay, out=emissions[len(held) :])
        prospects = np.empty_like(emissions)
        onsets = np.empty((len(emissions), len(model.phones)), np.float32)
        work = np.empty((2, max(len(stay), model.tree.roots.size + 1)), np.float32)
        _look_ahead(emissions, places, prospects, onsets, work)
        ready = len(emissions) - _HORIZON * (first + _CHUNK < len(features))
        yield Scored(emissions[:ready], prospects[:ready], onsets[:ready])
        held = emissions[ready:]


@lean_kernel
def _look_ahead(
    emissions: np.ndarray,
    places: np.ndarray,
    prospects: np.ndarray,
    onsets: np.ndarray,
    work: np.ndarray,
) -> None:
    # beta[t - 1, s] = max(emission[t, s] + beta[t, s], the same for the best state of the next
    # place, less a cost). A place is 3 * phone + state.
    beta, best, states, phones = work[0], work[1], emissions.shape[1], onsets.shape[1]
    for s in range(states):
        beta[s] = 0
    for t in range(len(emissions) - 1, -1, -1):
        for place in range(STATES_PER_PHONE * phones):
            best[place] = -1e30
        for s in range(states):
            prospects[t, s] = beta[s]
            beta[s] += emissions[t, s]
        for s in range(states):
            best[np.uint32(places[s])] = max(best[np.uint32(places[s])], beta[s])
        top = best[0]
        for phone in range(phones):
            onsets[t, phone] = best[STATES_PER_PHONE * phone]
            top = max(top, onsets[t, phone])
        for place in range(STATES_PER_PHONE * phones):
            last = place % STATES_PER_PHONE == STATES_PER_PHONE - 1
            best[place] = top - _PHONE_COST if last else best[place + 1] - _STATE_COST
        for s in range(states):
            beta[s] = max(beta[s], best[np.uint32(places[s])]) - top
