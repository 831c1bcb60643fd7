from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import soundfile
from threadpoolctl import threadpool_limits

from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.parallel import using_executor, workers
from hmm.features.archive import FeatureArchive
from hmm.features.audio import Recording, read_audio
from hmm.features.extract import compute_features, extract_features
from hmm.features.spec import FeatureSpec
from tests.hmm.features.signals import noise, speech_like

MFCC = FeatureSpec()


def write(path, samples, rate=16000, subtype="FLOAT", **options):
    soundfile.write(path, samples, rate, subtype, **options)
    return Recording(path)


def tone(rate):
    return 0.3 * np.sin(2 * np.pi * 440 * np.arange(rate) / rate)


@pytest.mark.parametrize(
    ("container", "subtype", "rate", "error"),
    [
        ("WAV", "PCM_16", 8000, 1e-3),
        ("WAV", "PCM_24", 44100, 1e-4),
        ("WAV", "PCM_U8", 16000, 1e-2),
        ("WAV", "ULAW", 8000, 2e-2),
        ("FLAC", "PCM_24", 96000, 1e-4),
        ("NIST", "PCM_16", 16000, 1e-4),
        ("OGG", "OPUS", 48000, 5e-2),
        ("MP3", "MPEG_LAYER_III", 22050, 5e-2),
    ],
)
def test_any_format_and_rate_is_read_by_its_content(tmp_path, container, subtype, rate, error):
    recording = write(tmp_path / "запись 1.raw", tone(rate), rate, subtype, format=container)
    np.testing.assert_allclose(read_audio(recording)[800:-800], tone(16000)[800:-800], atol=error)


def test_channels_and_segments(tmp_path):
    left, right = noise(16000), noise(16000, seed=1)
    path = write(tmp_path / "a.wav", np.column_stack([left, right])).path
    np.testing.assert_allclose(read_audio(Recording(path)), (left + right) / 2)
    np.testing.assert_array_equal(read_audio(Recording(path, 0.25, 0.5, 1)), right[4000:8000])
    np.testing.assert_array_equal(read_audio(Recording(path, 0.5, 1.2, 0)), left[8000:])


def test_segments_of_a_codec_that_cannot_seek(tmp_path):
    path = write(tmp_path / "call.wav", tone(8000), 8000, "GSM610").path
    whole = soundfile.read(path, 8000, dtype="float32")[0]
    np.testing.assert_array_equal(read_audio(Recording(path, 0.5, 0.75), 8000), whole[4000:6000])


def test_many_segments_in_any_order(tmp_path):
    samples = noise(32000)
    path = write(tmp_path / "a.wav", samples).path
    recordings = {str(n): Recording(path, n / 100, n / 100 + 0.1) for n in range(70, 0, -1)}
    extract_features(recordings, {tmp_path / "a.h5": MFCC})
    expected = {n: samples[160 * int(n) :][:1600] for n in recordings}
    expected = {n: compute_features(part, 16000, MFCC) for n, part in expected.items()}
    np.testing.assert_equal(dict(FeatureArchive(tmp_path / "a.h5")), expected)


def test_each_archive_holds_its_own_spec_and_each_file_is_opened_once(tmp_path, monkeypatch):
    samples = speech_like()
    path = write(tmp_path / "a.wav", samples).path
    opened, real = [], soundfile.SoundFile
    monkeypatch.setattr(soundfile, "SoundFile", lambda *a, **k: opened.append(a) or real(*a, **k))
    specs = [MFCC, FeatureSpec("plp", pitch=True), FeatureSpec("gammatone", sample_rate=8000)]
    outputs = {tmp_path / f"{spec.kind}.h5": spec for spec in specs}
    assert not extract_features({"b": Recording(path, 0.5), "a": Recording(path, 0, 1)}, outputs)
    assert len(opened) == 1
    for output, spec in outputs.items():
        archive = FeatureArchive(output)
        assert archive.spec == spec
        np.testing.assert_array_equal(archive["a"], compute_features(samples[:16000], 16000, spec))
        np.testing.assert_array_equal(archive["b"], compute_features(samples[8000:], 16000, spec))


def test_bad_audio_is_skipped_and_named(tmp_path, caplog):
    good = write(tmp_path / "good.wav", noise(8000))
    (tmp_path / "text.wav").write_text("not audio at all")
    (tmp_path / "void.wav").touch()
    cut = write(tmp_path / "cut.flac", noise(64000), subtype="PCM_16")
    cut.path.write_bytes(cut.path.read_bytes()[:20000])
    bad = {
        "no such audio file": Recording(tmp_path / "absent.wav"),
        "cannot be read as audio": Recording(tmp_path / "text.wav"),
        "the file is empty": Recording(tmp_path / "void.wav"),
        "the audio is": cut,
        "0 ms is less than one": write(tmp_path / "zero.wav", noise(0)),
        "20 ms is less than one": write(tmp_path / "short.wav", noise(320)),
        "a sample of nan": write(tmp_path / "nan.wav", np.full(800, np.nan)),
        "no channel 1": Recording(good.path, channel=1),
        "from 2 to 3 s is not within": Recording(good.path, 2, 3),
        "never run": Recording(f"touch {tmp_path}/ran |"),
    }
    skipped = extract_features({"good": good, **bad}, {tmp_path / "out.h5": MFCC})
    assert skipped.keys() == bad.keys()
    assert [cause for cause, reason in skipped.items() if cause not in reason] == []
    assert list(FeatureArchive(tmp_path / "out.h5")) == ["good"]
    assert "skipped for their audio (10)" in caplog.text and "absent.wav" in caplog.text
    assert not (tmp_path / "ran").exists()


def test_unusual_audio_is_kept_and_named(tmp_path, caplog):
    cut = write(tmp_path / "cut.wav", noise(16000), subtype="PCM_16")
    cut.path.write_bytes(cut.path.read_bytes()[:-16000])
    recordings = {
        "stereo": write(tmp_path / "a.wav", noise(16000).reshape(-1, 2)),
        "phone": write(tmp_path / "b.wav", noise(4000), 8000),
        "silent": write(tmp_path / "c.wav", np.zeros(8000)),
        "cut": cut,
        "tiny": write(tmp_path / "d.wav", noise(400)),
    }
    assert not extract_features(recordings, {tmp_path / "out.h5": MFCC})
    archive = FeatureArchive(tmp_path / "out.h5")
    assert [archive.frames(name) for name in recordings] == [48, 48, 48, 48, 1]
    assert caplog.messages == [
        "utterances whose channels were averaged (1): stereo",
        "utterances upsampled from 8000 Hz, whose upper bands are empty (1): phone",
        "utterances that are digital silence (1): silent",
        "utterances from WAV files that are shorter than their header says (1): cut",
    ]


def test_a_failure_leaves_the_old_archive(tmp_path):
    output = tmp_path / "out.h5"
    output.write_text("old")
    with pytest.raises(DataError, match=r"no usable audio: a .*absent"):
        extract_features({"a": Recording(tmp_path / "absent.wav")}, {output: MFCC})
    assert list(tmp_path.iterdir()) == [output] and output.read_text() == "old"


def test_the_audio_is_never_overwritten(tmp_path):
    recording = write(tmp_path / "a.wav", noise(800))
    with pytest.raises(UsageError, match="overwrite"):
        extract_features({"a": recording}, {recording.path: MFCC})


def test_the_result_does_not_depend_on_the_workers(tmp_path):
    recordings = {f"u{n}": write(tmp_path / f"{n}.wav", noise(9000, seed=n)) for n in range(9)}
    spec = FeatureSpec("plp", pitch=True)
    with threadpool_limits(1):
        extract_features(recordings, {tmp_path / "one.h5": spec})
    with threadpool_limits(2), workers(3):
        extract_features(recordings, {tmp_path / "threads.h5": spec})
    with ProcessPoolExecutor(1, get_context("spawn")) as pool, using_executor(pool, 1):
        extract_features(recordings, {tmp_path / "process.h5": spec})
    expected = dict(FeatureArchive(tmp_path / "one.h5"))
    assert len(expected) == 9
    for name in ("threads.h5", "process.h5"):
        np.testing.assert_equal(dict(FeatureArchive(tmp_path / name)), expected)
