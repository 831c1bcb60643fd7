"""Test signals, and kaldi-native-fbank set up as our oracle."""

import kaldi_native_fbank as knf
import numpy as np


def voice(pitch, rate=16000, *, lowest_harmonic=1):
    """Harmonics that fall by 6 dB an octave, given the pitch in Hz at every sample."""
    phase = 2 * np.pi * np.cumsum(pitch) / rate
    harmonics = range(lowest_harmonic, int(3600 / np.max(pitch)))
    return (0.1 * sum(np.sin(n * phase) / n for n in harmonics)).astype(np.float32)


def noise(samples, level=0.01, seed=0):
    return (level * np.random.default_rng(seed).standard_normal(samples)).astype(np.float32)


def speech_like(seconds=1.5, rate=16000):
    """A gliding voice that swells and fades, with noise and a DC offset."""
    count = round(seconds * rate)
    swell = np.sin(np.linspace(0, 9, count, dtype=np.float32)) ** 2
    return swell * voice(np.linspace(110, 190, count), rate) + noise(count, 0.003) + 0.02


def kaldi_mfcc(samples, rate=16000):
    options = knf.MfccOptions()
    options.use_energy = False
    return _run(knf.OnlineMfcc, options, samples, rate)


def kaldi_mel_energies(samples, rate=16000):
    options = knf.FbankOptions()
    options.use_log_fbank = False
    return _run(knf.OnlineFbank, options, samples, rate)


def _run(computer, options, samples, rate):
    options.frame_opts.dither, options.frame_opts.samp_freq = 0, rate
    options.mel_opts.num_bins = 23
    online = computer(options)
    online.accept_waveform(rate, (samples * 32768).tolist())
    online.input_finished()
    return np.array([online.get_frame(t) for t in range(online.num_frames_ready)])
