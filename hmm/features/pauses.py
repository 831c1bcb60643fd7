"""Cutting audio of any length into utterances at its pauses, and leaving out what is not speech.

Speech is whatever rises above the noise floor of some band within a fraction of a second. So
silence, hum and steady noise of any level are no speech; music and bangs are.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

_STEP = 0.02  # seconds in a frame; the times below are in frames
_BANDS = (200, 600, 1200, 2400, 4000)  # Hz
_SMOOTHING = 9
_RISE = 4.0  # dB. Smoothed steady noise stays within 3 of its floor
_DIGITAL_SILENCE = 1e-12  # mean square; the noise of 16-bit rounding is 8e-11
_FAINT = 1e-9
_SHORTEST_SPEECH = 4
_MARGIN = 15  # of pause kept on each side of an utterance
_LONG_PAUSE = 75  # always ends an utterance
_SHORTEST_CUT, _LONGEST_CUT = 300, 1400  # where a shorter pause is sought
_WINDOW = 3000
#: Audio up to this length and without a pause of this length is one utterance already.
_LONGEST_WHOLE, _LONGEST_PAUSE_IN_WHOLE = 2000, 250


class Utterance(NamedTuple):
    """Samples that begin `start` seconds into the audio. `whole` if they are all of it."""

    start: float
    samples: np.ndarray
    whole: bool


def cut_at_pauses(blocks: Iterable[np.ndarray], sample_rate: int) -> Iterator[Utterance]:
    """The utterances in consecutive blocks of mono samples. Only a minute of them is held."""
    step, source = round(_STEP * sample_rate), iter(blocks)
    held, passed, ended = np.zeros(0, np.float32), 0, False
    while True:
        while not ended and len(held) <= _WINDOW * step:
            block = next(source, None)
            held, ended = (held, True) if block is None else (np.concatenate([held, block]), False)
        rise = _rise(held[: _WINDOW * step], step)
        last = ended and len(held) <= _WINDOW * step
        pauses = _pauses(rise)
        short = last and not passed and len(rise) <= _LONGEST_WHOLE
        if short and all(stop - first <= _LONGEST_PAUSE_IN_WHOLE for first, stop in pauses):
            if _is_speech(rise):
                yield Utterance(0.0, held, True)
            return
        first, stop = _next_utterance(rise, pauses, last)
        samples = held[first * step : stop * step]
        # Judged alone, a stretch of louder steady noise has a floor of its own.
        if _is_speech(_rise(samples, step)):
            yield Utterance((passed + first) * step / sample_rate, samples, False)
        if last and stop >= len(rise):
            return
        held, passed = held[stop * step :], passed + stop


def _rise(samples: np.ndarray, step: int) -> np.ndarray:
    """For each frame, the most that any band is above its floor, in dB."""
    frames = samples[: len(samples) // step * step].reshape(-1, step)
    spectra = np.abs(np.fft.rfft(frames * np.hanning(step).astype("f"))) ** 2 * (16 / 3 / step**2)
    edges = [round(hertz * _STEP) for hertz in _BANDS]
    power = np.add.reduceat(spectra[:, : edges[-1]], edges[:-1], axis=1, dtype=float)
    live = power.sum(axis=1) > _DIGITAL_SILENCE
    if live.sum() < _SMOOTHING:
        return np.zeros(len(frames))
    # Digital silence is left out, or else the noise beside it would rise above it.
    smooth = np.column_stack([_smoothed(band, _SMOOTHING) for band in power[live].T])
    floor = np.maximum(np.percentile(smooth, 10, axis=0), _FAINT)
    rise = np.zeros(len(frames))
    rise[live] = 10 * np.log10(np.maximum((smooth / floor).max(axis=1), 1))
    return rise


def _smoothed(values: np.ndarray, width: int) -> np.ndarray:
    padded = np.pad(values, width // 2, mode="symmetric")
    return np.convolve(padded, np.full(width, 1 / width), mode="valid")


def _is_speech(rise: np.ndarray) -> bool:
    return bool((rise > _RISE).sum() >= _SHORTEST_SPEECH)


def _pauses(rise: np.ndarray) -> list[tuple[int, int]]:
    """The first frame of each pause, and the one after its last."""
    changes = np.flatnonzero(np.diff(rise <= _RISE, prepend=False, append=False))
    return [(first, stop) for first, stop in changes.reshape(-1, 2).tolist()]


def _next_utterance(rise: np.ndarray, pauses: list[tuple[int, int]], last: bool) -> tuple[int, int]:
    """Its first frame and its end. The two are equal where only a pause is to be passed over."""
    begin = max(pauses[0][1] - _MARGIN, 0) if pauses and pauses[0][0] == 0 else 0
    if not last and begin + _LONGEST_CUT > len(rise):
        return begin, begin
    for first, stop in pauses:
        if 0 < first < begin + _LONGEST_CUT - _MARGIN and stop - first >= _LONG_PAUSE:
            return begin, first + _MARGIN
    if len(rise) - begin <= _LONGEST_CUT:
        return begin, len(rise)
    # A sentence's end is quiet for long, and the cut itself must not fall on a sound.
    loudness = _smoothed(rise, 41) + _smoothed(rise, 11)
    earliest = begin + _SHORTEST_CUT
    latest = min(begin + _LONGEST_CUT, len(rise) - _LONG_PAUSE)
    return begin, earliest + int(loudness[earliest:latest].argmin())
