"""The SphinxTrain layout: etc/NAME_train.fileids and .transcription, with audio under wav/."""

import os
import re
from pathlib import Path, PurePosixPath

from hmm.features.audio import Recording
from hmm.features.audio_files import AUDIO_SUFFIXES
from recipes.corpora.corpus import Subset
from recipes.corpora.tables import TableReader

SUFFIXES = (".fileids", ".transcription")
_LINE = re.compile(r"(.*)\(([^()]+)\)")
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")


def find_sphinx_lists(folder: Path) -> list[Path]:
    """The .fileids files of a Sphinx corpus; none for any other folder."""
    return sorted(path for path in folder.glob("etc/*.fileids") if path.name[0] != ".")


def read_sphinx_list(path: Path, reader: TableReader) -> Subset:
    """Read the subset that a .fileids or .transcription file stands for.

    An utterance's id is its file's name, and its speaker is its file's folder.
    """
    listed = [
        (place, PurePosixPath(line.replace("\\", "/")))
        for place, line in reader.lines(path.with_suffix(".fileids"))
    ]
    files: dict[str, tuple[str, str]] = {}
    for place, file in listed:
        reader.put(files, file.name, place, str(file))
    audio = path.absolute().parent.parent / "wav"
    recordings = {name: Recording(_audio_file(audio / file)) for name, (_, file) in files.items()}
    speakers = {file.name: file.parent.name for _, file in listed if file.parent.name}
    transcription = path.with_suffix(".transcription")
    transcripts = _read_transcription(transcription, reader) if transcription.exists() else {}
    return reader.subset(recordings, transcripts, speakers)


def _read_transcription(path: Path, reader: TableReader) -> dict[str, tuple[str, ...]]:
    fillers = {"<s>", "</s>", "<sil>"}
    for filler in path.parent.glob("[!.]*.filler"):
        fillers.update(line.split()[0] for _, line in reader.lines(filler))
    rows: dict[str, tuple[str, str]] = {}
    for place, line in reader.lines(path):
        if found := _LINE.fullmatch(line):
            reader.put(rows, found[2].strip().rpartition("/")[2], place, found[1])
        else:
            reader.faults.append(f"{place}: the line has no id at its end; expected: words (id)")
    return {
        name: tuple(_VARIANT.sub("", word) for word in words.split() if word not in fillers)
        for name, (_, words) in rows.items()
    }


def _audio_file(stem: Path) -> Path:
    names = [f"{stem}{suffix}" for suffix in AUDIO_SUFFIXES]
    names += [f"{stem}{suffix.upper()}" for suffix in AUDIO_SUFFIXES]
    return Path(next(filter(os.path.isfile, names), names[0]))
