"""Feature extraction against kaldi-native-fbank on one core, in CPU time.

python -m tests.benchmarks.features [DATA_FOLDER]
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import kaldi_native_fbank as knf
import numpy as np
from threadpoolctl import threadpool_limits

from hmm.features.audio import read_audio
from hmm.features.extract import compute_features
from hmm.features.pitch import log_pitch, voiced_log_pitch
from hmm.features.spec import FeatureSpec
from recipes.corpora.layouts import read_subset
from tests.hmm.features.signals import kaldi_mfcc

DEFAULT_DATA = Path(__file__).resolve().parents[3] / "shared/corpora/libri5/dev"
UTTERANCES = 42
RATE = 16000

COMPILE = """
import time, numpy as np
from hmm.features import dynamics, extract, spec
start = time.process_time()
for kind in spec.CEPSTRA:
    x = extract.compute_features(np.zeros(999), 16000, spec.FeatureSpec(kind, pitch=True))
dynamics.add_deltas(x, 2)
print(time.process_time() - start)
"""


def best_times(jobs, repeats=3):
    """The least CPU time of each (function, inputs). They take turns, to share any noise."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(repeats):
        for name, (function, inputs) in jobs.items():
            start = time.process_time()
            for item in inputs:
                function(item)
            best[name] = min(best[name], time.process_time() - start)
    return best


def peer_mfcc(samples):
    """The peer at its fastest: no dither, given a list, and its frames are never fetched."""
    options = knf.MfccOptions()
    options.use_energy, options.frame_opts.dither = False, 0
    online = knf.OnlineMfcc(options)
    online.accept_waveform(RATE, samples)
    online.input_finished()


def peer_pitch(samples):
    options = knf.ProcessPitchOptions()
    options.add_raw_log_pitch = True
    pitch = knf.compute_and_process_kaldi_pitch(knf.PitchExtractionOptions(), options, samples)
    return pitch[:, -1]


def pitch_agreement(audio, lists):
    """The shares of the frames that we call voiced within 5% and 20% of Kaldi's pitch."""
    gaps = []
    for samples, scaled in zip(audio, lists, strict=True):
        ours, theirs = voiced_log_pitch(samples, RATE), peer_pitch(scaled)
        frames = min(len(ours), len(theirs))
        gaps.extend(np.abs(ours[:frames] - theirs[:frames])[ours[:frames] > 0])
    return [np.mean(np.array(gaps) < np.log(ratio)) for ratio in (1.05, 1.2)]


def compile_seconds():
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        return float(subprocess.check_output([sys.executable, "-c", COMPILE], env=environment))


def main(folder=DEFAULT_DATA):
    recordings = list(read_subset(folder).recordings.values())
    recordings = recordings[:: max(len(recordings) // UTTERANCES, 1)]
    audio = [read_audio(recording) for recording in recordings]
    lists = [(samples * 32768).tolist() for samples in audio]
    seconds = sum(map(len, audio)) / RATE

    def ours(kind, **options):
        return partial(compute_features, sample_rate=RATE, spec=FeatureSpec(kind, **options))

    times = best_times(
        {
            "kaldi-native-fbank mfcc": (peer_mfcc, lists),
            "mfcc": (ours("mfcc"), audio),
            "plp": (ours("plp"), audio),
            "plp with pitch": (ours("plp", pitch=True), audio),
            "gammatone": (ours("gammatone"), audio),
            "kaldi-native-fbank pitch": (peer_pitch, lists),
            "pitch": (partial(log_pitch, sample_rate=RATE), audio),
            "decoding the audio": (read_audio, recordings),
        }
    )
    print(f"{len(audio)} utterances, {seconds:.0f} s of audio")
    for name, spent in times.items():
        is_pitch = name in ("pitch", "kaldi-native-fbank pitch")
        peer = f"kaldi-native-fbank {'pitch' if is_pitch else 'mfcc'}"
        print(f"{name:26}{seconds / spent:6.0f} x real time {times[peer] / spent:6.2f} x {peer}")
    gap = max(np.abs(ours("mfcc", dither=0)(x) - kaldi_mfcc(x)).max() for x in audio)
    print(f"largest difference from the peer's mfcc: {gap:.2g}")
    near, gross = pitch_agreement(audio, lists)
    print(f"voiced frames within 5% of the peer's pitch: {near:.1%}; within 20%: {gross:.1%}")
    print(f"compiling all the kernels: {compile_seconds():.1f} s")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
