"""The JSON of hosted services, and of Vosk. Each result's best alternative is read."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from decoding.formats.recognisers.whisper import timed_words
from decoding.formats.source import Source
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
from decoding.formats.spoken.stretches import Stretch, in_seconds, in_words_of
from decoding.formats.tables.names import text_role
from decoding.runtime.errors import DataError

_TICKS = 1e7  # Azure's, in a second


class Phrase(NamedTuple):
    """What was said in one channel without a break."""

    channel: Any
    stretches: list[Stretch]


class Service(NamedTuple):
    """`detect` and `read` take one response; `streams` if a file of several is one recording."""

    title: str
    detect: Callable[[Record], object]
    read: Callable[[Record, Source], Iterator[Phrase]]
    streams: bool = False


def _inner(record: Record, name: str) -> Record:
    return record[name] if isinstance(record.get(name), dict) else {}


def _best(record: Record, *names: str) -> Record:
    return next(iter(objects(record, *(names or ("alternatives",)))), {})


def _aws(record: Record, source: Source) -> Iterator[Phrase]:
    results = _inner(record, "results")
    text = " ".join(text_of(own, "transcript") for own in objects(results, "transcripts"))
    channels = objects(_inner(results, "channel_labels"), "channels")
    items = objects(results, "items") or [i for own in channels for i in objects(own, "items")]
    yield Phrase(0, in_words_of(text, _items(items, source)))


def _items(items: list[Record], source: Source) -> list[Stretch]:
    """Words and punctuation as AWS and Speechmatics list them."""
    words: list[Stretch] = []
    for item in items:
        content = any_text(_best(item), "content")
        if item.get("type") == "punctuation" and words:
            words[-1] = words[-1]._replace(text=words[-1].text + content)
        else:
            begin, end = (seconds(item.get(name), source) for name in ("start_time", "end_time"))
            words.append(Stretch(content, begin, end, probability(_best(item).get("confidence"))))
    return words


def _speechmatics(record: Record, source: Source) -> Iterator[Phrase]:
    yield Phrase(0, _items(objects(record, "results"), source))


def _google_results(record: Record) -> Any:
    """Out of a long-running operation, and out of version 2's batch of one file."""
    results = (_inner(record, "response") or record).get("results")
    if isinstance(results, dict) and len(results) == 1:
        (batch,) = results.values()
        if isinstance(batch, dict):
            inline = _inner(batch, "inlineResult") or _inner(batch, "inline_result") or batch
            return _inner(inline, "transcript").get("results")
    return results


def _is_google(record: Record) -> bool:
    results = _google_results(record)
    if results is None or results == []:  # for silence, it sends only the bill
        return results == [] or bool(record.keys() & {"totalBilledTime", "total_billed_time"})
    return isinstance(results, list) and any(
        isinstance(result, dict) and "alternatives" in result for result in results
    )


def _google(record: Record, source: Source) -> Iterator[Phrase]:
    results = objects({"results": _google_results(record)}, "results")
    phrases, heard = list[Phrase](), set[Stretch]()
    for result in results:
        if first(result, "isFinal", "is_final", "final") is False or (
            "stability" in result and not first(result, "isFinal", "is_final")
        ):
            continue
        best = _best(result)
        text = any_text(best, "transcript")
        words = [_google_word(word, source) for word in objects(best, "words")]
        # With diarisation, a last result lists every word once more, with its speaker.
        again = [w for w in words if w._replace(confidence=None) in heard and w.end is not None]
        if phrases and ((words and not text) or (heard and len(again) == len(heard))):
            words = words[len(again) :] if text else []
            if not words:
                continue
            text = text if len(text.split()) <= len(words) else ""
        heard.update(word._replace(confidence=None) for word in words)
        parts = in_words_of(text, words)
        if not words:
            ended = first(result, "resultEndTime", "resultEndOffset", "result_end_time")
            sure = probability(best.get("confidence")) or None  # 0 means that it is not set
            parts = [Stretch(text, None, seconds(ended, source), sure)]
        phrases.append(Phrase(first(result, "channelTag", "channel_tag") or 0, parts))
        if len({phrase.channel for phrase in phrases}) > 1:
            heard.clear()
    return iter(phrases)


def _google_word(word: Record, source: Source) -> Stretch:
    begin, end = (
        seconds(first(word, *(edge + n for n in ("Time", "Offset", "_time", "_offset"))), source)
        for edge in ("start", "end")
    )
    # For Japanese, a word is followed by a bar and its readings.
    text = text_of(word, "word").partition("|")[0]
    return Stretch(text, begin, end, probability(word.get("confidence")) or None)


def _azure(record: Record, source: Source) -> Iterator[Phrase]:
    """Batch and fast transcription, and the results of the SDK and of the short-audio API."""
    phrases = objects(record, "recognizedPhrases", "phrases")
    phrases = phrases or objects(record, "combinedRecognizedPhrases", "combinedPhrases")
    if "RecognitionStatus" in record:
        if (status := record["RecognitionStatus"]) == "Error":
            raise DataError(f'the job has no result: its status is "{status}"')
        phrases = [record]
    found = []
    for phrase in phrases:
        best = _best(phrase, "nBest", "NBest") or phrase
        text = any_text(best, "display", "Display", "DisplayText", "text", "lexical", "Lexical")
        words = [
            _azure_span(text_of(word, "displayText", "word", "Word", "text"), word, source)
            for word in objects(best, "displayWords", "words", "Words")
        ]
        sure = probability(first(best, "confidence", "Confidence"))
        whole = _azure_span(text, phrase, source)._replace(confidence=sure)
        parts = in_words_of(text, words) if words else [whole]
        found.append(Phrase(first(phrase, "channel", "Channel") or 0, parts))
    return iter(sorted(found, key=_start))


def _azure_span(text: str, record: Record, source: Source) -> Stretch:
    times = []
    for name in ("offset", "duration"):
        spellings = {f"{name}InTicks": _TICKS, name.title(): _TICKS, f"{name}Milliseconds": 1e3}
        field, unit = next(((f, u) for f, u in spellings.items() if f in record), (name, 1))
        time = seconds(record.get(field), source, most=unit)
        times.append(time and time / unit)
    begin, length = times
    end = None if begin is None or length is None else begin + length
    return Stretch(text, begin, end, probability(first(record, "confidence", "Confidence")))


def _deepgram(record: Record, source: Source) -> Iterator[Phrase]:
    channels = objects(_inner(record, "results"), "channels")
    if "alternatives" in _inner(record, "channel") and record.get("is_final") is not False:
        channels = [record["channel"]]
    for number, channel in enumerate(channels):
        best = _best(channel)
        words = timed_words(objects(best, "words"), source)
        parts = in_words_of(any_text(best, "transcript"), words)
        yield from (Phrase(number, [part]) for part in parts)


def _is_assemblyai(record: Record) -> bool:
    if record.keys() & {"acoustic_model", "speech_model", "audio_url"} and "status" in record:
        return not any(text_role(name) == "hypothesis" for name in record)
    return "status" in record and has_objects(record, "words") and "text" in record["words"][0]


def _assemblyai(record: Record, source: Source) -> Iterator[Phrase]:
    if str(record["status"]).strip().lower() in ("queued", "processing", "error"):
        cause = any_text(record, "error") or f'its status is "{record["status"]}"'
        raise DataError(f"the job has no result: {cause}")
    words = in_seconds(timed_words(objects(record, "words", "utterances"), source), source, True)
    yield Phrase(0, in_words_of(any_text(record, "text"), words))


def _is_vosk(record: Record) -> bool:
    if has_objects(record, "alternatives") and "id" not in record:
        return "text" in record["alternatives"][0]
    return "partial" in record or (has_objects(record, "result") and "word" in record["result"][0])


def _vosk(record: Record, source: Source) -> Iterator[Phrase]:
    best = _best(record) or record
    words = timed_words(objects(best, "result"), source)
    yield Phrase(0, in_words_of(any_text(best, "text"), words))


def _rev(record: Record, source: Source) -> Iterator[Phrase]:
    for monologue in objects(record, "monologues"):
        elements = objects(monologue, "elements")
        words = [
            Stretch(
                text_of(element, "value"),
                seconds(element.get("ts"), source),
                seconds(element.get("end_ts"), source),
                probability(element.get("confidence")),
            )
            for element in elements
            if element.get("type") != "punct"
        ]
        is_spaced = any(any_text(element, "value").isspace() for element in elements)
        text = "".join(any_text(element, "value") for element in elements) if is_spaced else ""
        yield Phrase(0, in_words_of(text, words))


_AZURE_KEYS = {"recognizedPhrases", "combinedRecognizedPhrases", "combinedPhrases"}
SERVICES = (
    Service("AWS Transcribe", lambda r: "transcripts" in _inner(r, "results"), _aws),
    Service("Deepgram", lambda r: "channels" in _inner(r, "results"), _deepgram),
    Service("Deepgram", lambda r: "alternatives" in _inner(r, "channel"), _deepgram, True),
    Service("Azure Speech", lambda r: r.keys() & _AZURE_KEYS, _azure),
    Service("Azure Speech", lambda r: "RecognitionStatus" in r, _azure, True),
    Service(
        "Speechmatics",
        lambda r: has_objects(r, "results") and {"type", "alternatives"} <= r["results"][0].keys(),
        _speechmatics,
    ),
    Service("Google Speech-to-Text", _is_google, _google, True),
    Service("AssemblyAI", _is_assemblyai, _assemblyai),
    Service("Vosk", _is_vosk, _vosk, True),
    Service("Rev AI", lambda r: "monologues" in r, _rev),
)


def service_of(record: Record) -> Service | None:
    return next((service for service in SERVICES if service.detect(record)), None)


def in_one_channel(phrases: list[Phrase], source: Source) -> list[Stretch]:
    """The phrases of all channels in spoken order. A channel that repeats another is left out."""
    said: dict[str, list[str]] = {}
    for phrase in phrases:
        said.setdefault(str(phrase.channel), []).extend(
            word for stretch in phrase.stretches for word in stretch.text.split()
        )
    kept = {tuple(words): name for name, words in reversed(said.items()) if words}.values()
    phrases = [phrase for phrase in phrases if str(phrase.channel) in kept]
    if len(kept) > 1:
        source.warn(f"its {len(kept)} channels are read as one transcript, in spoken order")
        phrases.sort(key=_start)
    return [stretch for phrase in phrases for stretch in phrase.stretches]


def _start(phrase: Phrase) -> float:
    times = (time for own in phrase.stretches for time in (own.begin, own.end))
    return next((time for time in times if time is not None), 0.0)
