"""Features spread over files: Kaldi's scp, HTK's script files, and folders of HTK files."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from decoding.runtime.errors import DataError, warn_about
from decoding.runtime.files import read_text
from hmm.features.formats.htk import HtkFile, find_htk_header
from hmm.features.formats.kaldi import Ark
from hmm.features.formats.paths import find_listed, is_file
from hmm.features.formats.source import Entry, Source

_TEN_MS = 100_000
_N = r"(\d{1,18})"
# Both tools' ranges include their last frame.
_KALDI_TARGET = re.compile(rf"(.+?)(?::{_N})?(?:\[(?:{_N}:{_N}|:)(?:,(?:{_N}:{_N}|:))?\])?")
_HTK_LINE = re.compile(rf"(?:([^\s=]+)=)?(.+?)(?:\[{_N},{_N}\])?")
#: Kaldi lets a range end this many frames late, as segment times are rounded.
_SLACK = 3

_Range = tuple[str | None, str | None]


@dataclass(frozen=True)
class Listed:
    """One utterance of a list: where it was named, its file, and its part of that file."""

    place: str
    name: str
    path: Path
    offset: int | None = None
    rows: _Range = (None, None)
    columns: _Range = (None, None)


def parse_line(place: str, line: str, folder: Path) -> Listed:
    """Read ``id file[:offset][rows,columns]``, or HTK's ``[id=]file[first,last]``."""
    if line.endswith("|"):
        raise DataError(f"{place}: this entry is a command, and commands are never run")
    htk = _HTK_LINE.fullmatch(line)
    assert htk
    path, fields = find_listed(htk[2], folder), line.split(maxsplit=1)
    if len(fields) == 1 or is_file(path):
        return Listed(place, Path(htk[1] or path).stem, path, rows=(htk[3], htk[4]))
    kaldi = _KALDI_TARGET.fullmatch(fields[1])
    assert kaldi
    path, offset = find_listed(kaldi[1], folder), int(kaldi[2]) if kaldi[2] else None
    return Listed(place, fields[0], path, offset, (kaldi[3], kaldi[4]), (kaldi[5], kaldi[6]))


def read_list(path: Path, encoding: str | None) -> Source:
    """Index the matrices that a Kaldi scp or an HTK script file names."""
    lines = enumerate(read_text(path, encoding).replace("\ufeff", "").split("\n"), 1)
    listed = [
        parse_line(f"{path}:{number}", line.strip(), path.parent)
        for number, line in lines
        if line.strip()
    ]
    # Kaldi writes absolute paths, which no longer hold once the folder has been copied.
    arks = dict.fromkeys(item.path for item in listed if item.offset is not None)
    names = Counter(ark.name for ark in arks)
    moved = {
        ark: path.with_name(ark.name)
        for ark in arks
        if not is_file(ark) and names[ark.name] == 1 and is_file(path.parent / ark.name)
    }
    warn_about(f"{path}: archives not found, and read from beside the list", [*map(str, moved)])
    return read_listed(replace(item, path=moved.get(item.path, item.path)) for item in listed)


def read_listed(listed: Iterable[Listed]) -> Source:
    """Index each listed matrix."""
    source = Source("Kaldi scp")
    arks: dict[Path, Ark] = {}
    headers: dict[str, HtkFile] = {}
    for item in listed:
        if not is_file(item.path):
            raise DataError(
                f"{item.place}: {item.path}: no such file (tried from the list's folder, "
                "then from the working directory)"
            )
        if item.offset is None and (header := find_htk_header(item.path)):
            entry, headers[item.name] = header.entry(), header
        else:
            if item.path not in arks:
                arks[item.path] = Ark(item.path)
            try:
                entry = arks[item.path].entry(item.offset or 0, item.name)
            except DataError as error:
                hint = "" if item.offset else "; if it is an HTK file, it is cut short"
                raise DataError(f"{item.place}: {error}{hint}") from None
        source.add(item.place, item.name, _part(entry, item))
        source.files.add(item.path)
    if headers:
        source.layout = "HTK"
        orders = {header.deltas for header in headers.values()}
        source.deltas = orders.pop() if len(orders) == 1 else 0
        other = [name for name, header in headers.items() if header.period != _TEN_MS]
        warn_about("HTK files whose frames are not 10 ms apart, so word times will be wrong", other)
    return source


def _part(entry: Entry, item: Listed) -> Entry:
    if item.rows == item.columns == (None, None):
        return entry
    rows = _slice(item.rows, entry.frames, _SLACK, item.place)
    columns = _slice(item.columns, entry.dim, 0, item.place)
    return Entry(
        rows.stop - rows.start, columns.stop - columns.start, lambda: entry.read()[rows, columns]
    )


def _slice(bounds: _Range, size: int, slack: int, place: str) -> slice:
    if bounds[0] is None or bounds[1] is None:
        return slice(0, size)
    first, last = int(bounds[0]), int(bounds[1])
    if not first <= last < size + slack or first >= size:
        raise DataError(f"{place}: the range {first} to {last} is not within 0 to {size - 1}")
    return slice(first, min(last + 1, size))
