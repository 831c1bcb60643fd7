"""Finding the files that a list such as wav.scp or feats.scp names."""

import os
import unicodedata
from pathlib import Path


def is_file(path: Path) -> bool:
    """Like `Path.is_file`, but false rather than an error for a name that is too long."""
    return os.path.isfile(path)  # noqa: PTH113


def find_listed(entry: str, folder: Path) -> Path:
    """The file that a list in `folder` means: tried from there, then from the working directory.

    Quotes, Windows separators and decomposed accents are allowed for. If there is no such file,
    the result is the first place that was tried.
    """
    quoted = len(entry) > 2 and entry[0] == entry[-1] and entry[0] in "\"'"
    name = entry[1:-1] if quoted else entry
    for spelling in (name, name.replace("\\", "/"), unicodedata.normalize("NFD", name)):
        for path in (folder / spelling, Path(spelling)):
            if is_file(path):
                return path.absolute()
    return (folder / name).absolute()
