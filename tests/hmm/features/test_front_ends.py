import json

import kaldi_native_fbank as knf
import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from decoding.runtime.errors import DataError, UsageError
from hmm.features.audio import Recording, read_audio
from hmm.features.dynamics import add_deltas, splice
from hmm.features.extract import compute_features
from hmm.features.gammatone import centre_frequencies, channel_envelopes
from hmm.features.spec import FeatureSpec
from tests.hmm.features.signals import kaldi_mel_energies, kaldi_mfcc, noise, speech_like

KINDS = ("mfcc", "plp", "gammatone")


@pytest.mark.parametrize("rate", [8000, 16000, 22200, 48000])
def test_mfcc_equals_kaldis(rate):
    samples = speech_like(rate=rate)
    ours = compute_features(samples, rate, FeatureSpec(sample_rate=rate, dither=0))
    np.testing.assert_allclose(ours, kaldi_mfcc(samples, rate), atol=2e-3)


def test_mfcc_equals_kaldis_on_real_speech(shared):
    samples = read_audio(Recording(shared / "corpora/an4/wav/an4_clstk/fash/an251-fash-b.flac"))
    ours = compute_features(samples, 16000, FeatureSpec(dither=0))
    np.testing.assert_allclose(ours, kaldi_mfcc(samples), atol=2e-3)


def test_plp_is_the_cepstrum_of_an_all_pole_fit_to_kaldis_filter_bank():
    samples = speech_like(0.4)
    mels = np.linspace(*(1127 * np.log(1 + hertz / 700) for hertz in (20, 8000)), 25)[1:-1]
    squared = (700 * (np.exp(mels / 1127) - 1)) ** 2
    weights = (squared / (squared + 1.6e5)) ** 2 * (squared + 1.44e6) / (squared + 9.61e6)
    expected = []
    for loudness in (kaldi_mel_energies(samples) * weights) ** (1 / 3):
        r = scipy.fft.dct([loudness[0], *loudness, loudness[-1]], type=1)[:13] / 48
        predictor = scipy.linalg.solve_toeplitz(r[:12], r[1:])
        power = (r[0] - predictor @ r[1:]) / np.abs(np.fft.rfft([1, *-predictor], 4096)) ** 2
        expected.append(np.fft.irfft(np.log(power))[:13])
    lifter = 1 + 11 * np.sin(np.pi * np.arange(13) / 22)
    ours = compute_features(samples, 16000, FeatureSpec("plp", dither=0))
    np.testing.assert_allclose(ours, np.array(expected) * lifter, atol=1e-3)


@pytest.mark.parametrize("channel", [10, 30, 50])
def test_a_gammatone_channel_is_as_wide_as_scipys(channel):
    centre = centre_frequencies(16000)[channel]
    taps, _ = scipy.signal.gammatone(centre, "fir", numtaps=2000, fs=16000)
    ratios = []
    for hertz in centre + (24.7 + centre / 9.26) * np.array([-0.7, 0, 0.7]):
        angle = 2 * np.pi * hertz / 16000
        gain = abs(scipy.signal.freqz(taps, worN=[angle])[1][0])
        expected = gain * 2 * np.sin(angle / 2) * 2 / np.pi  # pre-emphasis, and a sine's mean size
        tone = np.sin(angle * np.arange(8000)).astype(np.float32)
        ratios.append(channel_envelopes(tone, 16000)[30, channel] / expected)
    below, peak, above = ratios
    assert peak == pytest.approx(1, rel=0.02)
    assert np.sqrt(below * above) == pytest.approx(1, rel=0.06)  # the filter's tilt cancels


def test_gammatone_channels_lie_on_greenwoods_scale():
    centres = centre_frequencies(16000)
    assert (len(centres), *centres[[0, -1]]) == pytest.approx((68, 100, 7500))
    assert np.ptp(np.diff(np.log10(centres / 165.4 + 0.88))) < 1e-9


def test_gammatone_cepstra_follow_the_tenth_root_of_the_level():
    samples, spec = speech_like(0.3), FeatureSpec("gammatone", dither=0)
    quiet = compute_features(samples / 1024, 16000, spec)
    np.testing.assert_allclose(compute_features(samples, 16000, spec), 2 * quiet, atol=2e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_click_is_loudest_in_the_frame_centred_on_it(kind):
    samples = np.zeros(8000, np.float32)
    samples[20 * 160 + 170] = 0.5
    assert compute_features(samples, 16000, FeatureSpec(kind))[:, 0].argmax() == 20


@given(st.integers(0, 3000), st.sampled_from([8000, 11025, 16000, 22050, 44100]))
def test_every_kind_and_rate_gives_the_same_frames(length, rate):
    expected = sum((10 * t + 25) * rate <= 1000 * length for t in range(50))
    for kind in KINDS:
        for analysis_rate in (8000, 16000):
            spec = FeatureSpec(kind, pitch=True, sample_rate=analysis_rate)
            features = compute_features(noise(length), rate, spec)
            assert (features.shape, features.dtype) == ((expected, 14), np.float32)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dither", [0, 1])
@pytest.mark.parametrize(
    "samples",
    [np.zeros(4000), np.ones(4000), np.sin(np.arange(4000)), np.resize([3e4, -3e4], 4000)],
    ids=["silence", "constant", "tone", "unscaled"],
)
def test_degenerate_audio_gives_finite_and_repeatable_features(kind, dither, samples):
    spec = FeatureSpec(kind, pitch=True, dither=dither)
    features = compute_features(samples, 16000, spec)
    assert np.isfinite(features).all()
    np.testing.assert_array_equal(features, compute_features(samples, 16000, spec))


@pytest.mark.parametrize("kind", KINDS)
def test_digital_silence_has_some_variance(kind):
    assert compute_features(np.zeros(8000), 16000, FeatureSpec(kind)).std(axis=0).min() > 1e-3


@pytest.mark.parametrize("samples", [np.zeros((800, 2)), np.zeros(800, np.int16), [np.nan] * 800])
def test_samples_must_be_mono_finite_floats(samples):
    with pytest.raises(DataError, match="one channel of finite"):
        compute_features(samples, 16000, FeatureSpec())


@given(st.integers(1, 30), st.integers(1, 5), st.integers(0, 4))
def test_deltas_and_splicing_equal_kaldis(frames, dim, size):
    x = noise(frames * dim, 1).reshape(frames, dim)
    deltas = knf.compute_deltas(knf.DeltaOptions(order=size, window=2), x)
    spliced = knf.splice_frames(x, knf.SpliceOptions(left_context=size, right_context=size))
    for given_as in (x, np.asfortranarray(x, np.float64)):
        np.testing.assert_allclose(add_deltas(given_as, size), deltas, atol=1e-6)
        np.testing.assert_array_equal(splice(given_as, size), spliced)


def test_dynamics_of_no_frames():
    assert add_deltas(np.zeros((0, 3)), 2).shape == splice(np.zeros((0, 3)), 1).shape == (0, 9)


def test_a_spec_survives_json():
    spec = FeatureSpec("plp", pitch=True, sample_rate=8000)
    assert FeatureSpec.from_dict(json.loads(json.dumps(spec.to_dict()))) == spec


@pytest.mark.parametrize(
    "settings", [{"kind": "lpc"}, {"sample_rate": 22050}, {"pitch": "no"}, {"dither": -1}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(UsageError):
        FeatureSpec(**settings)
    with pytest.raises(DataError):
        FeatureSpec.from_dict(settings)
