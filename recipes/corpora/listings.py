"""Files that list utterances: Common Voice, Hugging Face, NeMo, lhotse, LJSpeech, plain tables."""

import logging
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from decoding.runtime.errors import DataError, warn_about
from decoding.runtime.files import read_chunks, text_encoding, tidy_text
from hmm.features.audio import Recording
from hmm.features.audio_files import as_id, is_audio_name, name_files, speakers_by_folder
from hmm.features.formats.paths import is_file
from recipes.corpora import lhotse, parquet
from recipes.corpora.corpus import Subset
from recipes.corpora.finder import AudioFinder
from recipes.corpora.kaldi import listed_recording
from recipes.corpora.roles import role_of_file, role_of_folder
from recipes.corpora.row_times import place_in_time
from recipes.corpora.rows import Row, delimited_rows, given, json_records, renamed
from recipes.corpora.tables import TableReader

_log = logging.getLogger(__name__)

_SUFFIXES = (".csv", ".tsv", ".psv", ".json", ".jsonl", ".txt", ".list", *parquet.SUFFIXES)
#: Any other .txt file of ``id words`` in a folder of audio is more likely a recogniser's output.
_TRANSCRIPTS = re.compile(r"trans|text|meta|label|prompt|list|sentence|utterance", re.I)
#: Common Voice's lists of clips that are wrong or were never checked.
_REJECTED = ("invalidated.tsv", "other.tsv", "reported.tsv")
_HEAD_BYTES = 1 << 16


def has_listing_name(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(_SUFFIXES)


def find_listings(finder: AudioFinder, encoding: str | None) -> list[Path]:
    """The files below the finder's root that list audio with its text."""
    audio = {file.with_suffix("") for file in finder.files if is_audio_name(file.name)}
    stems = {as_id(file.name) for file in audio}
    found = []
    for file in filter(has_listing_name, finder.files):
        stem = as_id(file.name.partition(".")[0])
        if file.name in _REJECTED or as_id(file.stem) in stems or stem in stems:
            continue
        if _is_listing(file, finder, encoding):
            found.append(file)
    return found


def _is_listing(path: Path, finder: AudioFinder, encoding: str | None) -> bool:
    if path.suffix.lower() in parquet.SUFFIXES:
        return not parquet.lacks_audio(path)
    try:
        data = next(read_chunks(path), b"")
    except DataError:
        return False
    head = tidy_text(data[:_HEAD_BYTES].decode(text_encoding(data, encoding), "replace"))
    if _is_json(head):
        keys = dict.fromkeys(re.findall(r'"(\w+)"\s*:', head))
        if "sources" in keys or "recording_id" in keys:
            return "text" in keys
        return {"audio", "text"} <= renamed(keys).keys() and not keys.keys() & {
            "segments",
            "chunks",
        }
    lines = head.split("\n")[: -1 if len(data) > _HEAD_BYTES else None][:50]
    named = path.suffix.lower() != ".txt" or _TRANSCRIPTS.search(path.name) or role_of_file(path)

    def is_audio(entry: str) -> bool:
        return bool(named or is_audio_name(entry)) and _names_audio(entry, path, finder)

    rows = delimited_rows("\n".join(lines), path, is_audio, [], quiet=True) or []
    return any(row.get("text") and ("audio" in row or is_audio(row["id"] or "")) for _, row in rows)


def _is_json(text: str) -> bool:
    return bool(re.match(r'\s*(\[\s*)?\{\s*"', text))


def _names_audio(entry: str, path: Path, finder: AudioFinder) -> bool:
    found = finder.find(entry, path.parent)
    return is_audio_name(found.name) if found else is_audio_name(entry) and len(entry.split()) == 1


def read_listings(paths: Sequence[Path], finder: AudioFinder, reader: TableReader) -> Subset:
    """Read lists as one subset. The set that a row says it is in goes to ``reader.roles``."""
    rows: list[Row] = []
    strays: list[Row] = []
    reader.sources += paths
    for path in paths:
        for place, row in _read_rows(path, finder, reader):
            try:
                row["recording"] = _recording(row, path.parent, finder)
                if not isinstance(row.get("text"), str | int | None):
                    raise ValueError("the text is not a string")
            except ValueError as error:
                reader.faults.append(f"{place}: {error}")
            else:  # a title or a total has neither audio nor text
                file = row["recording"].path
                real = row.get("text") or is_audio_name(file.name) or is_file(file) or row.get("id")
                (rows if real else strays).append((place, row))
    warn_about("lines passed over, as they hold no utterance", [place for place, _ in strays])
    place_in_time(rows, reader)
    places: dict[str, tuple[str, str]] = {}
    named: dict[str, dict[str, Any]] = {}
    for name, (place, row) in zip(_ids([row for _, row in rows], finder.root), rows, strict=True):
        # Lists for training text-to-speech often repeat each other.
        if name not in named or any(
            row.get(k) != named[name].get(k) for k in ("recording", "text")
        ):
            reader.put(places, name, place, "")
            named.setdefault(name, row)
    recordings = {name: row["recording"] for name, row in named.items()}
    files = {name: recording.path for name, recording in recordings.items()}
    reader.roles |= _roles(named, finder.root)
    texts = {name: row["text"] for name, row in named.items() if row.get("text") is not None}
    transcripts = {name: tuple(_clean(text).split()) for name, text in texts.items()}
    speakers = {
        n: as_id(_clean(row["speaker"])) for n, row in named.items() if given(row, "speaker")
    }
    if not speakers and not any("names" in row for row in named.values()):
        speakers = _speakers(files, reader.roles)
    return reader.subset(recordings, transcripts, speakers)


def _clean(value: object) -> str:
    """JSON can hold half a surrogate pair, which no file can be written with."""
    return tidy_text(str(value).encode(errors="replace").decode().replace("\0", " "))


def _read_rows(path: Path, finder: AudioFinder, reader: TableReader) -> Iterable[Row]:
    rows: list[Row] | None
    if path.suffix.lower() in parquet.SUFFIXES:
        rows = parquet.parquet_rows(path)
    elif not (text := reader.text(path)).strip():
        return []
    elif _is_json(text):
        records = list(json_records(text, path, reader.faults))
        if records and lhotse.is_lhotse(records[0][1]):
            return lhotse.lhotse_rows(records, path, reader)
        rows = [(place, renamed(record)) for place, record in records]
        rows = rows if any("audio" in row for _, row in rows) or not rows else None
    else:
        rows = delimited_rows(text, path, lambda x: _names_audio(x, path, finder), reader.faults)
    if rows is None:
        reader.faults.append(
            f"{path}: no column names audio files; expected a table with columns such as "
            "path and text, or a NeMo or lhotse manifest"
        )
    elif rows and not any("text" in row for _, row in rows):
        _log.warning('%s: no column holds transcripts; if one does, name it "text"', path)
    return rows or []


def _recording(row: dict[str, Any], folder: Path, finder: AudioFinder) -> Recording:
    entry = row.get("audio", row.get("id"))
    entry = entry.get("path") if isinstance(entry, dict) else entry
    if isinstance(entry, Path):
        return Recording(entry)
    if not isinstance(entry, str | int) or not (entry := _clean(entry).strip()) or "\0" in entry:
        raise ValueError("the row names no audio file")
    found = listed_recording(
        entry, lambda name: finder.find(name, folder) or folder.absolute() / name
    )
    return (
        found
        if row.get("channel") is None
        else Recording(found.path, found.start, found.end, row["channel"])
    )


def _ids(rows: list[dict[str, Any]], root: Path) -> list[str]:
    """The rows' own ids, unless they are row numbers; else the names of their files."""
    recordings: list[Recording] = [row["recording"] for row in rows]
    if all(given(row, "id") for row in rows):
        own = [as_id(_clean(row["id"])) for row in rows]
        if len(set(own)) == len(set(recordings)) and not all(map(str.isdecimal, own)):
            return own
    if all("names" in row for row in rows):  # the audio came in the list, under a name or none
        stems = [row["names"][0] for row in rows]
        unique = all(stems) and len(set(stems)) == len(stems)
        return [as_id(row["names"][not unique]) for row in rows]
    files = list(dict.fromkeys(recording.path for recording in recordings))
    names = dict(zip(files, name_files([file.absolute() for file in files], root), strict=True))
    if len(files) == len(set(recordings)):
        return [names[recording.path] for recording in recordings]
    return [f"{names[recording.path]}-{recording.start or 0:08.3f}" for recording in recordings]


def _roles(rows: dict[str, dict[str, Any]], root: Path) -> dict[str, str]:
    """A row's set is in its own column, or is a folder that its file lies in."""
    roles = {}
    for name, row in rows.items():
        folders = row["recording"].path.parent.parts
        below = folders[len(root.parts) :] if folders[: len(root.parts)] == root.parts else ()
        for word in [str(row["role"])] if given(row, "role") else below:
            if role := role_of_folder(word):
                roles[name] = role
    return roles


def _speakers(files: dict[str, Path], roles: dict[str, str]) -> dict[str, str]:
    """A long recording stands for its speaker, and so does a folder among others in its set."""
    speakers: dict[str, str] = {}
    if len(set(files.values())) < len(files):
        speakers = {name: as_id(file.stem) for name, file in files.items()}
    for role in {roles.get(name) for name in files}:
        part = {name: file.absolute() for name, file in files.items() if roles.get(name) == role}
        speakers |= speakers_by_folder(part)
    return speakers
