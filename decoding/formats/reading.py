"""Reading a system's output, from a file or a folder, in whatever format it is."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from decoding.formats.content import Content
from decoding.formats.folders import folder_files
from decoding.formats.item import Item, Part, Parts
from decoding.formats.notes import meant_ids
from decoding.formats.registry import Format, detect_format, input_format
from decoding.formats.source import FileError, Source, settle_faults
from decoding.formats.tables.names import parse_columns
from decoding.formats.transcripts.plain import Ids, evidence, holds_prose
from decoding.runtime.errors import DataError, UsageError, name_some
from decoding.runtime.files import StrPath
from decoding.text.ids import LineId

if TYPE_CHECKING:
    from decoding.lattices.ctc_search import WordModel
    from decoding.lattices.lattice import Lattice


def read_system(
    path: StrPath,
    *,
    words: StrPath | None = None,
    frame_shift: float | None = None,
    lm: "WordModel | None" = None,
    encoding: str | None = None,
    format: str | None = None,
    columns: str | None = None,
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
        format: The format's name, such as "text", "lines" or "csv", in place of finding it.
        columns: The roles of a table's columns or of JSON's fields: ``"id=path,text=sentence"``.
    """
    options: dict[str, Any] = {"words": words, "frame_shift": frame_shift, "lm": lm}
    return read_content(
        path, encoding=encoding, format=format, columns=columns, **options
    ).lattices()


def read_systems(
    path: StrPath,
    *,
    encoding: str | None = None,
    format: str | None = None,
    columns: str | None = None,
) -> dict[str, Mapping[str, "Lattice"]]:
    """Read a table that holds several systems, by name. Any other file gives one, named "".

    Each column of hypotheses is a system, and so is each source of a long table of (utterance,
    text, source). Where the sources are many, as a crowd's workers are, system "k" is each
    utterance's k-th row, and its attribute ``sources`` says who wrote that.
    """
    contents = read_contents(path, encoding=encoding, format=format, columns=columns)
    return {content.part: alone(content).lattices() for content in contents}


def read_transcripts(
    path: StrPath,
    *,
    encoding: str | None = None,
    format: str | None = None,
    columns: str | None = None,
) -> dict[str, tuple[str, ...]]:
    """Read the words of each utterance from any format. A lattice gives its best path."""
    content = read_content(path, encoding=encoding, format=format, columns=columns)
    return {key: hypothesis.words for key, hypothesis in content.hypotheses().items()}


def read_content(path: StrPath, **options: Any) -> Content:
    """Read one system on its own, leaving transcripts as they are. See `read_contents`."""
    return alone(only_one(read_contents(path, **options), options.get("as_reference", False)))


def only_one(contents: list[Content], as_reference: bool = False) -> Content:
    """The system of a file that must hold no more."""
    if len(contents) > 1:
        names, option = [c.part for c in contents], "--ref-columns" if as_reference else "--columns"
        raise DataError(
            f"{contents[0].path}: holds several systems ({name_some(names)}), where one is "
            f"wanted; choose with {option} system={names[0]}"
        )
    return contents[0]


def alone(content: Content) -> Content:
    """With no other file to ask, first words that may be ids are ids, and last blank lines idle."""
    if content.undecided is not None and content.format.name == "lines":
        items = content.hypotheses()
        while len(items) > 1 and not items[last := next(reversed(items))].words:
            del items[last]
        return replace(content, items=items)
    if content.undecided is not None and content.format.name == "text":
        content.undecided.warn(
            f'read as Kaldi transcripts, though ids such as "{next(iter(content.items))}" look '
            "like words; for one sentence a line, give --input-format lines (or text, for ids)"
        )
    return content


def read_contents(
    path: StrPath,
    *,
    words: StrPath | None = None,
    frame_shift: float | None = None,
    lm: "WordModel | None" = None,
    encoding: str | None = None,
    format: str | None = None,
    columns: str | None = None,
    as_reference: bool = False,
) -> list[Content]:
    """Read every system in a file or a folder. See `read_system` for the options."""
    stated = input_format(format)
    open_file = partial(
        Source,
        words=words,
        frame_shift=frame_shift,
        lm=lm,
        encoding=encoding,
        columns=parse_columns(columns, "--ref-columns" if as_reference else "--columns"),
        as_reference=as_reference,
    )
    if not Path(path).is_dir():
        return read_source(open_file(path), stated)
    if holds_prose(Path(path), open_file):
        open_file = partial(open_file, among_prose=True)
    files = folder_files(Path(path), open_file)
    return _gathered(
        Path(path), list(files), lambda file: read_source(open_file(file), stated or files[file])
    )


def read_source(source: Source, stated: Format | None = None) -> list[Content]:
    """The systems in one file, in the format that is stated or else found."""
    format = stated or detect_format(source)
    source.title, source.details, source.records, source.numbered_by = "", [], 0, ""
    found = format.read(source)
    if isinstance(found, Mapping):
        return [Content(source.path, format, found, format.title)]
    parts = found if isinstance(found, Parts) else [Part("", _by_id(found, source, format))]
    if (name := source.columns.get("system")) and len(parts) > 1:
        known = [part.name for part in parts]
        if name not in known:
            raise DataError(f'{source.path}: has no system "{name}"; it has {name_some(known)}')
        parts = [parts[known.index(name)]]
    if not any(part.items for part in parts):
        raise DataError(f"{source.path}: holds no utterances")
    is_plain = stated is None and format.name in ("text", "lines", "prose")
    is_open = is_plain and not source.among_prose and evidence(source) is not Ids.PRESENT
    details = "; ".join(filter(None, source.details))
    how = (source.title or format.title) + (f" ({details})" if details else "")
    undecided, numbered = source if is_open else None, source if source.numbered_by else None
    return [
        Content(source.path, format, part.items, how, part.name, part.sources, undecided, numbered)
        for part in parts
    ]


def _by_id(found: Iterable[tuple[str, Item]], source: Source, format: Format) -> dict[str, Item]:
    items: dict[str, Item] = {}
    meant = meant_ids(source) if format.comment else {}
    for key, item in found:
        if (key := meant.get(key, key)) in items:
            raise DataError(f"{source.path}: the utterance id {key} is used twice")
        items[key] = item
    return items


def _gathered(
    folder: Path, files: list[Path], read: Callable[[Path], list[Content]]
) -> list[Content]:
    """Join the files' utterances, system by system. A bad file is skipped if most are sound."""
    found: dict[str, list[Content]] = {}
    faults = []
    for file in files:
        try:
            for content in read(file):
                found.setdefault(content.part, []).append(content)
        except FileError:
            raise
        except DataError as error:
            faults.append(error)
    # A Kaldi archive holds many utterances, so losing one is no small matter.
    if faults and any(len(c.items) > 1 for own in found.values() for c in own):
        raise faults[0]
    settle_faults(faults, len(files), folder)
    return [_joined(folder, own) for own in found.values()]


def _joined(folder: Path, contents: list[Content]) -> Content:
    first = contents[0]
    if len(contents) == 1:
        return Content(folder, first.format, first.items, first.how, first.part, first.sources)
    items: dict[str, Item] = {}
    origin: dict[str, Path] = {}
    for content in contents:
        for key, item in content.items.items():
            if isinstance(key, LineId):
                key = f"{content.path.stem}-{key}"
            if key in items:
                raise DataError(
                    f"{content.path}: the utterance id {key} is used twice (also in {origin[key]})"
                )
            items[key], origin[key] = item, content.path
    sources = {key: name for c in contents for key, name in (c.sources or {}).items()}
    how = f"{len(contents)} files of {first.how}"
    return Content(folder, first.format, items, how, first.part, sources or None)


def refuse_writing_inside(output: StrPath | None, *inputs: StrPath | None) -> None:
    """Raise a `UsageError` if `output` would replace a file in a folder that is an input."""
    if output is None or not Path(output).exists():
        return
    for folder in inputs:
        if folder is not None and Path(folder).resolve() in Path(output).resolve().parents:
            raise UsageError(f"{output}: the output would overwrite a file of the input {folder}")
