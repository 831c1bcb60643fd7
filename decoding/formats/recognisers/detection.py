"""Recognising these formats from the first bytes of a file, without importing numpy."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from decoding.formats.detection import is_hdf5, is_json
from decoding.formats.source import Source

CLOCK = r"(?:\d{1,4}:)?\d{1,2}:\d{1,2}(?:[.,]\d{1,6})?"
_PROSE_EXTENSIONS = (".txt", ".lab")
_FILES_SAMPLED = 30


def _has_key(source: Source, names: str) -> bool:
    """Damaged JSON counts too if its name says JSON, so that it is never read as a transcript."""
    named = source.path.suffix.lower() in (".json", ".jsonl")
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
        return source.path.suffix.lower() == ".srt"  # what Whisper writes for silence
    cue = re.search(rf"^[ \t]*{CLOCK}\s*-->", source.head_text, re.MULTILINE)
    return source.head_rows[0][0] == "WEBVTT" or cue is not None


def is_ctc(source: Source) -> bool:
    """NumPy's ``.npy``, or an HDF5 file that this project did not write."""
    if not is_hdf5(source):
        return source.head.startswith(b"\x93NUMPY")
    from decoding.runtime.hdf5 import open_hdf5

    with open_hdf5(source.path) as file:
        return "mbrl_kind" not in file.attrs


def is_prose(source: Source) -> bool:
    """A transcript without ids. On its own, a file must also be written in sentences."""
    if source.among_prose and source.path.suffix.lower() in _PROSE_EXTENSIONS:
        return True
    firsts = [row[0] for row in source.head_rows]
    if not firsts or _has_ids([source]) or not firsts[0].lstrip("\"'“‘")[:1].isupper():
        return False
    return re.search(r"[^\W\dA-Z_][.,?!](\s|$)", source.head_text) is not None


def holds_prose(folder: Path, open_file: Callable[[Path], Source]) -> bool:
    """Whether a folder's text files are one for each utterance, without ids in them."""
    files = sorted(file for file in folder.iterdir() if file.suffix.lower() in _PROSE_EXTENSIONS)
    sources = [open_file(file) for file in files[:_FILES_SAMPLED] if file.is_file()]
    return bool(sources) and not _has_ids(sources)


def _has_ids(sources: Sequence[Source]) -> bool:
    """Whether most lines start with a word that has a digit or a _, or is the file's name."""
    firsts = [(row[0], source.path.stem) for source in sources for row in source.head_rows]
    ids = sum(first == stem or re.search(r"\d|_", first) is not None for first, stem in firsts)
    return 2 * ids > len(firsts)
