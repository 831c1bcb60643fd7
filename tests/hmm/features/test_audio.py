import io
import os
import shutil
import tracemalloc

import numpy as np
import pytest
import soundfile

from decoding.runtime.errors import DataError
from hmm.features.audio import Recording, open_audio, read_audio, read_header, stream_audio
from hmm.features.audio_files import find_audio
from hmm.features.codecs import ffmpeg, track
from hmm.features.extract import extract_features
from hmm.features.spec import FeatureSpec

RATE = 16000
MP3, VORBIS, OPUS = ("MP3", "MPEG_LAYER_III"), ("OGG", "VORBIS"), ("OGG", "OPUS")
WAV, FLAC = ("WAV", "PCM_16"), ("FLAC", "PCM_16")


def sweep(seconds, rate=RATE):
    """No stretch of it is like another, so any shift shows."""
    t = np.arange(int(seconds * rate)) / rate
    return (0.3 * np.sin(2 * np.pi * (200 + 600 * t / seconds) * t)).astype(np.float32)


def encoded(samples, kind, rate=RATE):
    with soundfile.SoundFile(
        buffer := io.BytesIO(), "w", rate, samples[0].size, kind[1], format=kind[0]
    ) as file:
        for first in range(0, len(samples), rate):
            file.write(samples[first : first + rate])
    return buffer.getvalue()


def saved(folder, data, name="talk"):
    (folder / name).write_bytes(data)
    return Recording(folder / name)


def error(found, expected):
    assert len(found) == len(expected)
    return np.sqrt(np.mean((found - expected) ** 2))


def with_av(path, codec, samples, rate, container=None, **options):
    av = pytest.importorskip("av")
    with av.open(str(path), "w", container, options=options) as file:
        stream = file.add_stream(codec, rate, layout="mono")
        frame = av.AudioFrame.from_ndarray(samples[None], "flt", "mono")
        frame.sample_rate, frame.pts = rate, 0
        file.mux([*stream.encode(frame), *stream.encode(None)])
    return Recording(path)


def test_a_variable_rate_mp3_without_its_tag_is_read_whole(tmp_path, capfd):
    loud = np.random.default_rng(0).uniform(-0.5, 0.5, 44100).astype(np.float32)
    samples = np.concatenate([loud, sweep(5, 44100)])
    data = encoded(samples, MP3, 44100)
    second_frame = data.index(b"\xff\xfb", 200)
    found = read_audio(saved(tmp_path, data[second_frame:]), 44100)
    assert 0 < len(found) - len(samples) < 3 * 1152
    delay = 576 + 529  # LAME's and the decoder's, which only the tag would have removed
    assert error(found[delay:][50000 : len(samples)], samples[50000:]) < 0.01
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("kind", [MP3, VORBIS, OPUS, FLAC, WAV])
def test_files_joined_end_to_end_are_read_whole(tmp_path, kind, capfd):
    tag = b"ID3\3\0\0\0\0\0\x08\xff\xfb\x90\0\xff\xfb\x90\0" if kind == MP3 else b""
    joined = saved(tmp_path, tag + encoded(sweep(2), kind) + tag + encoded(sweep(1), kind))
    expected = np.concatenate([sweep(2), sweep(1)])
    assert error(read_audio(joined), expected) < 0.02
    assert error(read_audio(Recording(joined.path, 1.5, 2.5)), expected[24000:40000]) < 0.02
    assert capfd.readouterr().err == ""


def test_joined_files_may_differ_in_rate_and_channels(tmp_path):
    stereo = np.column_stack([sweep(1, 44100)] * 2)
    joined = saved(tmp_path, encoded(sweep(2), MP3) + encoded(stereo, MP3, 44100))
    assert error(read_audio(joined), np.concatenate([sweep(2), sweep(1)])) < 0.02


@pytest.mark.parametrize(
    ("kind", "rate"), [(MP3, 8000), (MP3, 16000), (MP3, 44100), (VORBIS, 16000), (OPUS, 16000)]
)
def test_segments_in_any_order_are_those_of_the_whole(tmp_path, kind, rate, capfd):
    seconds = 80 if kind == VORBIS else 8
    samples = sweep(seconds, rate) + np.random.default_rng(0).normal(0, 0.02, seconds * rate)
    path = saved(tmp_path, encoded(samples, kind, rate)).path
    whole = soundfile.read(path, dtype="float32")[0]
    with open_audio(path) as reader:
        for share in (0.1, 0.15, 0.4, 0.41, 0.05, 0.9, 0.5, 0.96, 0):
            first = round(share * seconds * rate)
            found = reader.read(Recording(path, first / rate, first / rate + 0.25))
            np.testing.assert_allclose(found, whole[first : first + rate // 4], atol=1e-3)
    assert capfd.readouterr().err == ""


def test_a_damaged_or_cut_mp3_is_named(tmp_path, caplog):
    data = encoded(sweep(4), MP3)
    half = len(data) // 2
    assert 1 < len(read_audio(saved(tmp_path, data[:half], "cut.mp3"))) / RATE < 3
    hole = saved(tmp_path, data[:half] + bytes(700) + data[half + 700 :], "hole.mp3")
    assert len(read_audio(hole)) / RATE > 3
    assert "cut.mp3: shorter than its header" in caplog.text
    assert "hole.mp3: damaged at byte" in caplog.text


def test_a_flac_of_unknown_length(tmp_path):
    data = bytearray(encoded(sweep(3), FLAC))
    data[22:26] = bytes(4)
    recording = saved(tmp_path, data)
    assert read_header(recording.path).samples == 3 * RATE
    assert error(read_audio(Recording(recording.path, 1, 3)), sweep(3)[RATE:]) < 1e-4


@pytest.mark.parametrize("claimed", [0, 8000, 0xFFFFFFFF])
def test_a_wav_whose_sizes_were_never_finished(tmp_path, claimed):
    data = bytearray(encoded(sweep(3), WAV))
    data[4:8] = min(claimed + 36, 0xFFFFFFFF).to_bytes(4, "little")
    data[40:44] = claimed.to_bytes(4, "little")
    assert error(read_audio(saved(tmp_path, data)), sweep(3)) < 1e-4


@pytest.mark.parametrize("tail", [b"LIST\x10\x27\0\0" + b"x" * 10000, b"ID3" + b"x" * 10000, b"\0"])
def test_what_follows_a_wavs_samples_is_not_sound(tmp_path, tail):
    assert error(read_audio(saved(tmp_path, encoded(sweep(1), WAV) + tail)), sweep(1)) < 1e-4


@pytest.fixture(params=["library", "program"])
def decoder(request, monkeypatch):
    if request.param == "program":
        if not shutil.which("ffmpeg"):
            pytest.skip("ffmpeg is not installed")
        monkeypatch.setattr(ffmpeg, "find_spec", lambda name: None)


@pytest.mark.parametrize(
    ("name", "codec", "container"), [("a.m4a", "aac", None), ("b: 1.wav", "libopus", "webm")]
)
def test_formats_that_need_ffmpeg(tmp_path, decoder, name, codec, container):
    with_av(tmp_path / "x.m4a", codec, sweep(2, 48000), 48000, container).path.rename(
        tmp_path / name
    )
    found = read_audio(Recording(tmp_path / name))
    assert 0 <= len(found) - 2 * RATE < 500
    lags = [error(found[lag:][: RATE * 3 // 2], sweep(2)[: RATE * 3 // 2]) for lag in range(160)]
    assert min(lags) < 0.03
    np.testing.assert_array_equal(
        np.concatenate([*stream_audio(Recording(tmp_path / name))]), found
    )


def test_without_ffmpeg_the_file_and_the_cure_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(ffmpeg, "find_spec", lambda name: None)
    monkeypatch.setenv("PATH", "")
    saved(tmp_path, b"\0\0\0\x1cftypM4A " + bytes(100), "b.m4a")
    saved(tmp_path, encoded(sweep(1), WAV), "a.wav")
    saved(tmp_path, b"the video that a.wav came from", "a.mp4")
    skipped = extract_features(find_audio(tmp_path)[0], {tmp_path / "out.h5": FeatureSpec()})
    assert list(skipped) == ["b"] and "b.m4a" in skipped["b"] and "[audio]" in skipped["b"]


def test_a_playlist_is_not_followed(tmp_path):
    saved(tmp_path, encoded(sweep(1), WAV), "other.wav")
    with pytest.raises(DataError, match="Format not recognised"):
        read_audio(saved(tmp_path, b"ffconcat version 1.0\nfile other.wav\n", "a.m4a"))


def test_a_failed_open_names_its_cause_and_leaks_nothing(tmp_path, monkeypatch):
    real = soundfile.SoundFile

    def closes_whatever_it_is_told(descriptor, closefd):  # as libsndfile 1.2.0 does
        return real(descriptor, closefd=True)

    monkeypatch.setattr(soundfile, "SoundFile", closes_whatever_it_is_told)
    path = saved(tmp_path, b"only words, and no sound at all", "bad.wav").path

    def free_descriptors():
        taken = [os.open(path, os.O_RDONLY) for _ in range(3)]
        for descriptor in taken:
            os.close(descriptor)
        return taken

    before = free_descriptors()
    with pytest.raises(DataError, match=r"cannot be read as audio \(Format not recognised\)"):
        read_header(path)
    assert free_descriptors() == before


def test_a_stream_is_the_whole_in_flat_memory(tmp_path):
    minute = encoded(sweep(60, 8000), MP3, 8000)
    short = saved(tmp_path, minute * 3, "short")
    np.testing.assert_array_equal(np.concatenate([*stream_audio(short)]), read_audio(short))
    long = saved(tmp_path, minute * 30)
    tracemalloc.start()
    count = sum(map(len, stream_audio(long, 8000)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 30 * 60 * 8000 and peak < 4 * count / 2


def test_a_file_that_cannot_seek_is_not_decoded_again_for_each_task(monkeypatch):
    monkeypatch.setattr(track, "_KEPT", 50)
    starts = []

    def decode():
        starts.append(1)
        return ((RATE, np.arange(n, n + 10.0)[:, None]) for n in range(0, 1000, 10))

    for first in (100, 130, 135, 500):
        opened = track.SequentialTrack(decode, "one file")
        assert opened.length == 1000
        assert opened.span(first, first + 25)[:, 0].tolist() == list(range(first, first + 25))
        opened.park()
    assert len(starts) == 2  # once for its length, and once for all the segments


def test_padding_with_zeros_is_named(tmp_path, caplog):
    recordings = {
        name: saved(tmp_path, encoded(np.pad(sweep(2), size), WAV), name)
        for name, size in (("padded", RATE), ("barely", 800))
    }
    extract_features(recordings, {tmp_path / "out.h5": FeatureSpec()})
    (message,) = caplog.messages
    assert "runs of zeros" in message and message.endswith("(1): padded")
