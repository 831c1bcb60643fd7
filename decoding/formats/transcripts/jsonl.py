"""Our own JSON Lines: ``words`` with their times and confidences, and N-best ``hypotheses``."""

import json
from collections.abc import Mapping
from typing import Any

from decoding.formats.item import Item
from decoding.formats.source import LATEST_TIME, too_late
from decoding.formats.symbols import is_mark, one_field
from decoding.formats.transcripts.lines import spoken
from decoding.runtime.errors import DataError
from decoding.runtime.files import tidy_text
from decoding.text.hypothesis import Hypothesis

_EXPECTED = 'expected: {"id": ..., "text": ...}, or "words" or "hypotheses" in place of "text"'


def _number(value: Any, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e100:
        raise DataError(f"{what} is {json.dumps(value)[:40]}, which is not a finite number")
    return float(value)


def transcript_of(record: Mapping[str, Any]) -> Hypothesis:
    words = record.get("words")
    if not (isinstance(words, list) and all(isinstance(word, str) for word in words)):
        text = record.get("text", words)
        if not isinstance(text, str):
            raise DataError(f"found no words; {_EXPECTED}")
        return spoken(tidy_text(text).split())
    kept = [index for index, word in enumerate(words) if word.strip() and not is_mark(word)]

    def column(name: str) -> list[Any] | None:
        if (values := record.get(name)) is None:
            return None
        if not isinstance(values, list) or len(values) != len(words):
            raise DataError(f'"{name}" must be a list with one entry for each word')
        return [values[index] for index in kept]

    times = confidences = None
    if (spans := column("times")) is not None:
        if not all(isinstance(span, list) and len(span) == 2 for span in spans):
            raise DataError('each entry of "times" must be [begin, end]')
        times = tuple((_number(begin, "a time"), _number(end, "a time")) for begin, end in spans)
        if any(abs(time) > LATEST_TIME for span in times for time in span):
            raise too_late()
    if (values := column("confidences")) is not None:
        confidences = tuple(_number(value, "a confidence") for value in values)
        if not all(0 <= value <= 1 for value in confidences):
            raise DataError("a confidence is not between 0 and 1")
    risk = None if record.get("risk") is None else _number(record["risk"], "the risk")
    return Hypothesis(tuple(one_field(tidy_text(words[i])) for i in kept), times, confidences, risk)


def nbest_of(hypotheses: Any) -> Item:
    from decoding.formats.lattices.nbest import lattice_of_sentences

    if not (isinstance(hypotheses, list) and all(isinstance(h, dict) for h in hypotheses)):
        raise DataError('"hypotheses" must be a list of {"text": ..., "score": ...}')
    return lattice_of_sentences(
        [(transcript_of(h).words, _number(h.get("score"), "a score")) for h in hypotheses]
    )


def format_jsonl(key: str, hypothesis: Hypothesis) -> str:
    record: dict[str, Any] = {"id": key, "words": hypothesis.words}
    confidences = hypothesis.confidences if hypothesis.words else ()
    record["confidences"] = confidences and [round(value, 6) for value in confidences]
    record["risk"] = hypothesis.risk and round(hypothesis.risk, 6)
    if hypothesis.times is not None:
        record["times"] = [[round(begin, 3), round(end, 3)] for begin, end in hypothesis.times]
    return json.dumps(record, ensure_ascii=False) + "\n"
