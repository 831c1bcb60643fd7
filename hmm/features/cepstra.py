"""Mel-frequency and perceptual linear prediction cepstra, by Kaldi's definitions.

MFCC: Davis and Mermelstein (1980). PLP: Hermansky (1990), on the mel filter bank as in HTK and
Kaldi. Both have 23 bands from 20 Hz up, C0 in the first column and a lifter of 22. Samples are on
the 16-bit scale.
"""

from functools import cache

import numpy as np
import scipy.fft

from decoding.runtime.jit import lean_kernel
from hmm.features.spec import CEPSTRA, count_frames, frame_sizes

_BANDS = 23
_LOWEST_HZ = 20.0
_LIFTER = 22
_PREEMPHASIS = np.float32(0.97)
_ENERGY_FLOOR = np.finfo(np.float32).eps
#: Frames are transformed this many at a time, which keeps them in the processor's cache.
_BLOCK = 128


def mel_energies(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """The (frames, 23) energies from which both kinds of cepstra are made."""
    shift = frame_sizes(sample_rate)[1]
    window, bank = _window(sample_rate), _filter_bank(sample_rate)
    energies = np.empty((count_frames(len(samples), sample_rate), _BANDS), np.float32)
    padded = np.zeros((_BLOCK, _fft_size(sample_rate)), np.float32)
    for first in range(0, len(energies), _BLOCK):
        frames = padded[: len(energies) - first]
        _cut_frames(samples[first * shift :], shift, window, frames)
        parts = scipy.fft.rfft(frames).view(np.float32)
        np.matmul(np.square(parts, out=parts), bank, out=energies[first : first + _BLOCK])
    return np.maximum(energies, _ENERGY_FLOOR, out=energies)


def mfcc(energies: np.ndarray) -> np.ndarray:
    """(frames, 13) cepstra from `mel_energies`."""
    return np.log(energies) @ _liftered_cosines()


def plp(energies: np.ndarray, sample_rate: int) -> np.ndarray:
    """(frames, 13) cepstra of an all-pole model of the loudness of `mel_energies`."""
    autocorrelation = np.cbrt(energies) @ _autocorrelation_basis(sample_rate)
    cepstra = np.empty_like(autocorrelation)
    _all_pole_cepstra(autocorrelation, np.empty((2, cepstra.shape[1])), cepstra)
    return (cepstra * _lifter(CEPSTRA["plp"])).astype(np.float32)


def cosine_basis(bands: int, cepstra: int) -> np.ndarray:
    """The (bands, cepstra) matrix of the orthonormal discrete cosine transform."""
    return scipy.fft.dct(np.eye(bands), norm="ortho")[:, :cepstra]


def _mel(hertz: np.ndarray | float) -> np.ndarray:
    return 1127 * np.log1p(hertz / 700)


def _band_edges(sample_rate: int) -> np.ndarray:
    return np.linspace(_mel(_LOWEST_HZ), _mel(sample_rate / 2), _BANDS + 2)


def _fft_size(sample_rate: int) -> int:
    return 1 << (frame_sizes(sample_rate)[0] - 1).bit_length()


def _lifter(cepstra: int) -> np.ndarray:
    return 1 + _LIFTER / 2 * np.sin(np.pi * np.arange(cepstra) / _LIFTER)


@cache
def _window(sample_rate: int) -> np.ndarray:
    return (np.hanning(frame_sizes(sample_rate)[0]) ** 0.85).astype(np.float32)


@cache
def _filter_bank(sample_rate: int) -> np.ndarray:
    """Triangles on the mel scale. Each row comes twice: for a real and an imaginary part."""
    edges = _band_edges(sample_rate)
    bins = _mel(np.fft.rfftfreq(_fft_size(sample_rate), 1 / sample_rate))
    weights = 1 - np.abs(bins[:, None] - edges[1:-1]) / (edges[1] - edges[0])
    return np.repeat(np.maximum(weights, 0), 2, axis=0).astype(np.float32)


@cache
def _liftered_cosines() -> np.ndarray:
    return (cosine_basis(_BANDS, CEPSTRA["mfcc"]) * _lifter(CEPSTRA["mfcc"])).astype(np.float32)


@cache
def _autocorrelation_basis(sample_rate: int) -> np.ndarray:
    """Equal-loudness weights, then an inverse DFT with the outer bands repeated at both ends."""
    squared = (700 * np.expm1(_band_edges(sample_rate)[1:-1] / 1127)) ** 2
    loudness = (squared / (squared + 1.6e5)) ** 2 * (squared + 1.44e6) / (squared + 9.61e6)
    spectra = np.pad(np.diag(np.cbrt(loudness)), ((0, 0), (1, 1)), mode="edge")
    return np.ascontiguousarray(np.fft.irfft(spectra)[:, : CEPSTRA["plp"]])


@lean_kernel
def _cut_frames(samples: np.ndarray, shift: int, window: np.ndarray, frames: np.ndarray) -> None:
    # With the frame's mean taken from x: frame[i] = window[i] * (x[i] - 0.97 x[i-1]).
    # window[0] is 0, so the first column stays as it is.
    length = len(window)
    for t in range(len(frames)):
        x, frame = samples[t * shift : t * shift + length], frames[t]
        a = b = 0.0
        for i in range(length // 2):
            a += x[2 * i]
            b += x[2 * i + 1]
        total = a + b + (x[length - 1] if length % 2 else 0.0)
        offset = np.float32(total / length * (1 - _PREEMPHASIS))
        for i in range(length - 1):
            frame[i + 1] = window[i + 1] * (x[i + 1] - _PREEMPHASIS * x[i] - offset)


@lean_kernel
def _all_pole_cepstra(autocorrelation: np.ndarray, work: np.ndarray, cepstra: np.ndarray) -> None:
    # Levinson-Durbin gives A(z) = 1 + sum a[n] z^-n and the residual energy e. Then
    # c[0] = log e, and c[n] = -a[n] - sum over 0 < k < n of (k / n) c[k] a[n-k].
    a, before = work[0], work[1]
    for t in range(len(cepstra)):
        r, c = autocorrelation[t], cepstra[t]
        energy = r[0]
        for n in range(1, len(r)):
            total = r[n]
            for k in range(1, n):
                total += a[k] * r[n - k]
                before[k] = a[k]
            a[n] = -total / energy
            for k in range(1, n):
                a[k] += a[n] * before[n - k]
            energy *= max(1 - a[n] * a[n], 1e-5)  # a pure tone is predicted without error
        c[0] = np.log(energy)
        for n in range(1, len(r)):
            total = 0.0
            for k in range(1, n):
                total += k * c[k] * a[n - k]
            c[n] = -a[n] - total / n
