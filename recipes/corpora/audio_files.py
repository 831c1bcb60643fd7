"""Finding audio files, and naming their utterances and speakers after them."""

import os
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path, PurePosixPath

from hmm.features.formats.paths import find_listed, is_file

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


class AudioFinder:
    """Finds the file that an entry of a list means: a path, a bare file name, or only its stem.

    Lists are often written on another machine, so an entry that leads nowhere is looked for among
    all the audio below `root`. It is taken if just one file ends most like it.
    """

    def __init__(self, root: Path) -> None:
        self.root = root.absolute()

    @cached_property
    def files(self) -> list[Path]:
        """Every file below the root."""
        return list(walk(self.root))

    @cached_property
    def _by_stem(self) -> dict[str, list[Path]]:
        found = defaultdict(list)
        for file in audio_among(self.files):
            found[as_id(file.stem)].append(file)
        return found

    def find(self, entry: str, folder: Path) -> Path | None:
        """The file for an entry of a list that lies in `folder`."""
        if not entry or "\0" in entry:
            return None
        for base in (folder, folder / "clips", self.root, folder.absolute().parent):
            if is_file(path := base / entry):
                return path.absolute()
        if is_file(path := find_listed(entry, folder)):
            return path
        return self.by_name(entry)

    def by_name(self, entry: str) -> Path | None:
        """The one audio file below the root that ends most like `entry`."""
        wanted = PurePosixPath(entry.replace("\\", "/"))
        found = self._by_stem.get(as_id(wanted.stem if is_audio_name(entry) else wanted.name), [])
        if len(found) > 1:
            found = [file for file in found if file.suffix == wanted.suffix] or found
        # Speakers' folders often hold files of the same names, so a namesake may be another's.
        for depth, name in enumerate(reversed(wanted.parent.parts)):
            if len(found) > 1 or (depth == 0 and name in self._folders):
                found = [file for file in found if file.parts[-2 - depth :][0] == name]
        return found[0] if len(found) == 1 else None

    @cached_property
    def _folders(self) -> set[str]:
        return {file.parent.name for files in self._by_stem.values() for file in files}
