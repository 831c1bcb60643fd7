"""Telephones and echoing rooms, which are rare in the training set and common in the others."""

import random

import numpy as np

_TELEPHONE_BAND = (300, 3400)  # Hz
_ECHO_SECONDS = (0.2, 0.4)  # until it has fallen by 60 dB


def draw_channel(
    part: str, number: int, sample_rate: int, generator: random.Random
) -> np.ndarray | None:
    """The impulse response for a set's `number`th voice, or None for a plain microphone."""
    kind = number % (8 if part == "train" else 4)
    if kind == 1:
        times = np.arange(-64, 65) / sample_rate
        low, high = (2 * f / sample_rate * np.sinc(2 * f * times) for f in _TELEPHONE_BAND)
        return (high - low) * np.hamming(len(times))
    if kind == 2:
        length = round(generator.uniform(*_ECHO_SECONDS) * sample_rate)
        echoes = np.random.default_rng(generator.getrandbits(32)).standard_normal(length)
        echoes *= 10 ** (-3 * np.arange(length) / length)
        return np.concatenate([[0.8], 0.6 * echoes / np.linalg.norm(echoes)])
    return None


def through(response: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """The samples as they come out of the channel, at their old length."""
    size = 1 << (len(samples) + len(response)).bit_length()
    spectrum = np.fft.rfft(samples, size) * np.fft.rfft(response, size)
    return np.fft.irfft(spectrum, size)[: len(samples)]
