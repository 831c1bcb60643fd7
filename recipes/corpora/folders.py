"""Folders of audio files: with LibriSpeech's .trans.txt files, or a .txt or .lab beside each."""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from hmm.features.audio import Recording
from recipes.corpora.corpus import Subset
from recipes.corpora.kaldi import read_speakers
from recipes.corpora.tables import TableReader

AUDIO_SUFFIXES = tuple(
    f".{name}"
    for names in (
        "wav flac opus ogg mp3 sph nist aiff aif au aifc caf w64 rf64 wave oga snd mp2 mpga",
        "m4a m4b aac webm weba mka wma amr awb 3gp 3ga ac3 wv ape spx shn",  # these need FFmpeg
        "mp4 m4v mov mkv avi wmv flv mpg mpeg ogv",  # and so does video
    )
    for name in names.split()
)


def holds_audio(folder: Path) -> bool:
    """Whether there is an audio file anywhere below a folder."""
    return any(file.suffix.lower() in AUDIO_SUFFIXES for file in _walk(folder))


def read_audio_folder(folder: Path, reader: TableReader) -> Subset:
    """Read all the audio below a folder, with whatever transcripts lie beside it."""
    folder = folder.absolute()
    files = list(_walk(folder))
    audio = [file for file in files if file.suffix.lower() in AUDIO_SUFFIXES]
    ids = _name_files(audio, folder, reader)
    recordings = {name: Recording(file) for name, file in ids.items()}
    if chapters := [file for file in files if file.name.endswith(".trans.txt")]:
        rows = reader.table(*chapters)
        transcripts = {name: tuple(words.split()) for name, (_, words) in rows.items()}
        speakers = {name: name.partition("-")[0] for name in (*recordings, *transcripts)}
        return reader.subset(recordings, transcripts, speakers)

    texts = {  # a .lab file, which is made for this purpose, beats a .txt file
        file.with_suffix(""): file
        for suffix in (".txt", ".lab")
        for file in files
        if file.suffix.lower() == suffix
    }
    transcripts = {
        name: _read_words(text, reader)
        for name, file in ids.items()
        if (text := texts.get(file.with_suffix("")))
    }
    return reader.subset(recordings, transcripts, read_speakers(folder, reader) or _speakers(ids))


def read_audio_file(path: Path, reader: TableReader) -> Subset:
    """One audio file as a subset, with no transcript."""
    return reader.subset({_as_id(path.stem): Recording(path.absolute())}, {}, {})


def _walk(folder: Path) -> Iterator[Path]:
    """Every file below `folder` that is not hidden. Links are followed, each folder only once."""
    seen = {folder.resolve()}
    for parent, folders, files in os.walk(folder, followlinks=True):
        fresh = []
        for name in sorted(folders):
            if name[0] != "." and (real := Path(parent, name).resolve()) not in seen:
                seen.add(real)
                fresh.append(name)
        folders[:] = fresh
        yield from (Path(parent, name) for name in sorted(files) if name[0] != ".")


def _as_id(name: str) -> str:
    """An id is one field of a UTF-8 transcript, which a file's name need not be."""
    text = os.fsencode(name).decode(errors="backslashreplace")
    return "_".join(unicodedata.normalize("NFC", text).split()) or "_"


def _name_files(audio: list[Path], folder: Path, reader: TableReader) -> dict[str, Path]:
    """Ids are the files' names, with their folders in front if any name occurs twice."""
    ambiguous = max(Counter(file.stem for file in audio).values(), default=0) > 1
    rows: dict[str, tuple[str, str]] = {}
    for file in audio:
        folders = file.parent.relative_to(folder).parts if ambiguous else ()
        reader.put(rows, _as_id("-".join([*folders, file.stem])), str(file), str(file))
    return {name: Path(file) for name, (_, file) in rows.items()}


def _speakers(files: dict[str, Path]) -> dict[str, str]:
    """The speaker is the first level of folders at which the files part, if there is one."""
    if not files:
        return {}
    root = Path(os.path.commonpath([file.parent for file in files.values()]))
    return {
        name: _as_id(file.relative_to(root).parts[0])
        for name, file in files.items()
        if file.parent != root
    }


def _read_words(path: Path, reader: TableReader) -> tuple[str, ...]:
    rows = [line.split() for _, line in reader.lines(path)]
    # HTK labels and TIMIT transcripts put a start and an end before the words.
    if rows and all(len(row) > 2 and row[0].isdecimal() and row[1].isdecimal() for row in rows):
        times = [int(time) for row in rows for time in row[:2]]
        if times == sorted(times) and times[-1] - times[0] >= 4000:
            labels = path.suffix.lower() == ".lab" and len(rows) > 1
            rows = [row[2:3] if labels else row[2:] for row in rows]
    return tuple(word for row in rows for word in row)
