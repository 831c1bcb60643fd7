"""Where long audio and runaway text are cut. Neither needs a model."""

import numpy as np
import pytest

from hmm.pretrained.network import HOP
from hmm.pretrained.repetitions import runaway_start
from hmm.pretrained.windows import cut_into_windows

WINDOW = 1500 * HOP


@pytest.mark.parametrize("length", [1, WINDOW, WINDOW + 1, 2 * WINDOW, 3 * WINDOW + 777])
def test_windows_lose_nothing_and_leave_no_stub(length):
    samples = np.random.default_rng(0).standard_normal(length).astype(np.float32)
    parts = cut_into_windows(samples, WINDOW)
    np.testing.assert_array_equal(np.concatenate(parts), samples)
    assert all(min(length, WINDOW // 10) <= len(part) <= WINDOW for part in parts)
    assert not any(len(part) % HOP for part in parts[:-1])


def test_a_cut_falls_in_the_pause():
    samples = np.ones(40 * 16000, np.float32)
    samples[22 * 16000 : 23 * 16000] = 0.01
    assert 22 < len(cut_into_windows(samples, WINDOW)[0]) / 16000 < 23


def test_only_a_loop_too_long_for_its_audio_is_cut():
    looping = [1, 2, 3] + [4, 5, 6] * 9
    assert runaway_start(looping, seconds=2) == 6
    assert runaway_start(looping, seconds=10) is None
    assert runaway_start(list(range(100)), seconds=2) is None
