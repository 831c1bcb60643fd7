"""Cutting at pauses, on bursts whose places are known."""

import numpy as np
import pytest

from hmm.features.pauses import cut_at_pauses

RATE = 16000


def noise(seconds, level=1e-3, seed=0):
    return level * np.random.default_rng(seed).standard_normal(round(seconds * RATE)).astype("f")


def with_speech(seconds, spans):
    """Faint noise, with four loud syllables a second in each span."""
    samples = noise(seconds)
    for begin, end in spans:
        loud = noise(end - begin, 0.1, 1)
        loud *= 0.6 + 0.4 * np.sin(8 * np.pi * np.arange(len(loud)) / RATE).astype("f")
        samples[round(begin * RATE) :][: len(loud)] += loud
    return samples


def spans_of(samples, block=100_000):
    blocks = (samples[k : k + block] for k in range(0, len(samples), block))
    found = list(cut_at_pauses(blocks, RATE))
    for start, own, _ in found:
        assert (own == samples[round(start * RATE) :][: len(own)]).all()
    return [(start, start + len(own) / RATE) for start, own, _ in found]


@pytest.mark.parametrize(
    "samples",
    [
        np.zeros(0, "f"),
        np.zeros(100, "f"),
        np.zeros(70 * RATE, "f"),
        np.full(RATE, 0.3, "f"),
        noise(3, 1e-5),
        noise(130, 0.2),
        np.cumsum(noise(20)),
        np.sin(2 * np.pi * 440 * np.arange(5 * RATE) / RATE).astype("f"),
        np.concatenate([np.zeros(2 * RATE, "f"), noise(2, 0.01)]),
        np.concatenate([noise(50), noise(50, 0.03)]),
    ],
    ids=["empty", "tiny", "zeros", "offset", "faint", "loud", "brown", "tone", "gated", "fan"],
)
def test_what_is_steady_is_no_speech(samples):
    assert spans_of(samples) == []


def test_an_utterance_stays_whole():
    samples = with_speech(35, [(1, 15), (18, 34)])
    [found] = cut_at_pauses([samples], RATE)
    assert found.whole and (found.samples == samples).all()


def test_a_long_recording_is_cut_only_in_pauses_and_loses_no_speech():
    spoken = [(70 + 6.0 * k, 70 + 6.0 * k + 5.2) for k in range(20)] + [(260.0, 262.0)]
    samples = with_speech(262.1, spoken)
    found = spans_of(samples)
    assert found == spans_of(samples, 7777)
    assert all(any(a <= begin and end <= b for a, b in found) for begin, end in spoken)
    assert max(b - a for a, b in found) <= 28
    assert sum(b - a for a, b in found) < 125


def test_speech_without_a_pause_is_still_cut():
    samples = with_speech(100, [(k / 2, k / 2 + 0.3) for k in range(200)])
    found = spans_of(samples)
    assert max(b - a for a, b in found) <= 28
    assert sum(b - a for a, b in found) == pytest.approx(100, abs=0.1)
