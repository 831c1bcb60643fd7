"""Writing transcripts and lattices, in the format that the file's extension names."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from decoding.formats.item import Item
from decoding.formats.reading import as_hypothesis
from decoding.formats.registry import Format, output_format
from decoding.runtime.errors import UsageError
from decoding.runtime.files import StrPath, write_pieces
from decoding.scoring.counts import words_of
from decoding.text.hypothesis import Hypothesis

if TYPE_CHECKING:
    from decoding.lattices.lattice import Lattice


def write_transcripts(
    path: StrPath | None,
    hypotheses: Mapping[str, Hypothesis | Sequence[str]],
    *,
    format: str | None = None,
) -> None:
    """Write .txt, .trn, .ctm or .jsonl, all or nothing. A `path` of None is standard output."""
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
    elif path is None:
        sys.stdout.writelines([format.write(key, item, **options) for key, item in items])
    elif format.name in ("slf", "mesh") and is_folder(path):
        for key, item in items:
            name = "".join(c if c.isalnum() else quote(c, safe="") for c in key)
            name = name.replace(".", "%2E", name.startswith(".")) + format.extensions[0]
            write_pieces(Path(path) / name, [format.write(key, item)])
    else:
        write_pieces(path, (format.write(key, item, **options) for key, item in items))


def _as_lattice(item: Item) -> Item:
    from decoding.lattices.lattice import Lattice

    return Lattice.from_words(item) if isinstance(item, Hypothesis) else item
