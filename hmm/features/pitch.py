"""A continuous pitch track.

Peaks of the normalised cross-correlation are the candidates, and dynamic programming picks one of
them, or none, in each frame (Talkin, "A robust algorithm for pitch tracking", 1995). As in
Ghahremani et al. (2014), the audio is first cut to below 1 kHz, and a ballast term weakens the
peaks of quiet frames. Unvoiced frames are interpolated, because a Gaussian needs a value in each.
"""

from functools import cache

import numpy as np

from decoding.runtime.jit import lean_kernel
from hmm.features.audio import resample
from hmm.features.spec import count_frames, frame_sizes

_RATE = 4000
_LENGTH, _SHIFT = frame_sizes(_RATE)
_SHORTEST_LAG, _LONGEST_LAG = 8, 80  # 500 Hz and 50 Hz
_CANDIDATES = 6
#: A frame with this share of the utterance's mean energy has its correlation cut by 30%.
_BALLAST = 0.01
#: The share of its correlation that the longest lag loses: any multiple of a period is a period.
_LAG_COST = 0.3
_UNVOICED_COST = 0.55
_SWITCH_COST = 0.4
#: For each unit of change in log pitch from one frame to the next.
_JUMP_COST = 1.5
#: For each unit of distance in log pitch from the utterance's median, beyond `_USUAL_RANGE`.
_OUTLIER_COST, _USUAL_RANGE = 1.0, 0.45
#: The pitch of an utterance with no voiced frame.
_DEFAULT_HZ = 150.0


def log_pitch(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """The natural log of the pitch in Hz in each frame, straight through unvoiced stretches."""
    track = voiced_log_pitch(samples, sample_rate)
    voiced = np.flatnonzero(track)
    if not len(voiced):
        return np.full(len(track), np.log(_DEFAULT_HZ), np.float32)
    return np.interp(np.arange(len(track)), voiced, track[voiced]).astype(np.float32)


def voiced_log_pitch(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """The natural log of the pitch in Hz in each voiced frame, and 0 in the others."""
    frames = count_frames(len(samples), sample_rate)
    if not frames:
        return np.zeros(0)
    # The padding centres the two windows of a usual lag on the frame.
    low = np.pad(resample(samples - samples.mean(), sample_rate, _RATE), (15, 2 * _LONGEST_LAG))
    low = np.convolve(low, _band_pass(), "same")
    energy = np.concatenate([[0.0], np.cumsum(np.square(low, dtype=np.float64))])
    ballast = (_BALLAST * _LENGTH * energy[-1] / len(low)) ** 2 + 1e-20

    # Column 0 is the unvoiced state.
    costs = np.full((frames, 1 + _CANDIDATES), np.inf)
    pitches = np.zeros_like(costs)
    costs[:, 0] = _UNVOICED_COST
    _find_peaks(low, energy, ballast, np.empty(_LONGEST_LAG + 2, np.float32), costs, pitches)
    track = _cheapest_track(costs, pitches)
    if track.any():  # a second pass, which knows the voice, removes most octave errors
        distance = np.abs(pitches[:, 1:] - np.median(track[track > 0]))
        costs[:, 1:] += _OUTLIER_COST * np.maximum(distance - _USUAL_RANGE, 0)
        track = _cheapest_track(costs, pitches)
    return track


@cache
def _band_pass() -> np.ndarray:
    """A linear-phase filter that keeps 50 Hz to 1 kHz."""
    taps = np.arange(-60, 61)
    high, low = (np.sinc(2 * hz / _RATE * taps) * np.hamming(len(taps)) for hz in (1000, 50))
    return (high / high.sum() - low / low.sum()).astype(np.float32)


def _cheapest_track(costs: np.ndarray, pitches: np.ndarray) -> np.ndarray:
    track = np.empty(len(costs))
    _viterbi(costs.copy(), pitches, np.zeros(costs.shape, np.int64), track)
    return track


@lean_kernel
def _find_peaks(
    x: np.ndarray,
    energy: np.ndarray,
    ballast: float,
    r: np.ndarray,
    costs: np.ndarray,
    pitches: np.ndarray,
) -> None:
    # r[k] = <u, v> / sqrt(<u, u> <v, v> + ballast), where v is the window u, k samples later.
    for t in range(len(costs)):
        s = t * _SHIFT
        for k in range(len(r)):
            r[k] = 0
        for i in range(s, s + _LENGTH):
            sample, later = x[i], x[i:]
            for k in range(len(r)):
                r[k] += sample * later[k]
        starts, ends = energy[s:], energy[s + _LENGTH :]
        own = ends[0] - starts[0]
        for k in range(len(r)):
            r[k] /= np.sqrt(own * (ends[k] - starts[k]) + ballast)
        for k in range(_SHORTEST_LAG, _LONGEST_LAG + 1):
            if r[k] > 0.2 and r[k] > r[k - 1] and r[k] >= r[k + 1]:
                slope = 0.5 * (r[k + 1] - r[k - 1])
                step = slope / ((r[k] - r[k - 1]) + (r[k] - r[k + 1]))  # to a parabola's top
                cost = 1 - (r[k] + 0.5 * slope * step) * (1 - _LAG_COST * k / _LONGEST_LAG)
                worst = 1
                for j in range(2, costs.shape[1]):
                    if costs[t, j] > costs[t, worst]:
                        worst = j
                if cost < costs[t, worst]:
                    costs[t, worst] = cost
                    pitches[t, worst] = np.log(_RATE / (k + step))


@lean_kernel
def _viterbi(totals: np.ndarray, pitches: np.ndarray, back: np.ndarray, track: np.ndarray) -> None:
    # totals[t, j] += min over i of totals[t-1, i] + the cost of moving from i to j
    frames, states = totals.shape
    for t in range(1, frames):
        for j in range(states):
            best = np.inf
            for i in range(states):
                if i > 0 and j > 0:
                    move = _JUMP_COST * abs(pitches[t, j] - pitches[t - 1, i])
                else:
                    move = 0.0 if i == j else _SWITCH_COST
                if totals[t - 1, i] + move < best:
                    best = totals[t - 1, i] + move
                    back[t, j] = i
            totals[t, j] += best
    state = 0
    for j in range(states):
        if totals[frames - 1, j] < totals[frames - 1, state]:
            state = j
    for t in range(frames - 1, -1, -1):
        track[t] = pitches[t, state]
        state = back[t, state]
