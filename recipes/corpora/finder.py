"""Finding the audio files that a list of utterances names."""

from collections import defaultdict
from functools import cached_property
from pathlib import Path, PurePosixPath

from hmm.features.audio_files import as_id, audio_among, is_audio_name, walk
from hmm.features.formats.paths import find_listed, is_file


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
