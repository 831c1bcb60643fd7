"""Gammatone cepstra (Schlüter, Bezrukov, Wagner and Ney, ICASSP 2007).

The pre-emphasised signal goes through 68 fourth-order gammatone filters, spaced by Greenwood's
function and one ERB wide. Their rectified outputs are summed over a 25 ms Hann window, then over
nine channels at every fourth, which leaves 15 bands. The tenth root and a cosine transform follow.
The sizes follow RWTH's recipes (i6_core). As in its toolkit, RASR, a filter is four equal
second-order sections, which has a gammatone's width but leans slightly towards high frequencies.

We keep 13 cepstra, as for the other kinds, and leave normalisation to the model. The filters
delay low frequencies by up to 13 ms; as in RASR, that is not corrected.
"""

from functools import cache

import numpy as np

from decoding.runtime.jit import lean_kernel
from hmm.features.cepstra import cosine_basis
from hmm.features.spec import CEPSTRA, count_frames, frame_sizes

_CHANNELS, _ORDER = 68, 4
_LOWEST_HZ, _HIGHEST_SHARE = 100, 7500 / 16000
_BAND_WIDTH, _BAND_STEP = 9, 4
#: The channels are padded to a whole number of SIMD vectors.
_LANES = 72
# Rows of the kernel's work array: four coefficients, two delays for each section, and the sums.
_DELAYS, _SUM, _ROWS = 4, 12, 15


def gammatone(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """(frames, 13) float32 cepstra of samples on the 16-bit scale."""
    bands = channel_envelopes(samples, sample_rate) @ _band_weights()
    basis = cosine_basis(bands.shape[1], CEPSTRA["gammatone"]).astype(np.float32)
    return bands ** np.float32(0.1) @ basis


def centre_frequencies(sample_rate: int) -> np.ndarray:
    """In Hz, evenly spaced along the cochlea, where f = 165.4 (10^(2.1 x) - 0.88)."""
    offset = 165.4 * 0.88
    ends = _LOWEST_HZ + offset, _HIGHEST_SHARE * sample_rate + offset
    return np.geomspace(*ends, _CHANNELS) - offset


def channel_envelopes(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """The (frames, 68) mean magnitudes of the filters' outputs."""
    length, shift = frame_sizes(sample_rate)
    frames = count_frames(len(samples), sample_rate)
    # A sample lies in up to three frames: row j is the window of the one that began j shifts ago.
    window = np.hanning(length) / np.hanning(length).sum()
    windows = np.pad(window, (0, 3 * shift - length)).reshape(3, shift).astype(np.float32)
    emphasised = np.zeros((frames + 2) * shift, np.float32)
    used = samples[: len(emphasised)]
    np.subtract(used[1:], used[:-1], out=emphasised[1 : len(used)])
    # In digital silence the filters would decay into denormal numbers, which are very slow.
    emphasised[::2] += np.float32(1e-6)
    work = np.zeros((_ROWS, _LANES), np.float32)
    work[:_DELAYS, :_CHANNELS] = _sections(sample_rate)
    envelopes = np.empty((frames + 2, _LANES), np.float32)
    _filter_and_sum(emphasised, windows, work.ravel(), envelopes)
    return envelopes[2:, :_CHANNELS]


@cache
def _sections(sample_rate: int) -> np.ndarray:
    """b0, b1, a1 and a2 of each channel's section: a damped cosine, of gain 1 at its centre."""
    centres = centre_frequencies(sample_rate)
    angle = 2 * np.pi * centres / sample_rate
    radius = np.exp(-2 * np.pi * 24.7 * (1 + 0.00437 * centres) / sample_rate)
    real, delay = radius * np.cos(angle), np.exp(-1j * angle)
    gain = np.abs((1 - real * delay) / (1 - 2 * real * delay + (radius * delay) ** 2))
    return np.array([1 / gain, -real / gain, -2 * real, radius**2])


@cache
def _band_weights() -> np.ndarray:
    firsts = range(0, _CHANNELS - _BAND_WIDTH + 1, _BAND_STEP)
    window = np.hanning(_BAND_WIDTH)
    bands = [np.pad(window, (first, _CHANNELS - _BAND_WIDTH - first)) for first in firsts]
    return np.array(bands, np.float32).T


@lean_kernel
def _filter_and_sum(
    x: np.ndarray, windows: np.ndarray, work: np.ndarray, envelopes: np.ndarray
) -> None:
    # Four times over: w[n] = y[n] - a1 w[n-1] - a2 w[n-2], then y[n] = b0 w[n] + b1 w[n-1].
    # Everything is in one flat array at fixed offsets, so the loop over channels is vectorised.
    shift = windows.shape[1]
    for t in range(len(envelopes)):
        for i in range(shift):
            sample = x[t * shift + i]
            newest, middle, oldest = windows[0, i], windows[1, i], windows[2, i]
            for c in range(_LANES):
                b0, b1 = work[c], work[_LANES + c]
                a1, a2 = work[2 * _LANES + c], work[3 * _LANES + c]
                y = sample
                for section in range(_ORDER):
                    at = (_DELAYS + 2 * section) * _LANES + c
                    last = work[at]
                    w = y - (a1 * last + a2 * work[at + _LANES])
                    work[at], work[at + _LANES] = w, last
                    y = b0 * w + b1 * last
                y = abs(y)
                work[_SUM * _LANES + c] += newest * y
                work[(_SUM + 1) * _LANES + c] += middle * y
                work[(_SUM + 2) * _LANES + c] += oldest * y
        for c in range(_LANES):
            at = _SUM * _LANES + c
            envelopes[t, c] = work[at + 2 * _LANES]
            work[at + 2 * _LANES], work[at + _LANES], work[at] = work[at + _LANES], work[at], 0
