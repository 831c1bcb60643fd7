"""Recognising these formats from the first bytes of a file, without importing numpy."""

import re

from decoding.formats.detection import is_hdf5, is_json
from decoding.formats.source import Source

CLOCK = r"(?:\d{1,4}:)?\d{1,2}:\d{1,2}(?:[.,]\d{1,6})?"
#: What Whisper, whisper.cpp and faster-whisper print: ``[00:01.000 --> 00:02.500] words``.
#: Or just the two times, as in Audacity's labels.
TIMED_LINE = re.compile(
    r"\[\s*(?P<begin>[\d:.,]+)s?\s*-+>?\s*(?P<end>[\d:.,]+)s?\s*\]"
    r"|(?P<first>[\d:]+\.\d+)\s+(?:-+>?\s+)?(?P<last>[\d:]+\.\d+)(?=\s+[^\d\s])"
)


def _has_key(source: Source, names: str) -> bool:
    """Damaged JSON counts too if its name says JSON, so that it is never read as a transcript."""
    named = source.suffix in (".json", ".jsonl")
    return (named or is_json(source)) and re.search(
        rf'(?<!\\)"({names})"\s*:', source.head_text
    ) is not None


def is_nemo(source: Source) -> bool:
    return _has_key(source, r"audio_filepath|pred_text\w*")


def is_whisper(source: Source) -> bool:
    return _has_key(source, "segments|transcription")


def is_pipeline(source: Source) -> bool:
    """A long recording's "text" may fill the whole head, so a record without an id counts too."""
    has_id = _has_key(source, "id")
    return _has_key(source, "chunks") or (_has_key(source, "text") and not has_id)


def is_subtitles(source: Source) -> bool:
    if not source.head_rows:
        return source.suffix == ".srt"  # what Whisper writes for silence
    cue = re.search(
        rf"^[ \t]*{CLOCK}(\s*-->|(?<=\.\d{{3}}),{CLOCK}$)", source.head_text, re.MULTILINE
    )
    return source.head_rows[0][0] == "WEBVTT" or cue is not None


def is_ctc(source: Source) -> bool:
    """NumPy's ``.npy``, or an HDF5 file that this project did not write."""
    if not is_hdf5(source):
        return source.head.startswith(b"\x93NUMPY")
    from decoding.runtime.hdf5 import open_hdf5

    with open_hdf5(source.path) as file:
        return "mbrl_kind" not in file.attrs


def is_timed_lines(source: Source) -> bool:
    rows = [" ".join(row) for row in source.head_rows]
    return 2 * sum(TIMED_LINE.match(row) is not None for row in rows) >= max(len(rows), 1)
