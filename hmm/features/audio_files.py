"""Finding audio files, and naming their utterances and speakers after them."""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from decoding.runtime.errors import DataError
from hmm.features.audio import Recording

_USUAL = (".wav", ".flac", ".opus", ".ogg", ".mp3", ".sph", ".nist", ".aiff", ".aif", ".au")
_RARER = (
    "aifc caf w64 rf64 wave oga snd mp2 mpga",
    "m4a m4b aac webm weba mka wma amr awb 3gp 3ga ac3 wv ape spx shn",  # these need FFmpeg
    "mp4 m4v mov mkv avi wmv flv mpg mpeg ogv",  # and so does video
)
AUDIO_SUFFIXES = (*_USUAL, *(f".{name}" for names in _RARER for name in names.split()))
_RANKS = {suffix: max(n, len(_USUAL) - 1) for n, suffix in enumerate(AUDIO_SUFFIXES)}


def is_audio_name(name: str) -> bool:
    return name.lower().endswith(AUDIO_SUFFIXES)


def walk(folder: Path) -> Iterator[Path]:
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


def audio_among(files: Iterable[Path]) -> list[Path]:
    """The audio files, without an m4a or a video that lies beside its own WAV or the like."""
    ranks = {file: _RANKS[suffix] for file in files if (suffix := file.suffix.lower()) in _RANKS}
    if len(set(ranks.values())) < 2:
        return list(ranks)
    best = {file.with_suffix(""): rank for file, rank in sorted(ranks.items(), key=lambda x: -x[1])}
    return [file for file, rank in ranks.items() if rank == best[file.with_suffix("")]]


def as_id(name: str) -> str:
    """An id is one field of a UTF-8 transcript, which a file's name need not be."""
    text = os.fsencode(name).decode(errors="backslashreplace")
    return "_".join(unicodedata.normalize("NFC", text).split()) or "_"


def name_files(audio: Sequence[Path], folder: Path) -> list[str]:
    """Ids are the files' names, with their folders in front if any name occurs twice."""
    if max(Counter(file.stem for file in audio).values(), default=0) < 2:
        return [as_id(file.stem) for file in audio]
    root = os.path.commonpath([folder, *audio])
    return [as_id("-".join([*file.parent.relative_to(root).parts, file.stem])) for file in audio]


def speakers_by_folder(files: Mapping[str, Path]) -> dict[str, str]:
    """The speaker is the first level of folders at which the files part, if there is one."""
    if not files:
        return {}
    root = Path(os.path.commonpath(list({file.parent for file in files.values()})))
    return {
        name: as_id(file.relative_to(root).parts[0])
        for name, file in files.items()
        if file.parent != root
    }


def find_audio(folder: Path) -> tuple[dict[str, Recording], dict[str, str]]:
    """Each audio file below a folder, and its speaker, by id. With none known, that is the id."""
    folder = Path(folder).absolute()
    audio, files = audio_among(walk(folder)), dict[str, Path]()
    for name, file in sorted(zip(name_files(audio, folder), audio, strict=True)):
        if files.setdefault(name, file) != file:
            raise DataError(f'{file}: the id "{name}" is used twice; see {files[name]}')
    speakers = {name: name for name in files} | speakers_by_folder(files)
    return {name: Recording(file) for name, file in files.items()}, speakers
