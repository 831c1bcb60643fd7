"""Cutting audio that is longer than a model takes at once."""

import numpy as np

from hmm.pretrained.network import HOP

_QUIET_FRAMES = 15  # a pause of 0.3 s, which is longer than any within a word


def cut_into_windows(samples: np.ndarray, window: int) -> list[np.ndarray]:
    """Consecutive parts of at most `window` samples, each cut where its second half is quietest.

    Cuts fall on the encoder's frames, so the parts' features can be joined.

    >>> signal = np.ones(100 * HOP); signal[40 * HOP : 55 * HOP] = 0
    >>> [len(part) // HOP for part in cut_into_windows(signal, 60 * HOP)]
    [47, 53]
    """
    parts, frames = [], window // HOP
    while len(samples) > window:
        # What is left must be long enough to hold words, or the model invents some.
        last = min(frames, len(samples) // HOP - frames // 10)
        energy = np.square(samples[frames // 2 * HOP : last * HOP]).reshape(-1, HOP).sum(axis=1)
        smooth = np.convolve(energy, np.ones(_QUIET_FRAMES), "valid")[::-1]
        cut = (last - 1 - int(smooth.argmin()) - _QUIET_FRAMES // 2) * HOP
        parts.append(samples[:cut])
        samples = samples[cut:]
    return [*parts, samples]
