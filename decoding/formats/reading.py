"""Reading a system's output, from a file or a folder, in whatever format it is."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

from decoding.formats.item import Item
from decoding.formats.recognisers.detection import holds_prose
from decoding.formats.registry import Format, detect_format
from decoding.formats.source import Source
from decoding.formats.symbols import is_empty
from decoding.runtime.errors import DataError, UsageError, warn_about
from decoding.runtime.files import StrPath
from decoding.text.hypothesis import Hypothesis

if TYPE_CHECKING:
    from decoding.lattices.ctc_search import WordModel
    from decoding.lattices.lattice import Lattice

_EXTRAS = frozenset(
    {"words.txt", "num_jobs", "frame_shift", "frame_subsampling_factor"}
    | {"vocab.json", "tokens.txt", "vocab.txt"}
)
# Whisper writes each result in several formats side by side, and its JSON holds the most.
_RANKS = {"text": 1, "prose": 1.2, "subtitles": 1.5}


@dataclass(frozen=True, slots=True)
class Content:
    """What a file or folder holds for each utterance, and the format of its first file."""

    path: Path
    format: Format
    items: Mapping[str, Item]

    def lattices(self) -> Mapping[str, "Lattice"]:
        """Each item as a lattice."""
        if not isinstance(self.items, dict):
            return cast("Mapping[str, Lattice]", self.items)
        lattices = {}
        for key, item in self.items.items():
            try:
                lattices[key] = _as_lattice(item)
            except DataError as error:
                raise DataError(f"{self.path}: utterance {key}: {error}") from None
        return lattices

    def hypotheses(self, scales: Mapping[str, float] | None = None) -> dict[str, Hypothesis]:
        """Each item as a hypothesis. A lattice gives its best path, under any scales given."""
        return {key: as_hypothesis(item, scales) for key, item in self.items.items()}


def read_system(
    path: StrPath,
    *,
    words: StrPath | None = None,
    frame_shift: float | None = None,
    lm: "WordModel | None" = None,
    encoding: str | None = None,
) -> Mapping[str, "Lattice"]:
    """Read any recogniser's output as a lattice for each utterance.

    Args:
        path: A file or a folder of files. The format is found from the content. One of our own
            archives is read lazily.
        words: The symbol table of Kaldi lattices; by default, a ``words.txt`` beside them. For CTC
            matrices, the vocabulary; by default, a ``vocab.json`` or ``tokens.txt`` beside them.
        frame_shift: Seconds in a frame. By default 0.01 for Kaldi lattices (chain models have 0.03)
            and 0.02 for CTC matrices.
        lm: A language model for searching CTC matrices, as `hmm.read_arpa` gives.
        encoding: That of text which is neither UTF-8 nor marked by a byte-order mark.
    """
    content = read_content(path, words=words, frame_shift=frame_shift, lm=lm, encoding=encoding)
    return content.lattices()


def read_transcripts(path: StrPath, *, encoding: str | None = None) -> dict[str, tuple[str, ...]]:
    """Read the words of each utterance from any format. A lattice gives its best path."""
    hypotheses = read_content(path, encoding=encoding).hypotheses()
    return {key: hypothesis.words for key, hypothesis in hypotheses.items()}


def read_content(
    path: StrPath,
    *,
    words: StrPath | None = None,
    frame_shift: float | None = None,
    lm: "WordModel | None" = None,
    encoding: str | None = None,
    as_reference: bool = False,
) -> Content:
    """Read a file or a folder, leaving transcripts as they are. See `read_system`."""
    open_file = partial(
        Source,
        words=words,
        frame_shift=frame_shift,
        lm=lm,
        encoding=encoding,
        as_reference=as_reference,
    )
    if Path(path).is_dir() and holds_prose(Path(path), open_file):
        open_file = partial(open_file, among_prose=True)
    files = _folder_files(Path(path), open_file) if Path(path).is_dir() else [Path(path)]
    items: dict[str, Item] = {}
    origin: dict[str, Path] = {}
    formats = []
    for file in files:
        source = open_file(file)
        formats.append(detect_format(source))
        found = formats[-1].read(source)
        if isinstance(found, Mapping) and len(files) == 1:
            return Content(Path(path), formats[0], found)
        for key, item in found.items() if isinstance(found, Mapping) else found:
            if key in items:
                other = f" (also in {origin[key]})" if origin[key] != file else ""
                raise DataError(f"{file}: the utterance id {key} is used twice{other}")
            items[key], origin[key] = item, file
    if not items:
        raise DataError(f"{path}: holds no utterances")
    return Content(Path(path), formats[0], items)


def as_hypothesis(item: Item, scales: Mapping[str, float] | None = None) -> Hypothesis:
    """A hypothesis as it is, or a lattice's best path."""
    if isinstance(item, Hypothesis):
        return item
    from decoding.lattices.paths import best_path

    return best_path(item.with_scales(None, **scales) if scales else item)


def _as_lattice(item: Item) -> "Lattice":
    from decoding.lattices.lattice import Lattice

    if not isinstance(item, Hypothesis):
        return item
    words = tuple("" if is_empty(word) else word for word in item.words)
    if item.times and not any(words):
        return Lattice.from_words(())
    return Lattice.from_words(replace(item, words=words))


def _folder_files(folder: Path, open_file: Callable[[Path], Source]) -> list[Path]:
    """The files that hold a folder's output: its lattices, else its transcripts.

    Sub-folders are searched only if the folder itself has nothing but plain text, since a Kaldi
    decoding folder keeps logs and scoring files in them.
    """
    if (folder / "text").is_file() and any((folder / n).is_file() for n in ("wav.scp", "utt2spk")):
        return [folder / "text"]  # a Kaldi data folder
    for pattern in ("*", "**/*"):
        ranks = dict(_ranked(folder, pattern, open_file))
        best = max(ranks.values(), default=0)
        if best > 1:
            break
    if not ranks:
        raise DataError(f"{folder}: the folder holds no files to read")
    kept = {file for file, rank in ranks.items() if rank == best}
    stems = {file.with_suffix("") for file in kept}
    kept -= {file for file in kept if file.suffix == ".srt" and file.with_suffix(".vtt") in kept}
    left = [str(file.relative_to(folder)) for file in ranks if file.with_suffix("") not in stems]
    warn_about(f"{folder}: files left out, as they are not like the others", left)
    return sorted(kept)


def _ranked(
    folder: Path, pattern: str, open_file: Callable[[Path], Source]
) -> Iterator[tuple[Path, float]]:
    for file in sorted(folder.glob(pattern)):
        hidden = any(part.startswith(".") for part in file.relative_to(folder).parts)
        if hidden or file.is_dir() or file.name in _EXTRAS:
            continue
        source = open_file(file)
        try:
            format = detect_format(source)
        except DataError:
            yield file, 0
        else:
            yield file, 3 if format.holds_lattices else _RANKS.get(format.name, 2)


def refuse_writing_inside(output: StrPath | None, *inputs: StrPath | None) -> None:
    """Raise a `UsageError` if `output` would replace a file in a folder that is an input."""
    if output is None or not Path(output).exists():
        return
    for folder in inputs:
        if folder is not None and Path(folder).resolve() in Path(output).resolve().parents:
            raise UsageError(f"{output}: the output would overwrite a file of the input {folder}")
