"""Folders of audio files, with their transcripts beside them or in a list among them."""

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from decoding.runtime.errors import warn_about
from hmm.features.audio import Recording
from hmm.features.audio_files import (
    as_id,
    audio_among,
    is_audio_name,
    name_files,
    speakers_by_folder,
    walk,
)
from recipes.corpora import timed
from recipes.corpora.corpus import Subset
from recipes.corpora.finder import AudioFinder
from recipes.corpora.kaldi import read_speakers
from recipes.corpora.listings import find_listings, has_listing_name, read_listings
from recipes.corpora.roles import plainest, role_of_file
from recipes.corpora.tables import TableReader

_log = logging.getLogger(__name__)

#: A .lab file, which is made for this purpose, beats a .txt file. LibriTTS has the other two.
_TEXTS = (".lab", ".txt", ".normalized.txt", ".original.txt")
COMMON_VOICE = "validated.tsv"


def holds_audio(folder: Path) -> bool:
    """Whether there is an audio file anywhere below a folder."""
    return any(is_audio_name(file.name) for file in walk(folder))


def read_audio_folder(folder: Path, reader: TableReader, *, whole: bool = False) -> Subset:
    """Read all the audio below a folder, with whatever transcripts there are.

    With `whole`, each file is one utterance, whatever timed text or lists say of it.
    """
    finder = AudioFinder(folder)
    files, audio = finder.files, audio_among(finder.files)
    own = TableReader(reader.encoding)  # its faults count only if no list names the files
    ids = _name_files(audio, finder.root, own)
    recordings = {name: Recording(file) for name, file in ids.items()}
    if chapters := [file for file in files if file.name.endswith(".trans.txt")]:
        reader.faults += own.faults
        rows = reader.table(*chapters)
        transcripts = {name: tuple(words.split()) for name, (_, words) in rows.items()}
        speakers = {name: name.partition("-")[0] for name in (*recordings, *transcripts)}
        return reader.subset(recordings, transcripts, speakers)

    texts = _find_texts(ids, files)
    if 2 * len(texts) <= len(ids) and not (whole and ids):
        listings = _main_listings(find_listings(finder, reader.encoding), finder.root)
        if listings:
            return _with_unlisted(read_listings(listings, finder, reader), ids, reader)
    reader.faults += own.faults
    speakers = read_speakers(folder, reader) or _speakers(ids, texts)
    transcripts = {name: _read_words(text, reader) for name, text in texts.items()}
    _report_passed_over(ids, files)
    subset = reader.subset(recordings, transcripts, speakers)
    marks = [file for file in files if file.suffix.lower() in timed.SUFFIXES]
    return _cut(subset, marks, reader) if marks and not whole and len(texts) < len(ids) else subset


def read_audio_file(path: Path, reader: TableReader) -> Subset:
    """One audio file as a subset, with the .lab or .txt beside it if that can be read."""
    name, own = as_id(path.stem), TableReader(reader.encoding)
    text = next(
        (file for end in _TEXTS if (file := path.with_name(path.stem + end)).is_file()), None
    )
    transcripts = {name: _read_words(text, own)} if text else {}
    return reader.subset({name: Recording(path.absolute())}, {} if own.faults else transcripts, {})


def read_timed_file(path: Path, reader: TableReader) -> Subset:
    """The utterances of one SRT, WebVTT, STM or TextGrid file, with the audio near it."""
    folder = path.absolute().parent
    audio = audio_among(walk(folder))
    if not audio and folder.name.lower() in ("stm", "srt", "vtt", "textgrid", "textgrids"):
        audio = audio_among(walk(folder := folder.parent))
    ids = _name_files(audio, folder, TableReader())
    subset = reader.subset({name: Recording(file) for name, file in ids.items()}, {}, {})
    subset = _cut(subset, [path.absolute()], reader)
    return replace(subset.select(subset.transcripts), faults=subset.faults, sources=subset.sources)


def listings_by_role(listings: Sequence[Path]) -> dict[str, list[Path]]:
    """The lists whose names say which set they are."""
    found = defaultdict(list)
    for path in listings:
        if role := role_of_file(path):
            found[role].append(path)
    return {role: plainest(paths, role) for role, paths in found.items()}


def _main_listings(listings: list[Path], root: Path) -> list[Path]:
    """The lists that hold all of a folder's utterances."""
    by_role = [path for paths in listings_by_role(listings).values() for path in paths]
    chosen = (
        [path for path in listings if path.name == COMMON_VOICE]
        or [path for path in listings if path.name.lower().partition(".")[0] == "metadata"]
        or by_role
        or listings
    )
    if len({role_of_file(path) for path in by_role}) > 1:
        names = ", ".join(str(path.relative_to(root)) for path in by_role)
        _log.warning("%s: all its sets are read as one; for one of them, name it: %s", root, names)
    return chosen


def _with_unlisted(listed: Subset, audio: Mapping[str, Path], reader: TableReader) -> Subset:
    """Audio that no list has stays in the subset, so that it can be recognised, or named."""
    known = {recording.path for recording in listed.recordings.values()}
    rest = {name: file for name, file in audio.items() if file not in known}
    if rest:
        known = {path.resolve() for path in known}
        rest = {name: file for name, file in rest.items() if file.resolve() not in known}
    recordings = {name: Recording(file) for name, file in rest.items()} | dict(listed.recordings)
    return reader.subset(recordings, listed.transcripts, listed.speakers)


def _name_files(audio: list[Path], folder: Path, reader: TableReader) -> dict[str, Path]:
    rows: dict[str, tuple[str, str]] = {}
    for name, file in zip(name_files(audio, folder), audio, strict=True):
        reader.put(rows, name, str(file), str(file))
    return {name: Path(file) for name, (_, file) in rows.items()}


def _find_texts(audio: Mapping[str, Path], files: Sequence[Path]) -> dict[str, Path]:
    """Each file's transcript: beside it or else, as in VCTK, the one of its name elsewhere."""
    texts: dict[tuple[Path, str], Path] = {}
    for suffix in reversed(_TEXTS):
        for file in files:
            if file.name.lower().endswith(suffix):
                texts[file.parent, file.name[: -len(suffix)]] = file
    spoken = {file.parent for file in audio.values()}
    apart = defaultdict(list)
    for (folder, stem), file in texts.items():
        if folder not in spoken:
            apart[stem].append(file)
    namesakes = Counter(file.stem for file in audio.values())
    found = {}
    for name, file in audio.items():
        # VCTK has each utterance from two microphones, and the second would only repeat it.
        others = apart.get(file.stem) or apart.get(file.stem.removesuffix("_mic1"), [])
        if len(others) > 1 or namesakes[file.stem] > 1:
            others = [text for text in others if text.parent.name == file.parent.name]
        beside = texts.get((file.parent, file.stem)) or texts.get((file.parent, file.name))
        if text := beside or (others[0] if len(others) == 1 else None):
            found[name] = text
    return found


def _speakers(audio: Mapping[str, Path], texts: Mapping[str, Path]) -> dict[str, str]:
    speakers = speakers_by_folder(audio)
    for name, text in texts.items():
        folder = audio[name].parent
        if text.parent != folder and text.parent.name == folder.name:
            speakers[name] = as_id(folder.name)
    return speakers


def _report_passed_over(audio: Mapping[str, Path], files: Sequence[Path]) -> None:
    """Name what has a transcript beside it, and so may be audio, but has no audio's suffix."""
    texts = {file.with_suffix("") for file in files if file.suffix.lower() in _TEXTS}
    unheard = texts - {file.with_suffix("") for file in audio.values()}
    others = [
        file.name
        for file in (files if unheard and audio else ())
        if file.with_suffix("") in unheard and not has_listing_name(file)
        if file.suffix.lower() not in (*_TEXTS, *timed.SUFFIXES)
    ]
    warn_about("files with transcripts, passed over as their suffix is not that of audio", others)


def _cut(subset: Subset, marks: Sequence[Path], reader: TableReader) -> Subset:
    """Replace each recording that has timed text, and no other, with its cues."""
    audio = {name: recording.path for name, recording in subset.recordings.items()}
    recordings, transcripts = dict(subset.recordings), dict(subset.transcripts)
    speakers = dict(subset.speakers)
    for name, (source, cues) in timed.read_timed(marks, audio, reader).items():
        if name in transcripts or not cues:
            continue
        del recordings[name]
        reader.sources.append(source)
        for cue in cues:
            key = first = name if len(cues) == 1 else f"{name}-{cue.start:08.3f}"
            count = 1
            while key in recordings:
                key = f"{first}-{(count := count + 1)}"
            recordings[key] = Recording(audio[name], cue.start, cue.end, cue.channel)
            transcripts[key] = cue.words
            speakers[key] = as_id(cue.speaker) if cue.speaker else subset.speakers[name]
    return reader.subset(recordings, transcripts, speakers)


def _read_words(path: Path, reader: TableReader) -> tuple[str, ...]:
    rows = [line.split() for _, line in reader.lines(path)]
    # HTK labels and TIMIT transcripts put a start and an end before the words.
    if rows and all(len(row) > 2 and row[0].isdecimal() and row[1].isdecimal() for row in rows):
        times = [int(time) for row in rows for time in row[:2]]
        if times == sorted(times) and times[-1] - times[0] >= 4000:
            labels = path.suffix.lower() == ".lab" and len(rows) > 1
            rows = [row[2:3] if labels else row[2:] for row in rows]
    return tuple(word for row in rows for word in row)
