"""Viterbi alignment that may pass over speech which the transcript lacks.

Any pause may hold a filler, which has no model of its own: on each frame it scores a little below
the best of all states, as in the on-line garbage model of keyword spotting. The right words beat
it, and it beats wrong ones. Frames are scored a piece at a time, for recordings of hours.
"""

import math
from typing import NamedTuple

import numpy as np

from decoding.runtime.jit import lean_kernel
from hmm.acoustic.model import AcousticModel
from hmm.acoustic.tree import NOISE, SILENCE, STATES_PER_PHONE
from hmm.alignment.graph import Graph

#: The filler falls short of the best state by this share of what the average state does.
_SHORTFALL = 0.17
#: Entering it costs so many frames of that, so that it does not nibble at the edges of words.
_ENTRY_FRAMES = 10
#: In frames of the same. It is wide, as early words may by chance fit untranscribed speech well.
_BEAMS = (600, 3000)
#: The filler also takes breaths and knocks. Only so many frames of sound are taken for speech.
_LEAST_SOUND = 60
_PIECE = 1024
_MOST_PIECES_HELD = 3  # a recording of no more is scored just once
# A back pointer is the number of the winning arc into its state, or else this:
_FROM_FILLER = 0x7F
# and has this added if the state's filler was entered on that frame.
_ENTERED = 0x80


class _Piece(NamedTuple):
    """On its frame t, the back pointer of graph state s is ``back[bases[t] + s]``."""

    back: np.ndarray
    bases: np.ndarray


def align_with_filler(
    model: AcousticModel, graph: Graph, features: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Each frame's state of the graph, and the (n, 2) ranges of frames that the text lacks.

    The filler's frames count as the first state of their pause. Returns None if no path fits.
    """
    if np.diff(graph.bounds).max() >= _FROM_FILLER:
        return None
    pauses = np.zeros(len(graph.states), bool)
    pauses[::STATES_PER_PHONE] = graph.words < 0
    silent, unknown = (model.places // STATES_PER_PHONE == phone for phone in (SILENCE, NOISE))
    step = len(features) // _PIECE + 1
    whole = model.mixtures.log_likelihoods(features) if step <= _MOST_PIECES_HELD else None
    sample = model.mixtures.log_likelihoods(features[::step]) if whole is None else whole[::step]
    unit = _SHORTFALL * float((sample.max(axis=1) - sample.mean(axis=1)).mean())
    entry, sounding = _ENTRY_FRAMES * unit, np.empty(len(features), bool)
    for beam in _BEAMS:
        alpha, window = np.full((2, 2, len(graph.states)), -np.inf), np.zeros(2, np.int64)
        pieces = []
        for first in range(0, len(features), _PIECE):
            part = features[first : first + _PIECE]
            held = None if whole is None else whole[first : first + _PIECE]
            scores = (model.mixtures.log_likelihoods(part) if held is None else held).copy()
            best = scores.max(axis=1)
            filler = best - _SHORTFALL * (best - scores.mean(axis=1))
            # Else the filler would take the sound of every word that the lexicon lacks.
            scores[:, unknown] = np.maximum(scores[:, unknown], filler[:, None])
            silence = scores[:, silent].max(axis=1)
            sounding[first : first + _PIECE] = filler > silence
            filler = np.maximum(filler, silence)
            # The system supplies only the pages that are written, which are few.
            piece = _Piece(
                np.empty(len(part) * len(pauses), np.uint8), np.empty(len(part), np.int64)
            )
            used = _forward(
                graph, pauses, scores, filler, entry, beam * unit, first, alpha, window, piece
            )
            if not used:
                return None
            pieces.append(piece._replace(back=piece.back[:used].copy()))
        ending = alpha[~len(features) & 1, 0] + graph.finals
        if np.isfinite(ending).any():
            path, filled = np.empty(len(features), np.int64), np.empty(len(features), bool)
            cursor = np.array([ending.argmax(), 0])
            for n, piece in reversed(list(enumerate(pieces))):
                _backward(graph, piece, cursor, path[n * _PIECE :], filled[n * _PIECE :])
            return path, _gaps(filled, sounding)
    return None


def _gaps(filled: np.ndarray, sounding: np.ndarray) -> np.ndarray:
    """The runs of the filler that hold enough sound, from the first of it to the last."""
    gaps = []
    for first, stop in np.flatnonzero(np.diff(filled, prepend=False, append=False)).reshape(-1, 2):
        if len(heard := first + np.flatnonzero(sounding[first:stop])) >= _LEAST_SOUND:
            gaps.append((heard[0], heard[-1] + 1))
    return np.array(gaps, np.int64).reshape(-1, 2)


@lean_kernel
def _forward(
    graph: Graph,
    pauses: np.ndarray,
    scores: np.ndarray,
    filler: np.ndarray,
    entry: float,
    beam: float,
    start: int,
    alpha: np.ndarray,
    window: np.ndarray,
    piece: _Piece,
) -> int:
    # With a for alpha[t & 1, 0] and f, the filler of a pause's first state, for alpha[t & 1, 1]:
    #   a[t, s] = scores[t, s] + max(f[t - 1, s], a[t - 1, r] + score over arcs r -> s)
    #   f[t, s] = filler[t] + max(f[t - 1, s], a[t - 1, s] - entry)
    # Both are -inf outside `window`. Returns the number of back pointers, or 0 if no path is left.
    never, used, low, high = -math.inf, 0, window[0], window[1]
    for t in range(len(filler)):
        old, new = alpha[~(start + t) & 1], alpha[(start + t) & 1]
        first = max(low - 2, 0)  # silence loops back by two states
        stop = graph.reach[high - 1] if start + t else len(graph.states)
        best, piece.bases[t] = never, used - first
        for s in range(first, stop):
            score, winner = old[1, s], _FROM_FILLER
            for arc in range(graph.bounds[s], graph.bounds[s + 1]):
                other = old[0, graph.sources[arc]] + graph.scores[arc]
                if other > score:
                    score, winner = other, arc - graph.bounds[s]
            new[0, s] = (score if start + t else graph.starts[s]) + scores[t, graph.states[s]]
            if pauses[s]:
                winner += _ENTERED * (old[0, s] - entry > old[1, s])
                new[1, s] = max(old[1, s], old[0, s] - entry) + filler[t]
            best = max(best, new[0, s], new[1, s])
            piece.back[used], used = winner, used + 1
        if not never < best < math.inf:
            return 0
        for s in range(low, high):
            old[0, s] = old[1, s] = never
        low, high = stop, first
        for s in range(first, stop):
            if max(new[0, s], new[1, s]) >= best - beam:
                low, high = min(low, s), s + 1
            else:
                new[0, s] = new[1, s] = never
    window[0], window[1] = low, high
    return used


@lean_kernel
def _backward(
    graph: Graph, piece: _Piece, cursor: np.ndarray, path: np.ndarray, filled: np.ndarray
) -> None:
    # `cursor` holds the state on the piece's last frame and whether it is in the filler, and is
    # left at the frame before the piece.
    for t in range(len(piece.bases) - 1, -1, -1):
        state = path[t] = cursor[0]
        filled[t], pointer = cursor[1], piece.back[piece.bases[t] + state]
        if cursor[1]:
            cursor[1] = pointer < _ENTERED
        elif pointer % _ENTERED == _FROM_FILLER:
            cursor[1] = 1
        else:
            cursor[0] = graph.sources[graph.bounds[state] + pointer % _ENTERED]
