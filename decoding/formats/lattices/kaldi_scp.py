"""Kaldi's ``lat.scp``: for each utterance, an archive and the byte at which its lattice begins."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from decoding.formats.detection import FST_MAGIC
from decoding.formats.lattices.kaldi_binary import binary_entries
from decoding.formats.lattices.kaldi_graph import KaldiArcs, kaldi_lattices
from decoding.formats.lattices.kaldi_text import text_entries
from decoding.formats.source import Source
from decoding.lattices.lattice import Lattice
from decoding.runtime.errors import DataError

_ENTRY = re.compile(r"(\S+)\s+(.+):(\d{1,18})")
_LONGEST_ID = 4096


def read_scp(source: Source) -> Iterator[tuple[str, Lattice]]:
    return kaldi_lattices(source, _entries(source))


def lists_lattices(source: Source) -> bool:
    """Whether the first entry is a lattice. A list of features looks just the same."""
    if not (found := _ENTRY.fullmatch(" ".join(source.head_rows[0]))):
        return False
    try:
        _id_before(source, _archive(source, found[2], 1), int(found[3]), 1)
    except DataError:
        return False
    return True


def _entries(source: Source) -> Iterator[tuple[str, int | None, KaldiArcs]]:
    wanted: dict[Path, list[tuple[int, str, int]]] = defaultdict(list)
    for line, text in source.lines():
        if not (found := _ENTRY.fullmatch(text)):
            raise source.error(line, "expected: id archive:offset (a command is never run)")
        wanted[_archive(source, found[2], line)].append((line, found[1], int(found[3])))
    entries = []
    for path, own in wanted.items():
        names: dict[str, list[tuple[int, str]]] = defaultdict(list)
        for line, key, offset in own:
            names[_id_before(source, path, offset, line)].append((line, key))
        beside = source.path.parent / "words.txt"
        words = source.words or (beside if beside.is_file() else None)
        archive = Source(path, words=words, encoding=source.encoding)
        read = binary_entries if FST_MAGIC in archive.head[:_LONGEST_ID] else text_entries
        for name, _, arcs in read(archive):
            entries += [(key, line, arcs) for line, key in names.pop(name, [])]
        for (line, key), *_ in names.values():
            raise source.error(line, f"utterance {key}: no lattice begins there in {path}")
    return iter(sorted(entries, key=lambda entry: entry[1]))


def _archive(source: Source, name: str, line: int) -> Path:
    """Kaldi's paths are from the recipe's folder, which may be any folder above the list."""
    folder = source.path.absolute().parent
    places = [folder / name, Path(name), *(up / name for up in folder.parents)]
    for path in (*places, folder / Path(name).name):
        if path.is_file():
            return path
    raise source.error(line, f"this is a Kaldi list of archives, and {name} is not found")


def _id_before(source: Source, path: Path, offset: int, line: int) -> str:
    """The archive's own id for the lattice at `offset`, which the list may have renamed."""
    with path.open("rb") as file:
        file.seek(start := max(offset - _LONGEST_ID, 0))
        before, after = file.read(offset - start), file.read(6)
    is_lattice = FST_MAGIC in after or after.lstrip(b" \r").startswith(b"\n")
    if not (is_lattice and (found := re.search(rb"[^\x00-\x20]+(?= $)", before))):
        raise source.error(line, f"no lattice begins at byte {offset} of {path}")
    return found[0].decode(source.encoding or "utf-8", "replace")
