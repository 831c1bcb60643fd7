"""Any JSON: finding its records, and sending each to the reader of its shape."""

import re
from functools import partial
from typing import Any

from decoding.formats.item import Item, Part, Parts
from decoding.formats.recognisers import whisper
from decoding.formats.recognisers.services import Service, in_one_channel, service_of
from decoding.formats.source import Source, parse_json_values
from decoding.formats.spoken.fields import Record, any_text, has_objects, id_of, objects
from decoding.formats.spoken.stretches import hypothesis_of, id_of_file, in_words_of
from decoding.formats.tables import names
from decoding.formats.tables.columns import Table, is_word_list
from decoding.formats.tables.systems import systems_of
from decoding.formats.transcripts.jsonl import nbest_of, transcript_of
from decoding.formats.transcripts.plain import looks_like_id
from decoding.runtime.errors import DataError
from decoding.runtime.files import tidy_text
from decoding.text.ids import FileId, LineId

_Records = list[tuple[int, Record]]
_IDLE_COMMA = re.compile(r'("(?:[^"\\]|\\.)*+"?)|,(?=\s*+(?:[\]}]|$))')
_AUDIO_KEYS = ("audio_filepath", "audio", "file", "path")


def read_json(source: Source) -> Parts:
    try:
        text = source.text
    except DataError:
        # whisper.cpp's "tokens" hold characters cut in two, though its segments' text is whole.
        if b'"tokens"' not in source.head or b'"transcription"' not in source.head:
            raise
        text = tidy_text(b"".join(source.chunks()).decode(errors="replace"))
        parts = _parts(_records(source, text), source)
        if "\ufffd" in str([part.items for part in parts]):
            raise
        return parts
    return _parts(_records(source, text), source)


def _parts(records: _Records, source: Source) -> Parts:
    if not records:
        source.settle(source.records)
        return Parts()
    sample = [record for _, record in records[:50]]
    if service := next(filter(None, map(service_of, sample)), None):
        source.title = f"{service.title} JSON"
        return _one(_responses(records, service, source), source)
    if _are_segments(sample) and "id" not in source.columns:
        source.title, source.numbered_by = "a JSON list of segments", "id" * ("id" in sample[0])
        with source.utterance(_file_id(source)):
            stretches = whisper.of_segments([record for _, record in records], source)
            return _one({_file_id(source): hypothesis_of(stretches, source)}, source)
    if not sample[0].keys() & {"segments", "transcription", "chunks", "audio_filepath"}:
        is_lines = records[0][0] != records[-1][0] or source.suffix == ".jsonl"
        source.title = "JSON Lines" if is_lines else "JSON"
    has_roles = source.columns or {*map(names.text_role, sample[0])} & {"reference", "hypothesis"}
    if len(records) == 1 and whisper.is_result(sample[0]) and not has_roles:
        with source.utterance(key := _own_id(sample[0]) or _file_id(source), records[0][0]):
            stretches = whisper.stretches_of(sample[0], source)
            return _one({key: hypothesis_of(stretches, source)}, source)
    if "session_id" in sample[0] and "words" in sample[0]:
        source.title = "SegLST"
    table = Table(source, records)
    columns = table.choose(needs_text=not any(map(_has_structure, sample)))
    parts = systems_of(table, columns, partial(_item, source=source))
    for part in parts:
        if list(part.items) == ["1"] and isinstance(next(iter(part.items)), LineId):
            part.items[_file_id(source)] = part.items.pop("1")
    return parts


def _one(items: dict[str, Item], source: Source) -> Parts:
    source.settle(source.records)
    return Parts([Part("", items)])


def _records(source: Source, text: str) -> _Records:
    """A value on each line, or else values laid out over many. A list stands for its entries."""
    if "//" in text:
        text = re.sub(r"^[ \t]*//.*", "", text, flags=re.MULTILINE)  # no string spans lines
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    is_whole = [line[0] + line[-1] in ("{}", "[]") for _, line in lines]
    if (
        not lines
        or is_whole[0]
        or (2 * sum(is_whole) >= len(lines) and lines[0][1][-1] not in "[{")
    ):
        pieces = lines
    else:
        pieces = [(lines[0][0], text)]
    values: list[tuple[int, Any]] = []
    for line, piece in pieces:
        try:
            values += [(line, v) for v in _values(piece, f"{source.path}:{line}")]
        except DataError as error:
            source.skip(error)
            source.records += 1
    if len(pieces) == len(values) == 1 and isinstance(values[0][1], dict):
        with source.utterance(None):
            values = [(values[0][0], _unwrapped(values[0][1]))]
    records: _Records = []
    for line, value in values:
        for record in value if isinstance(value, list) else [value]:
            source.records += 1
            if isinstance(record, dict | str) and (value is not record or isinstance(value, dict)):
                records.append((line, _flattened(record)))
            else:
                source.skip(source.error(line, "expected a JSON object"))
    return records


def _values(text: str, place: str) -> list[Any]:
    """A comma with nothing after it is not JSON, but its meaning is plain."""
    try:
        return parse_json_values(text, place)
    except DataError:
        if (mended := _IDLE_COMMA.sub(r"\1", text)) == text:
            raise
        return parse_json_values(mended, place)


def _flattened(record: Record | str) -> Record:
    if isinstance(record, str):
        return {"text": record}
    inner = {
        name: value.get("path" if name == "audio" else "text", value)  # as Hugging Face has them
        for name, value in record.items()
        if isinstance(value, dict) and (name == "audio" or names.text_role(name))
    }
    return {**record, **inner} if inner else record


def _unwrapped(document: Record) -> Any:
    """The records of a document that is a table by columns, a mapping from ids, or a wrapper."""
    if service_of(document) or _has_structure(document):
        return document
    values = list(document.values())
    texts = [document[name] for name in document if names.text_role(name)]
    if any(isinstance(text, str) or text is None for text in texts):
        return document
    if cause := document.get("error") or document.get("err_msg"):
        raise DataError(f"holds a service's error, and no transcript: {str(cause)[:200]}")
    lists = [name for name in document if has_objects(document, name)]
    if texts and len(values) > 1 and all(isinstance(value, dict) for value in values):
        if all(value.keys() == values[0].keys() for value in values):  # as pandas writes it
            return [{name: own[row] for name, own in document.items()} for row in values[0]]
    elif texts and not lists and all(type(v) is list and len(v) == len(values[0]) for v in values):
        return [dict(zip(document, row, strict=True)) for row in zip(*values, strict=True)]
    if len(lists) == 1:
        return document[lists[0]]
    inner = [value for value in values if isinstance(value, dict)]
    has_ids = 2 * sum(map(looks_like_id, document)) > len(document)
    if len(inner) == 1 and not has_ids and (service_of(inner[0]) or _has_structure(inner[0])):
        return inner[0]
    if inner and len(inner) == len(values):
        return [{**value, "id": key} for key, value in document.items()]
    is_text = all(isinstance(value, str | None) or is_word_list(value) for value in values)
    if is_text and not document.keys() & {"error", "message", "detail", "status", "id"}:
        return [{"id": key, "text": value} for key, value in document.items()]
    return document


def _has_structure(record: Record) -> bool:
    is_ours = "hypotheses" in record or (is_word_list(record.get("words")) and "id" in record)
    return is_ours or whisper.is_result(record)


def _are_segments(records: list[Record]) -> bool:
    """faster-whisper's, with their words or scores. Plainer ones are read as a table's rows."""
    if not all({"start", "end"} <= record.keys() for record in records):
        return False
    named = {names.plain(name) for name in records[0]} & {*names.AUDIO, *names.RECORDING}
    numbered = all(id_of(record.get("id", 0)).isdecimal() for record in records)
    is_rich = any(has_objects(r, "words") or "avg_logprob" in r for r in records)
    return is_rich and numbered and not named


def _responses(records: _Records, service: Service, source: Source) -> dict[str, Item]:
    """One recording, named by its file, or several with ids. A service's own "id" is the job's."""
    groups: dict[str, _Records] = {}
    for line, record in records:
        key = _own_id(record) if len(records) > 1 else None
        if key is None and len(records) > 1 and not service.streams:
            raise source.error(line, 'several results in one file each need an "id"')
        if key in groups and not service.streams:
            raise source.error(line, f"the utterance id {key} is used twice")
        groups.setdefault(key or _file_id(source), []).append((line, record))
    items: dict[str, Item] = {}
    for key, own in groups.items():
        phrases, is_read = [], False
        for line, record in own:
            with source.skipping(key, line):
                phrases += list(service.read(record, source))
                is_read = True
        if is_read:
            items[key] = hypothesis_of(in_one_channel(phrases, source), source)
    return items


def _item(record: Record, column: str, *, source: Source) -> "Item | None":
    """What a record holds beyond the plain text of `column`, if anything."""
    role = names.text_role(column)
    is_stated = "text" in source.columns or (source.as_reference and "reference" in source.columns)
    if role == "hypothesis":
        return _prediction(record, column, source) if column.startswith("pred_text") else None
    if is_stated or (source.as_reference and (role == "reference" or _has_rival(record))):
        return None if column in record else _structured(record, source)
    return _structured(record, source)


def _has_rival(record: Record) -> bool:
    return "hypotheses" in record or any(names.text_role(name) == "hypothesis" for name in record)


def _structured(record: Record, source: Source) -> "Item | None":
    if "hypotheses" in record:
        return nbest_of(record["hypotheses"])
    if whisper.is_result(record):
        return hypothesis_of(whisper.stretches_of(record, source), source)
    return transcript_of(record) if is_word_list(record.get("words")) else None


def _prediction(record: Record, column: str, source: Source) -> "Item | None":
    """NeMo's beams, or its text with the words' times."""
    if (beams := record.get("beams")) and not source.as_reference:
        if not (isinstance(beams, list) and all(type(b) is list and len(b) == 2 for b in beams)):
            raise DataError('"beams" must be a list of [text, score]')
        return nbest_of([{"text": text, "score": score or 0.0} for text, score in beams])
    # Older releases give only frame counts, which say nothing without the model's stride.
    words = [word for word in objects(record, "word", "timestamps_word") if "start" in word]
    if not words:
        return None
    parts = in_words_of(any_text(record, column), whisper.timed_words(words, source))
    return hypothesis_of(parts, source)


def _file_id(source: Source) -> FileId:
    return FileId(id_of_file(source.path.name))


def _own_id(record: Record) -> str | None:
    if key := id_of(record.get("id")):
        return key
    audio = any_text(record, *_AUDIO_KEYS)
    return id_of_file(audio).strip() or None
