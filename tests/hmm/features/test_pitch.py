import numpy as np
import pytest

from hmm.features.extract import compute_features
from hmm.features.pitch import voiced_log_pitch
from hmm.features.spec import FeatureSpec
from tests.hmm.features.signals import noise, voice


def track(samples, rate=16000):
    return np.exp(compute_features(samples, rate, FeatureSpec(pitch=True))[:, -1])


@pytest.mark.parametrize("hertz", [55, 80, 123, 200, 267, 310, 380, 470])
@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_a_steady_pitch(hertz, rate):
    samples = voice(np.full(rate // 2, hertz), rate)
    np.testing.assert_allclose(track(samples, rate)[3:-3], hertz, rtol=0.01)


def test_a_glide_is_followed_without_delay():
    pitch = np.geomspace(100, 300, 16000)
    np.testing.assert_allclose(track(voice(pitch))[3:-3], pitch[200:-199:160][3:-3], rtol=0.01)


def test_a_missing_fundamental_as_on_the_telephone():
    samples = voice(np.full(8000, 110), lowest_harmonic=3)
    np.testing.assert_allclose(track(samples)[3:-3], 110, rtol=0.01)


def test_noise_as_loud_as_the_voice():
    samples = voice(np.full(16000, 140))
    np.testing.assert_allclose(track(samples + noise(16000, samples.std()))[3:-3], 140, rtol=0.04)


def test_unvoiced_frames_are_interpolated_in_the_log_domain():
    gap = noise(8000, 0.02)
    hertz = track(np.concatenate([gap, voice([120] * 8000), gap, voice([180] * 8000), gap]))
    np.testing.assert_allclose(hertz[:95], 120, rtol=0.03)
    np.testing.assert_allclose(hertz[155:], 180, rtol=0.03)
    assert hertz[124] == pytest.approx(np.sqrt(120 * 180), rel=0.03)
    assert np.ptp(np.diff(np.log(hertz[105:145]))) < 1e-5


def test_noise_and_silence_are_unvoiced():
    assert not voiced_log_pitch(noise(16000), 16000).any()
    np.testing.assert_allclose(track(np.zeros(4000)), 150, rtol=1e-5)


def test_the_level_does_not_matter():
    samples = voice(np.geomspace(200, 150, 8000)) + noise(8000)
    np.testing.assert_allclose(track(samples / 1000), track(samples), rtol=1e-3)
