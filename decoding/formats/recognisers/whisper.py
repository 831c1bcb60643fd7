"""Results with segments, chunks or timed words: Whisper and its ports, and Hugging Face's."""

import math

from decoding.formats.source import FileError, Source
from decoding.formats.spoken.fields import (
    Record,
    any_text,
    first,
    has_objects,
    objects,
    probability,
    seconds,
    text_of,
)
from decoding.formats.spoken.stretches import (
    Stretch,
    in_seconds,
    in_words_of,
    with_words_whole,
)
from decoding.runtime.errors import DataError


def is_result(record: Record) -> bool:
    """Whether a record has a structure of its own, beyond fields of text."""
    has_parts = any(record.get(name) is not None for name in ("segments", "chunks"))
    is_cpp = record.get("transcription") == [] or has_objects(record, "transcription")
    return has_parts or is_cpp or has_objects(record, "words")


def stretches_of(record: Record, source: Source) -> list[Stretch]:
    text = any_text(record, "text")
    if chunks := objects(record, "chunks"):
        return in_words_of(text, [_chunk(chunk, source) for chunk in chunks])
    if words := objects(record, "words"):  # OpenAI's service puts them beside the segments
        whole = text or " ".join(any_text(own, "text") for own in objects(record, "segments"))
        return in_words_of(whole, in_seconds(timed_words(words, source), source))
    if segments := objects(record, "segments"):
        return of_segments(segments, source)
    if isinstance(record.get("transcription"), list):
        parts = [_whisper_cpp(segment, source) for segment in objects(record, "transcription")]
        return in_words_of("".join(part.text for part in parts), in_seconds(parts, source, True))
    return [Stretch(text)]


def timed_words(words: list[Record], source: Source) -> list[Stretch]:
    # Whisper says "probability", WhisperX "score", Vosk "conf" and most others "confidence".
    return [
        Stretch(
            text_of(word, "punctuated_word", "word", "text"),
            seconds(word.get("start"), source, most=1000),
            seconds(word.get("end"), source, most=1000),
            probability(first(word, "probability", "score", "confidence", "conf")),
        )
        for word in words
        if word.get("type") != "audio_event"
    ]


def of_segments(segments: list[Record], source: Source) -> list[Stretch]:
    pieces: list[list[Stretch]] = []
    for index, segment in enumerate(segments):
        try:
            pieces.append(_segment(segment, source))
        except DataError as error:
            if isinstance(error, FileError) or not any("text" in own for own in segments):
                raise
            source.warn(f"segment {index + 1}: {error}; skipped")
    stretches = [stretch for piece in pieces for stretch in piece]
    texts = [Stretch(any_text(segment, "text")) for segment in segments]
    whole = " ".join(stretch.text for stretch in with_words_whole(texts))
    is_mended = len(whole.split()) < sum(len(stretch.text.split()) for stretch in texts)
    return in_words_of(whole, stretches) if is_mended else stretches


def _segment(segment: Record, source: Source) -> list[Stretch]:
    begin, end = (seconds(segment.get(name), source, most=1000) for name in ("start", "end"))
    words = timed_words(objects(segment, "words"), source) if has_objects(segment, "words") else []
    if words:
        parts = in_words_of(any_text(segment, "text"), words)
        # A word that WhisperX could not align still lies within its segment.
        if parts and parts[0].begin is None:
            parts[0] = parts[0]._replace(begin=begin)
        if parts and parts[-1].end is None:
            parts[-1] = parts[-1]._replace(end=end)
        return parts
    score = segment.get("avg_logprob")
    sure = math.exp(max(min(score, 0), -700)) if isinstance(score, int | float) else None
    return [Stretch(text_of(segment, "text"), begin, end, probability(sure))]


def _chunk(chunk: Record, source: Source) -> Stretch:
    span = chunk.get("timestamp") or [None, None]
    if not (isinstance(span, list) and len(span) == 2):
        raise DataError('"timestamp" must be [begin, end]')
    return Stretch(text_of(chunk, "text"), seconds(span[0], source), seconds(span[1], source))


def _whisper_cpp(segment: Record, source: Source) -> Stretch:
    if not isinstance(offsets := segment.get("offsets") or {}, dict):
        raise DataError('"offsets" must be an object')
    begin, end = (seconds(offsets.get(name), source, most=1000) for name in ("from", "to"))
    return Stretch(text_of(segment, "text"), begin, end)
