"""Writing transcripts and lattices, in the format that the file's extension names."""

import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from decoding.formats.content import as_hypothesis
from decoding.formats.item import Item
from decoding.formats.notes import note
from decoding.formats.registry import Format, detect_format, output_format
from decoding.formats.source import Source, id_from_name
from decoding.formats.symbols import one_field
from decoding.runtime.errors import DataError, UsageError, warn_about
from decoding.runtime.files import StrPath, write_pieces
from decoding.scoring.counts import words_of
from decoding.text.hypothesis import Hypothesis
from decoding.text.ids import ChannelId

if TYPE_CHECKING:
    from decoding.lattices.lattice import Lattice


def write_transcripts(
    path: StrPath | None,
    hypotheses: Mapping[str, Hypothesis | Sequence[str]],
    *,
    format: str | None = None,
) -> None:
    """Write .txt, .trn, .ctm, .jsonl, .csv, .tsv, .srt or .vtt, all or nothing.

    A `path` of None is standard output. Subtitles need word times, and hold one recording: for
    several, `path` is a folder, and `format` is "srt" or "vtt".
    """
    items = (
        (key, value if isinstance(value, Hypothesis) else Hypothesis(tuple(words_of(value))))
        for key, value in hypotheses.items()
    )
    write_items(path, items, output_format(path, format))


def write_lattices(
    path: StrPath,
    lattices: Mapping[str, "Lattice"] | Iterable[tuple[str, "Lattice"]],
    *,
    format: str | None = None,
) -> None:
    """Write lattices as they come, in bounded memory, all or nothing.

    The extension chooses the format: .h5 (our archive, which keeps everything), .slf, .ark (Kaldi
    text) or .mesh; a text format may add .gz. A name without an extension is a folder, with one
    SLF or mesh file for each utterance.
    """
    items = lattices.items() if isinstance(lattices, Mapping) else lattices
    write_items(path, items, output_format(path, format or ("slf" if is_folder(path) else None)))


def is_folder(path: StrPath) -> bool:
    """Whether an output for lattices is meant as a folder."""
    return Path(path).is_dir() or not (Path(path).suffix or Path(path).exists())


def write_items(
    path: StrPath | None, items: Iterable[tuple[str, Item]], format: Format, **options: Any
) -> None:
    """Write lattices or hypotheses, converted to what the format holds."""
    assert format.write is not None
    convert = _as_lattice if format.holds_lattices else as_hypothesis
    items = ((key, convert(item)) for key, item in items)
    if format.name == "archive":
        if path is None or Path(path).suffix == ".gz":
            raise UsageError("a lattice archive needs a file name of its own, such as lattices.h5")
        format.write(path, items)
    elif path is not None and format.name in ("slf", "mesh", "srt", "vtt") and is_folder(path):
        _write_folder(Path(path), items, format)
    elif path is None:
        _print("".join(_pieces(_single(items, format), format, options, may_comment=False)))
    elif format.comment and not format.holds_lattices:
        write_pieces(path, _recognisable(list(_pieces(items, format, options)), format, path))
    else:
        write_pieces(path, _pieces(_single(items, format), format, options))


def _print(text: str) -> None:
    """In UTF-8 whatever the locale, so that a redirected transcript equals a written one."""
    if (stream := getattr(sys.stdout, "buffer", None)) is None:
        sys.stdout.write(text)
        return
    sys.stdout.flush()
    stream.write(text.encode())
    stream.flush()


def _single(items: Iterable[tuple[str, Item]], format: Format) -> Iterable[tuple[str, Item]]:
    if format.name not in ("srt", "vtt"):
        return items
    items = list(items)
    if len(items) > 1:
        raise UsageError(
            f"an {format.name.upper()} file holds one recording, and there are {len(items)}; name "
            f"a folder as the output, with --format {format.name}"
        )
    return items


def _write_folder(folder: Path, items: Iterable[tuple[str, Item]], format: Format) -> None:
    is_subtitles, renamed = not format.holds_lattices, []
    for key, item in items:
        name = "".join(c if c.isalnum() else quote(c, safe=" (),'" * is_subtitles) for c in key)
        name = name.replace(".", "%2E", name.startswith("."))
        if is_subtitles and name != key:
            renamed.append(f"{key} as {name}")
        write_pieces(folder / (name + format.extensions[0]), _pieces([(key, item)], format, {}))
    warn_about("ids that no file name can hold are written otherwise", renamed)


def _pieces(
    items: Iterable[tuple[str, Item]],
    format: Format,
    options: Mapping[str, Any],
    *,
    may_comment: bool = True,
) -> Iterator[str]:
    """The file's text. An id that the format cannot hold is replaced, and kept in a comment."""
    assert format.write is not None
    yield format.opening
    has_comments = bool(format.comment) and (may_comment or format.name != "text")
    used: set[str] = set()
    renamed = []
    for key, item in items:
        name = key
        if (format.comment or format.name == "kaldi") and not _has_columns(key, format):
            name = _plain_id(key, format)
            while name in used:
                name += "_"
            used.add(name)
        if name != key and not has_comments:
            renamed.append(f"{key} as {name}")
        elif name != key or (format.name == "mesh" and id_from_name(key) != key):
            yield note(format.comment, "id", name, key)
        yield format.write(key if name == key else name, item, **options)
    warn_about(f"ids that {format.title} cannot hold are written otherwise", renamed)


def _has_columns(key: str, format: Format) -> bool:
    return format.name == "ctm" and isinstance(key, ChannelId)


def _plain_id(key: str, format: Format) -> str:
    name = re.sub(r"^(;;|#(?!\w)|```)", r"_\1", one_field(key))
    return re.sub(r"[()]", "_", name) if format.name == "trn" else name


def _recognisable(pieces: list[str], format: Format, path: StrPath) -> list[str]:
    """Make sure that the file will be read as what it is: ids may look like words, or like times.

    Kaldi's text says so with a tab after each id, if that is enough, and else a comment does.
    """
    tabbed = [piece if piece[:2] == ";;" else piece.replace(" ", "\t", 1) for piece in pieces]
    for attempt in [pieces, tabbed] if format.name == "text" else [pieces]:
        try:
            if detect_format(Source(path, data="".join(attempt[:1000]).encode())) is format:
                return attempt
        except DataError:
            pass
    return [note(format.comment, "format", format.name), *pieces]


def _as_lattice(item: Item) -> Item:
    from decoding.lattices.lattice import Lattice

    return Lattice.from_words(item) if isinstance(item, Hypothesis) else item
