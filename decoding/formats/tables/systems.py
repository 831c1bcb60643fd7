"""From a table's rows to its systems: one, one for each column of text, or one for each source."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from decoding.formats.item import Item, Part, Parts
from decoding.formats.source import Source
from decoding.formats.spoken.fields import any_text, id_of, probability, seconds
from decoding.formats.spoken.speakers import JOINER, without_tags
from decoding.formats.spoken.stretches import (
    Stretch,
    hypothesis_of,
    id_of_file,
    in_seconds,
    with_words_whole,
)
from decoding.formats.tables import names
from decoding.formats.tables.columns import Columns, Row, Table, is_word_list
from decoding.formats.transcripts.lines import spoken
from decoding.runtime.errors import DataError, warn_about
from decoding.runtime.files import tidy_text
from decoding.text.hypothesis import Hypothesis
from decoding.text.ids import FileId, LineId

#: What spreadsheets and pandas put in a cell that has lost its text.
NO_VALUE = frozenset({"NaN", "#N/A", "#NAME?", "#VALUE!", "#REF!", "<NA>"})
#: A source with this share of the utterances is a system; a crowd's workers have far fewer.
_COVERAGE = 0.8

#: Makes a row's item from its column of text, or gives None to have that read as plain text.
RowReader = Callable[[Row, str], "Item | None"]


class _Entry(NamedTuple):
    line: int
    key: str
    source: str
    stretch: Stretch
    item: "Item | None"


def systems_of(table: Table, columns: Columns, read: RowReader | None = None) -> Parts:
    """Each system's utterances. Rows with times that share an id are one recording."""
    source, parts = table.source, Parts()
    keys = _keys(table, columns, by_name=read is not None)
    used = {"id": columns.id if type(keys[0]) not in (FileId, LineId) else None}
    used["text"] = "+".join(columns.texts)
    for text in columns.texts or ("",):
        entries = _entries(table, columns, keys, text, read)
        groups = _by_source(entries, source) if columns.source else {"": entries}
        used["source"] = columns.source if len(groups) > 1 else None
        for name, own in groups.items():
            label = ":".join(filter(None, (text if columns.texts[1:] else "", name)))
            by_place = name.isdecimal() and any(entry.source != name for entry in own)
            workers = {entry.key: entry.source for entry in own} if by_place else None
            parts.append(Part(label, _items(own, columns, table), workers))
    source.details += [",".join(f"{role}={name}" for role, name in used.items() if name)]
    return parts


def _keys(table: Table, columns: Columns, *, by_name: bool) -> list[str]:
    """Each row's id, or "". With `by_name`, an audio file's is its name, as in NeMo."""
    keys = [id_of(row.get(columns.id or "")) for _, row in table.rows]
    if "id" not in table.source.columns and _is_one_recording(table, columns, keys):
        table.source.numbered_by = columns.id or ""
        return [FileId(id_of_file(table.source.path.name))] * len(keys)
    if columns.id is None:
        return [LineId(number) for number in range(1, len(keys) + 1)]
    if by_name and not all(keys):  # JSON's records need not all have the same fields
        audio = [name for name in table.names if names.plain(name) in names.AUDIO]
        named = [id_of_file(any_text(row, *audio)).strip() for _, row in table.rows]
        keys = [key or name for key, name in zip(keys, named, strict=True)]
    if by_name and names.plain(columns.id) in names.AUDIO:
        short = [id_of_file(key).strip() for key in keys]
        return short if len(set(short)) == len(set(keys)) else keys
    return keys


def _is_one_recording(table: Table, columns: Columns, keys: list[str]) -> bool:
    """Whether the rows are segments, with no ids or with only their numbers."""
    if not (columns.begin and (columns.end or columns.duration or columns.id is None)):
        return False
    if columns.id is None:
        return True
    keys = list(filter(None, keys))
    numbers = sorted(int(key) for key in keys if key.isdecimal() and len(key) < 9)
    is_counted = len(set(numbers)) == len(keys) > 0 and numbers[0] <= 1
    others = {names.plain(name) for name in table.names} & {*names.AUDIO, *names.RECORDING}
    if not is_counted or others or names.plain(columns.id) in names.RECORDING:
        return False
    begins = [seconds(row.get(columns.begin)) for _, row in table.rows]
    return len(set(begins)) > len(begins) / 2  # separate utterances would all begin at 0


def _entries(
    table: Table, columns: Columns, keys: list[str], text: str, read: RowReader | None
) -> list[_Entry]:
    source, entries, empty = table.source, [], []
    for key, (line, row) in zip(keys, table.rows, strict=True):
        if not key:
            source.skip(source.error(line, f'found no "{columns.id}"'))
            continue
        with source.skipping(key, line):
            item, cell = read(row, text) if read else None, row.get(text)
            if item is None and text not in row:
                raise DataError(f'found no words; expected a field "{text or "text"}"')
            if item is not None:
                cell = ""
            elif cell is None or cell != cell or (isinstance(cell, str) and cell in NO_VALUE):
                empty.append(key)
                cell = ""
            elif is_word_list(cell) or type(cell) in (int, float):
                cell = " ".join(cell) if isinstance(cell, list) else str(cell)
            elif not isinstance(cell, str):
                raise DataError(f'"{text}" is {json.dumps(cell)[:40]}; expected text')
            begin = end = None
            if columns.begin:
                begin, end, length = (
                    seconds(row.get(name or ""), source, most=1000)
                    for name in (columns.begin, columns.end, columns.duration)
                )
                end = begin + length if end is None and begin is not None and length else end
            sure = probability(row.get(columns.confidence or ""))
            worker = str(row.get(columns.source or "") or "").strip()
            entries.append(_Entry(line, key, worker, Stretch(cell, begin, end, sure), item))
    source.settle(max(source.records, len(keys)))
    warn_about(f'{source.path}: utterances with no value for "{text}", read as empty', empty)
    return entries


def _by_source(entries: list[_Entry], source: Source) -> dict[str, list[_Entry]]:
    """A long table's systems: its sources if they are few, else each utterance's k-th row."""
    pairs = {(entry.key, entry.source) for entry in entries}
    depth, sizes = Counter(key for key, _ in pairs), Counter(name for _, name in pairs)
    if max(depth.values(), default=0) <= 1:
        return {"": entries}
    said = [name for name in sizes if names.text_role(name) == "reference"]
    if len(said) == 1:
        own = [entry for entry in entries if (entry.source in said) == source.as_reference]
        return _by_source(own, source)
    if source.as_reference and len({(e.key, e.stretch) for e in entries}) == len(depth):
        return {"": list({entry.key: entry for entry in entries}.values())}  # said on every row
    is_few = len(sizes) == max(depth.values()) or len(pairs) >= _COVERAGE * len(sizes) * len(depth)
    groups: dict[str, list[_Entry]] = defaultdict(list)
    seen: Counter[str] = Counter()
    for entry in entries:
        seen[entry.key] += 1
        groups[entry.source or "unnamed" if is_few else str(seen[entry.key])].append(entry)
    # By name, so that tuned weights fit another table of the same sources in any order of rows.
    return dict(sorted(groups.items())) if is_few else groups


def _items(entries: list[_Entry], columns: Columns, table: Table) -> dict[str, Item]:
    source, groups = table.source, defaultdict[str, list[_Entry]](list)
    for entry in entries:
        groups[entry.key].append(entry)
    is_recording = names.plain(columns.id or "") in names.RECORDING
    # An utterance's own start and end are on its recording's clock, which its words' are not.
    placed = is_recording or len(groups) < len(entries) or isinstance(entries[0].key, FileId)
    items: dict[str, Item] = {}
    for key, own in groups.items():
        first = own[0]
        spans = {(entry.stretch.begin, entry.stretch.end) for entry in own}
        if len(own) > 1 and len(spans) == 1 and not is_recording:
            raise source.error(
                own[1].line,
                f"the utterance id {key} is used twice (also on line {first.line}); if a column "
                f"says who wrote each row, name it with {table.option} source=NAME",
            )
        has_offset = columns.begin == "offset" and first.stretch.begin
        if (placed and columns.begin) or has_offset or len(own) > 1:
            with source.utterance(key):
                items[key] = _joined(own, columns, source)
        elif first.item is not None:
            items[key] = first.item
        else:
            text = without_tags(tidy_text(first.stretch.text), source)
            items[key] = spoken(text.replace(JOINER, "").split())
    return items


def _joined(entries: list[_Entry], columns: Columns, source: Source) -> Item:
    stretches = [entry.stretch for entry in entries]
    in_milliseconds = "ms" in str(columns.begin).lower() or None
    timed = list(zip(in_seconds(stretches, source, in_milliseconds), entries, strict=True))
    if columns.begin == "offset":  # NeMo leaves out an offset of 0
        timed = [(s if s.begin else s._replace(begin=0.0), entry) for s, entry in timed]
    begins = [stretch.begin for stretch, _ in timed if stretch.begin is not None]
    if len(begins) == len(timed) and any(a > b for a, b in pairwise(begins)):
        timed.sort(key=lambda pair: pair[0].begin or 0.0)
    if all(entry.item is None for entry in entries):
        return hypothesis_of(with_words_whole([stretch for stretch, _ in timed]), source)
    from decoding.formats.segments import concatenate, placed
    from decoding.lattices.lattice import Lattice

    lattices = []
    for stretch, entry in timed:
        item = Hypothesis(tuple(stretch.text.split())) if entry.item is None else entry.item
        lattice = item if isinstance(item, Lattice) else Lattice.from_words(item)
        begin = stretch.begin or 0.0
        lattices.append(placed(lattice, begin, stretch.end or begin))
    return concatenate(lattices)
