"""Kaldi data folders: wav.scp, text, utt2spk or spk2utt, and segments."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from sys import intern

from decoding.runtime.errors import warn_about
from hmm.features.audio import Recording
from hmm.features.formats.paths import find_listed, is_file
from recipes.corpora.commands import understand
from recipes.corpora.corpus import Subset
from recipes.corpora.finder import AudioFinder
from recipes.corpora.tables import TableReader


def is_kaldi_folder(folder: Path) -> bool:
    """Whether the folder has a Kaldi table of audio or of transcripts."""
    return any(_find(folder, name) for name in ("wav.scp", "text"))


def read_kaldi_folder(folder: Path, reader: TableReader) -> Subset:
    """Read a data folder. Any of its tables may be absent."""

    def table(name: str) -> dict[str, tuple[str, str]]:
        return reader.table(path) if (path := _find(folder, name)) else {}

    recordings = {}
    for name, (place, entry) in table("wav.scp").items():
        if entry:
            recordings[name] = listed_recording(entry, partial(_find_audio, folder=folder))
        else:
            reader.faults.append(f'{place}: "{name}" has no audio file; expected: id path')
    transcripts = {n: tuple(map(intern, words.split())) for n, (_, words) in table("text").items()}
    segments = table("segments")
    if not (listed := _find(folder, "wav.scp")):  # the audio may lie in the folder, named by id
        finder = AudioFinder(folder)
        names = ["".join(rest.split()[:1]) for _, rest in segments.values()] or transcripts
        found = {name: finder.by_name(name) for name in dict.fromkeys(names)}
        recordings = {name: Recording(file) for name, file in found.items() if file}
    if (listed or recordings) and _find(folder, "segments"):
        recordings = _cut(recordings, segments, reader)
    speakers = read_speakers(folder, reader)
    if speakers:
        unknown = sorted((recordings.keys() | transcripts.keys()) - speakers.keys())
        warn_about(f"{folder}: utterances with no speaker, each taken as its own", unknown)
    return reader.subset(recordings, transcripts, speakers)


def read_speakers(folder: Path, reader: TableReader) -> dict[str, str]:
    """Each utterance's speaker, from the folder's utt2spk or else its spk2utt."""
    if path := _find(folder, "utt2spk"):
        return read_utt2spk(path, reader)
    rows: dict[str, tuple[str, str]] = {}
    if path := _find(folder, "spk2utt"):
        for speaker, (place, names) in reader.table(path).items():
            for name in names.split():
                reader.put(rows, name, place, speaker)
    return {name: speaker for name, (_, speaker) in rows.items()}


def read_utt2spk(path: Path, reader: TableReader) -> dict[str, str]:
    """Each utterance's speaker, from lines of ``id speaker``."""
    speakers = {}
    for name, (place, speaker) in reader.table(path).items():
        if len(speaker.split()) == 1:
            speakers[name] = speaker
        else:
            reader.faults.append(f'{place}: found "{name} {speaker}"; expected: id speaker')
    return speakers


def _find(folder: Path, name: str) -> Path | None:
    return next((path for path in (folder / name, folder / f"{name}.gz") if path.is_file()), None)


def _find_audio(entry: str, folder: Path) -> Path:
    """Corpora that come with data folders, such as speechocean762, count paths from their root."""
    path = find_listed(entry, folder)
    above = folder.absolute().parents[:2]
    return next(filter(is_file, (path, *(parent / entry for parent in above))), path)


def listed_recording(entry: str, find: Callable[[str], Path]) -> Recording:
    """The audio that a path or a decoder's command stands for. `find` looks up the file."""
    if not entry.endswith("|"):
        return Recording(find(entry))
    if decoded := understand(entry):
        return Recording(find(decoded.file), decoded.start, decoded.end, decoded.channel)
    # Any other command is kept as it is, and is refused by name if its audio is ever needed.
    return Recording(Path(entry))


def cut(recording: Recording, start: float, end: float | None) -> Recording:
    """A part of a recording, which may itself be a part of its file."""
    offset = recording.start or 0
    ends = [
        time for time in (recording.end, None if end is None else offset + end) if time is not None
    ]
    return replace(recording, start=offset + start, end=min(ends, default=None))


def _cut(
    files: dict[str, Recording], segments: dict[str, tuple[str, str]], reader: TableReader
) -> dict[str, Recording]:
    recordings = {}
    for name, (place, rest) in segments.items():
        try:
            recordings[name] = _segment(files, rest.split())
        except ValueError as error:
            reader.faults.append(f"{place}: {error}; expected: id recording start end [channel]")
    return recordings


def _segment(files: dict[str, Recording], fields: list[str]) -> Recording:
    if len(fields) not in (3, 4):
        raise ValueError(f"found {len(fields) + 1} fields")
    file, start, end = fields[0], _seconds(fields[1]), _seconds(fields[2])
    if file not in files:
        raise ValueError(f'the recording "{file}" is not in wav.scp')
    if start < 0 or (end < start and end != -1):  # -1 is the end of the file
        raise ValueError(f"the segment runs from {start:g} to {end:g} s")
    channel = files[file].channel
    if len(fields) == 4:
        if not fields[3].isdecimal():
            raise ValueError(f'the channel "{fields[3]}" is not a number')
        channel = int(fields[3])
    return replace(cut(files[file], start, None if end == -1 else end), channel=channel)


def _seconds(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    hint = " (use a decimal point)" if "," in text else ""
    raise ValueError(f'the time "{text}" is not a number{hint}')
