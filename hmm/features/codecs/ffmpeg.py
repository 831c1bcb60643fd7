"""m4a, WebM, video and the rest, through FFmpeg: the `av` package, or else the program.

FFmpeg is always told the container, and never left to guess it. Some of its formats are
playlists, which would have it open other files or addresses.
"""

import logging
import re
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from hmm.features.codecs.track import BLOCK, Blocks, CodecError, SequentialTrack, Track, identity

_log = logging.getLogger(__name__)

#: FFmpeg's name for each container, by its first bytes.
_CONTAINERS = {
    "mov": rb"....(ftyp|moov|mdat)|\0...(free|wide|skip)",
    "matroska": rb"\x1a\x45\xdf\xa3",
    "aac": rb"\xff[\xf0\xf1\xf8\xf9]",
    "mp3": rb"\xff[\xe2-\xe5\xf2-\xf5\xfa-\xfd]",
    "asf": rb"\x30\x26\xb2\x75",
    "amr": rb"#!AMR",
    "ogg": rb"OggS",
    "wav": rb"(RIFF|RF64)....WAVE",
    "w64": rb"riff\x2e\x91",
    "aiff": rb"FORM....AIF",
    "avi": rb"RIFF....AVI ",
    "caf": rb"caff\0",
    "flv": rb"FLV\x01",
    "wv": rb"wvpk",
    "ape": rb"MAC .\x0f",
    "ac3": rb"\x0b\x77",
    "mpeg": rb"\0\0\x01\xba",
    "mpegts": rb"G\x40[\x00\x11].{185}G",
    "nistsphere": rb"NIST_1A",
    "shn": rb"ajkg",
}
#: A longer gap between packets, in seconds, is filled with silence, so that later times hold.
_GAP = 0.1
_LONGEST_GAP = 3600
_AU_HEADER = struct.Struct(">4s5I")


def find_container(head: bytes) -> str | None:
    """FFmpeg's name for the kind of file that begins with `head`."""
    return next((name for name, mark in _CONTAINERS.items() if re.match(mark, head, re.S)), None)


def open_ffmpeg(path: Path, container: str, stack: ExitStack) -> Track | None:
    """The file's first sound track, or None if there is no FFmpeg."""
    if not (
        decode := _library if find_spec("av") else _program if shutil.which("ffmpeg") else None
    ):
        return None
    track = SequentialTrack(partial(decode, path.absolute(), container), identity(path))
    stack.callback(track.park)
    return track


def _library(path: Path, container: str) -> Blocks:
    import av

    try:
        with av.open(f"file:{path}", format=container, metadata_errors="ignore") as file:
            if not file.streams.audio:
                raise CodecError("it has no sound track")
            stream, origin = file.streams.audio[0], (file.start_time or 0) / av.time_base
            seconds = 0.0
            for rate, block in _converted(file.decode(stream), origin):
                seconds += len(block) / rate
                yield rate, block
            # Only these containers state their length; for others, it is a guess.
            stated = container in ("mov", "matroska") and len(file.streams) == 1
            if stated and seconds + 0.5 < (file.duration or 0) / av.time_base - origin:
                _log.warning("%s: shorter than its header says", path)
    except av.FFmpegError as error:
        raise CodecError(error.strerror) from None


def _converted(frames: Iterator[Any], origin: float) -> Blocks:
    """Frames of any sample format as floats, at the first one's rate and in its channels."""
    import av

    resampler: Any = None
    kind, target, clock = None, None, origin

    def convert(frame: Any) -> Blocks:
        for done in resampler.resample(frame) if resampler else list[Any]():
            yield done.sample_rate, done.to_ndarray().reshape(done.samples, -1)

    for frame in frames:
        target = target or (frame.layout, frame.sample_rate)
        if kind != (kind := (frame.format.name, frame.layout.name, frame.sample_rate)):
            yield from convert(None)
            resampler = av.AudioResampler("flt", *target)
        if _GAP < (gap := (frame.time or 0) - clock) < _LONGEST_GAP:
            for _ in range(round(gap * 100)):
                yield target[1], np.zeros((target[1] // 100, len(target[0].channels)), np.float32)
            clock += round(gap * 100) * (target[1] // 100) / target[1]
        clock += frame.samples / frame.sample_rate
        frame.pts = None
        yield from convert(frame)
    yield from convert(None)


def _program(path: Path, container: str) -> Blocks:
    command = ["ffmpeg", "-nostdin", "-v", "error", "-f", container, "-i", f"file:{path}"]
    if container not in ("mp3", "aac"):  # which have no timestamps, and may change their rate
        command += ["-af", f"aresample=async=1:min_hard_comp={_GAP}:first_pts=0"]
    command += ["-map", "0:a:0", "-c:a", "pcm_f32be", "-f", "au", "pipe:1"]
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as process,
    ):
        assert process.stdout
        try:
            if len(head := process.stdout.read(_AU_HEADER.size)) == _AU_HEADER.size:
                _, offset, _, _, rate, channels = _AU_HEADER.unpack(head)
                process.stdout.read(offset - _AU_HEADER.size)
                while data := process.stdout.read(BLOCK // 16 * channels * 4):
                    whole = len(data) // (4 * channels) * channels
                    samples = np.frombuffer(data, ">f4", whole).astype(np.float32)
                    yield rate, samples.reshape(-1, channels)
            status = process.wait()
        finally:
            process.kill()
        log.seek(0)
        complaint = re.sub(r"^\[.*?\] ", "", log.readline(200).decode(errors="replace")).strip()
    if "matches no streams" in complaint:
        raise CodecError("it has no sound track")
    if status:
        raise CodecError(complaint or f"ffmpeg ended with status {status}")
    if complaint:
        _log.warning("%s: damaged or cut short, so sound may be missing (%s)", path, complaint)
