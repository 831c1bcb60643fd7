"""Which of a folder's files hold its output."""

from collections.abc import Callable, Iterator
from pathlib import Path

from decoding.formats.registry import Format, detect_format
from decoding.formats.source import Source
from decoding.formats.spoken.stretches import id_of_file
from decoding.runtime.errors import DataError, warn_about

_EXTRAS = frozenset(
    {"words.txt", "num_jobs", "frame_shift", "frame_subsampling_factor"}
    | {"vocab.json", "tokens.txt", "vocab.txt", "added_tokens.json", "tokenizer.vocab"}
)
# Whisper writes each result in several formats side by side, and its JSON holds the most. A list
# of Kaldi's archives would only repeat those beside it.
_RANKS = {"text": 1, "lines": 1, "prose": 1.2, "bare-table": 1.1, "table": 1.3}
_RANKS |= {"timed-lines": 1.4, "subtitles": 1.5, "kaldi-scp": 0.5}
_LATTICES = 3


def folder_files(folder: Path, open_file: Callable[[Path], Source]) -> dict[Path, Format | None]:
    """The files that hold a folder's output: its lattices, else its transcripts.

    A file of lattices comes with its format, which need not be found again.
    Sub-folders are searched only if the folder itself has nothing but plain text, since a Kaldi
    decoding folder keeps logs and scoring files in them.
    """
    if (folder / "text").is_file() and any((folder / n).is_file() for n in ("wav.scp", "utt2spk")):
        return {folder / "text": None}  # a Kaldi data folder
    for pattern in ("*", "**/*"):
        formats = dict(_formats(folder, pattern, open_file))
        ranks = {file: _rank(format) for file, format in formats.items()}
        best = max(ranks.values(), default=0)
        if best > _RANKS["bare-table"]:
            break
    if not ranks:
        raise DataError(f"{folder}: the folder holds no files to read")
    if best == _RANKS["table"]:  # one table among many transcripts is their index
        prose = {_stem(file) for file, rank in ranks.items() if rank == _RANKS["prose"]}
        if prose and not any(_stem(file) in prose for file in ranks if ranks[file] == best):
            best = _RANKS["prose"]
    kept = {file for file, rank in ranks.items() if rank == best}
    kept -= {file for file in kept if file.suffix == ".srt" and file.with_suffix(".vtt") in kept}
    stems = set(map(_stem, kept))
    left = [str(file.relative_to(folder)) for file in ranks if _stem(file) not in stems]
    warn_about(f"{folder}: files left out, as they are not like the others", left)
    return {file: formats[file] if best == _LATTICES else None for file in sorted(kept)}


def _rank(format: Format | None) -> float:
    if format is None:
        return 0
    return _RANKS.get(format.name, _LATTICES if format.holds_lattices else 2)


def _stem(file: Path) -> Path:
    name = id_of_file(file.name)
    return file.parent / (name if name != file.name else file.stem)


def _formats(
    folder: Path, pattern: str, open_file: Callable[[Path], Source]
) -> Iterator[tuple[Path, Format | None]]:
    for file in sorted(folder.glob(pattern)):
        hidden = any(part.startswith(".") for part in file.relative_to(folder).parts)
        if hidden or file.is_dir() or file.name in _EXTRAS:
            continue
        try:
            yield file, detect_format(open_file(file))
        except DataError:
            yield file, None
