"""Aligning single words between fixed frames: the work behind rescoring and lattice training."""

from typing import NamedTuple

import numpy as np

from decoding.lattices.phones import take_ranges
from decoding.runtime.jit import lean_kernel
from hmm.acoustic.mixtures import Emissions, emission
from hmm.acoustic.model import SILENCE_LOOP, AcousticModel
from hmm.acoustic.tree import BEGIN, END, STATES_PER_PHONE, Tree, tied_state
from hmm.language.lexicon import Pronunciations
from hmm.search.word_graph import BEGIN_FRAME, END_FRAME, LEFT_PHONE, RIGHT_PHONE, VARIANT


class ArcPaths(NamedTuple):
    """The best path through each arc, frame by frame. Arc ``a`` has ``bounds[a]:bounds[a + 1]``."""

    bounds: np.ndarray
    states: np.ndarray  # tied states
    places: np.ndarray  # how far into the word: 3 * phone + state

    def phones(
        self, lexicon: Pronunciations, arcs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each arc's range of phones, and each phone's number and frames."""
        offsets, items = take_ranges(lexicon.offsets, arcs[:, VARIANT])
        owner = np.repeat(offsets[:-1], np.diff(self.bounds)) + self.places // STATES_PER_PHONE
        return offsets, lexicon.phones[items], np.bincount(owner, minlength=len(items))


def score_arcs(
    model: AcousticModel, lexicon: Pronunciations, lazy: Emissions, arcs: np.ndarray
) -> np.ndarray:
    """The Viterbi log likelihood of each row of a word graph; -inf where it has too few frames."""
    nothing = np.zeros(0, np.int32)
    return _align(model, lexicon, lazy, arcs, ArcPaths(np.zeros(0, np.int64), nothing, nothing))


def trace_arcs(
    model: AcousticModel, lexicon: Pronunciations, lazy: Emissions, arcs: np.ndarray
) -> ArcPaths:
    """The paths behind `score_arcs`, for arcs whose score is finite."""
    bounds = np.append(0, np.cumsum(arcs[:, END_FRAME] - arcs[:, BEGIN_FRAME], dtype=np.int64))
    paths = ArcPaths(bounds, np.zeros(bounds[-1], np.int32), np.zeros(bounds[-1], np.int32))
    _align(model, lexicon, lazy, arcs, paths)
    return paths


def _align(
    model: AcousticModel,
    lexicon: Pronunciations,
    lazy: Emissions,
    arcs: np.ndarray,
    paths: ArcPaths,
) -> np.ndarray:
    frames, phones = _longest(lexicon, arcs)
    scores, chain = np.empty(len(arcs)), np.empty(STATES_PER_PHONE * phones + 1, np.int32)
    trellis = np.empty((frames + 1, len(chain)))
    _viterbi(model.tree, model.transitions, lexicon, lazy, arcs, chain, trellis, scores, paths)
    return scores


@lean_kernel
def _longest(lexicon: Pronunciations, arcs: np.ndarray) -> tuple[int, int]:
    frames = phones = 0
    for arc in arcs:
        frames = max(frames, arc[END_FRAME] - arc[BEGIN_FRAME])
        phones = max(phones, lexicon.offsets[arc[VARIANT] + 1] - lexicon.offsets[arc[VARIANT]])
    return frames, phones


@lean_kernel
def _viterbi(
    tree: Tree,
    transitions: np.ndarray,
    lexicon: Pronunciations,
    lazy: Emissions,
    arcs: np.ndarray,
    chain: np.ndarray,
    trellis: np.ndarray,
    scores: np.ndarray,
    paths: ArcPaths,
) -> None:
    # trellis[t + 1, s + 1] = max(trellis[t, s + 1], trellis[t, s]) + emission + self-loop. Every
    # path leaves each state once, so what that costs beyond a self-loop is added at the end.
    # An arc with the start of the one before it reuses the cells of the states that they share.
    index, one = np.uint64, np.uint64(1)  # which spare numba its checks for negative indices
    known_frames = known_states = 0
    for a in range(len(arcs)):
        begin, frames = arcs[a, BEGIN_FRAME], arcs[a, END_FRAME] - arcs[a, BEGIN_FRAME]
        first, stop = lexicon.offsets[arcs[a, VARIANT]], lexicon.offsets[arcs[a, VARIANT] + 1]
        pause = arcs[a, VARIANT] == 0
        if a == 0 or begin != arcs[a - 1, BEGIN_FRAME] or pause != (arcs[a - 1, VARIANT] == 0):
            known_states = 0
        size, leaving = 0, 0.0
        for at in range(first, stop):
            left = lexicon.phones[at - 1] if at > first else arcs[a, LEFT_PHONE]
            right = lexicon.phones[at + 1] if at + 1 < stop else arcs[a, RIGHT_PHONE]
            position = BEGIN * (at == first) + END * (at + 1 == stop)
            # Arcs of one word come together, and differ at most in their outer phones' states.
            same = a > 0 and arcs[a, VARIANT] == arcs[a - 1, VARIANT]
            same = same and (at > first or left == arcs[a - 1, LEFT_PHONE])
            same = same and (at + 1 < stop or right == arcs[a - 1, RIGHT_PHONE])
            for place in range(STATES_PER_PHONE):
                tied = chain[size]
                if not same:
                    tied = tied_state(tree, lexicon.phones[at], left, right, position, place)
                if size < known_states and chain[size] != tied:
                    known_states = size
                chain[size], size = tied, size + 1
                leaving += transitions[tied, 1] - transitions[tied, 0]
        loop = leaving + SILENCE_LOOP if pause else -np.inf
        for s in range(size + 1):
            trellis[0, s] = -np.inf if s else 0.0
        for t in range(frames):
            old, new = trellis[t], trellis[t + 1]
            shared = min(known_states, size) if t < known_frames else 0
            for s in range(index(shared), index(size)):
                score, state = max(old[s + one], old[s]), index(chain[s])
                if score > -np.inf:
                    score += emission(lazy, begin + t, state) + transitions[state, 0]
                new[s + one] = score
            new[0] = new[size] + loop
        known_frames, known_states = frames, size
        scores[a] = trellis[frames, size] + leaving
        if len(paths.bounds) and scores[a] > -np.inf:
            s = size - 1
            for t in range(frames - 1, -1, -1):
                paths.states[paths.bounds[a] + t], paths.places[paths.bounds[a] + t] = chain[s], s
                if trellis[t, s] > trellis[t, s + 1]:
                    s = s - 1 if s else size - 1
