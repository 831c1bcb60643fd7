"""JSON from Whisper and its ports, from the Hugging Face pipeline, and from NeMo."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from decoding.formats.item import Item
from decoding.formats.recognisers.stretches import (
    FileId,
    Stretch,
    hypothesis_of,
    id_of_file,
    in_words_of,
)
from decoding.formats.source import Source, parse_json
from decoding.runtime.errors import DataError
from decoding.runtime.files import tidy_text
from decoding.text.hypothesis import Hypothesis

_Record = dict[str, Any]
_AUDIO_KEYS = ("audio_filepath", "audio", "file", "path")
_LATEST = 1e7


def read_results(source: Source) -> Iterator[tuple[str, Hypothesis]]:
    """Whisper's or a pipeline's results: one, named by its file, or several with ids."""
    records = list(_records(source))
    for line, record in records:
        key = _own_id(record)
        if key is None and len(records) > 1:
            raise source.error(line, 'several results in one file each need an "id"')
        key = key or FileId(id_of_file(source.path.name))
        with source.utterance(key, line):
            hypothesis = hypothesis_of(_stretches(record), source)
        yield key, hypothesis


def read_manifest(source: Source) -> Iterator[tuple[str, Item]]:
    """A NeMo manifest. Lines with the same audio file and an "offset" are one recording."""
    recordings: dict[str, list[tuple[float, float, Item]]] = defaultdict(list)
    audio_of: dict[str, Any] = {}
    for line, record in _records(source):
        if (key := _own_id(record)) is None:
            raise source.error(line, 'found no "audio_filepath"')
        with source.utterance(key, line):
            audio, offset = record.get("audio_filepath"), _number(record, "offset")
            if audio_of.setdefault(key, audio) != audio:
                raise DataError(f'{audio} and {audio_of[key]} share a name; give each line an "id"')
            begin = offset or 0.0
            if any(begin == other for other, _, _ in recordings[key]):
                raise DataError("the id is used twice")
            end = begin + (_number(record, "duration") or 0.0)
            recordings[key].append((begin, end, _prediction(record, source)))
    for key, parts in recordings.items():
        with source.utterance(key):
            item = parts[0][2] if len(parts) == 1 and not parts[0][0] else _joined(parts, source)
        yield key, item


def _records(source: Source) -> Iterator[tuple[int, _Record]]:
    lines = list(source.lines())
    first = lines[0][1]
    if not (first.startswith("{") and first.endswith("}")):
        lines = [(lines[0][0], source.text)]
    for line, text in lines:
        value = parse_json(text, f"{source.path}:{line}")
        for record in value if isinstance(value, list) else [value]:
            if not isinstance(record, dict):
                raise source.error(line, "expected a JSON object")
            yield line, record


def _own_id(record: _Record) -> str | None:
    if type(key := record.get("id")) in (str, int) and str(key).strip():
        return tidy_text(str(key)).strip()
    names = [record[name] for name in _AUDIO_KEYS if isinstance(record.get(name), str)]
    return (id_of_file(names[0]).strip() or None) if names else None


def _number(record: _Record, *names: str, most: float = _LATEST) -> float | None:
    """The first of the named fields that is given."""
    for name in names:
        if (value := record.get(name)) is not None:
            if type(value) not in (int, float) or not abs(value) <= most:
                shown = json.dumps(value)[:40]
                raise DataError(f'"{name}" is {shown}; expected a number of at most {most:,.0f}')
            return float(value)
    return None


def _text(record: _Record, *names: str) -> str:
    for name in names:
        if isinstance(record.get(name), str):
            return record[name]
    raise DataError(f'found no "{names[0]}" string in {json.dumps(record)[:60]}')


def _objects(record: _Record, name: str) -> list[_Record]:
    value = record.get(name) or []
    if not (isinstance(value, list) and all(isinstance(item, dict) for item in value)):
        raise DataError(f'"{name}" must be a list of objects')
    return value


def _word(record: _Record) -> Stretch:
    # Whisper says "probability", WhisperX "score" and whisper-timestamped "confidence".
    sure = _number(record, "probability", "score", "confidence", most=1.001)
    begin, end = _number(record, "start"), _number(record, "end")
    return Stretch(_text(record, "word", "text"), begin, end, sure and min(max(sure, 0.0), 1.0))


def _stretches(record: _Record) -> list[Stretch]:
    text = record["text"] if isinstance(record.get("text"), str) else ""
    if chunks := _objects(record, "chunks"):
        return in_words_of(text, [_chunk(chunk) for chunk in chunks])
    if words := _objects(record, "words"):  # OpenAI's service puts them beside the segments
        return in_words_of(text, [_word(word) for word in words])
    if segments := _objects(record, "segments"):
        return [stretch for segment in segments for stretch in _segment(segment)]
    if isinstance(record.get("transcription"), list):
        parts = [_whisper_cpp(segment) for segment in _objects(record, "transcription")]
        return in_words_of("".join(part.text for part in parts), parts)
    return [] if record.get("segments") == [] else [Stretch(_text(record, "text", "transcription"))]


def _segment(segment: _Record) -> list[Stretch]:
    if words := _objects(segment, "words"):
        text = segment["text"] if isinstance(segment.get("text"), str) else ""
        return in_words_of(text, [_word(word) for word in words])
    score = _number(segment, "avg_logprob")
    sure = None if score is None else math.exp(min(score, 0.0))
    return [
        Stretch(_text(segment, "text"), _number(segment, "start"), _number(segment, "end"), sure)
    ]


def _chunk(chunk: _Record) -> Stretch:
    span = chunk.get("timestamp") or [None, None]
    if not (isinstance(span, list) and len(span) == 2):
        raise DataError('"timestamp" must be [begin, end]')
    begin, end = (_number({"timestamp": time}, "timestamp") for time in span)
    return Stretch(_text(chunk, "text"), begin, end)


def _whisper_cpp(segment: _Record) -> Stretch:
    if not isinstance(offsets := segment.get("offsets"), dict):
        raise DataError('found no "offsets" in a segment')
    begin, end = (_number(offsets, name, most=1000 * _LATEST) for name in ("from", "to"))
    return Stretch(_text(segment, "text"), begin and begin / 1000, end and end / 1000)


def _prediction(record: _Record, source: Source) -> Item:
    names = [name for name in record if name.startswith("pred_text")]
    if not names or (source.as_reference and "text" in record):
        return hypothesis_of([Stretch(_text(record, "text"))], source)
    if len(names) > 1 and "pred_text" not in names:
        raise DataError(f"holds several systems ({', '.join(names)}); keep one in each manifest")
    if (beams := record.get("beams")) and not source.as_reference:
        return _beams(beams)
    text = _text(record, "pred_text", *names)
    # Older releases give only frame counts, which say nothing without the model's stride.
    words = _objects(record, "word") or _objects(record, "timestamps_word")
    parts = in_words_of(text, [_word(word) for word in words if "start" in word])
    return hypothesis_of(parts or [Stretch(text)], source)


def _beams(beams: Any) -> Item:
    from decoding.formats.lattices.nbest import lattice_of_sentences

    if not (isinstance(beams, list) and all(isinstance(b, list) and len(b) == 2 for b in beams)):
        raise DataError('"beams" must be a list of [text, score]')
    pairs = [{"text": text, "score": score} for text, score in beams]
    return lattice_of_sentences(
        [(tuple(tidy_text(_text(p, "text")).split()), _number(p, "score") or 0.0) for p in pairs]
    )


def _joined(parts: list[tuple[float, float, Item]], source: Source) -> Item:
    parts = sorted(parts, key=lambda part: part[0])
    if all(isinstance(item, Hypothesis) and item.times is None for _, _, item in parts):
        texts = [(b, e, item) for b, e, item in parts if isinstance(item, Hypothesis)]
        return hypothesis_of([Stretch(" ".join(h.words), b, e) for b, e, h in texts], source)
    from decoding.formats.segments import concatenate, placed
    from decoding.lattices.lattice import Lattice

    lattices = [x if isinstance(x, Lattice) else Lattice.from_words(x) for _, _, x in parts]
    return concatenate([placed(x, b, e) for x, (b, e, _) in zip(lattices, parts, strict=True)])
