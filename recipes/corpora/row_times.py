"""The times in a list of utterances: which part of its audio file each row is."""

import logging
import math
from collections import Counter
from contextlib import suppress
from typing import Any

from decoding.runtime.errors import DataError
from hmm.features.audio import Recording, locate, read_header
from recipes.corpora.kaldi import cut
from recipes.corpora.rows import Row, given
from recipes.corpora.tables import TableReader

_log = logging.getLogger(__name__)


def _number(row: dict[str, Any], column: str) -> float | None:
    if not given(row, column):
        return None
    with suppress(ValueError):
        parts = reversed(str(row[column]).replace(",", ".").split(":"))
        value = sum(float(part) * 60**power for power, part in enumerate(parts))
        if math.isfinite(value) and value >= 0:
            return value
    raise ValueError(f'the {column} "{row[column]}" is not a number of seconds')


def place_in_time(rows: list[Row], reader: TableReader) -> None:
    """Cut each recording to its row's times, unless the rows are clips that are cut already."""
    segments: list[tuple[dict[str, Any], Recording]] = []
    uses = Counter(row["recording"] for _, row in rows)
    timed = any(given(row, "start") for _, row in rows)
    for place, row in list(rows) if timed else ():
        try:
            if (start := _number(row, "start")) is None:
                if given(row, "end"):
                    raise ValueError("the row has an end, but no start")
                if uses[row["recording"]] == 1:
                    continue
                start = 0.0  # NeMo leaves out an offset of 0
            end = _number(row, "end")
            if (stop := _number(row, "stop")) is not None:  # SpeechBrain counts samples
                rate = (
                    1 if "." in str(row["stop"]) else read_header(row["recording"].path).sample_rate
                )
                start, end = start / rate, stop / rate
            if end is None and (duration := _number(row, "duration")):
                end = start + duration
            if end is not None and end < start:
                raise ValueError(f"the segment runs from {start:g} to {end:g} s")
            segments.append((row, cut(row["recording"], start, end)))
        except ValueError as error:
            reader.faults.append(f"{place}: {error}")
            rows.remove((place, row))
    alone = len({segment.path for _, segment in segments}) == len(segments)
    sample = [segment for _, segment in segments[:: len(segments) // 20 + 1]]
    if alone and 2 * sum(map(_is_clip, sample)) > len(sample):
        _log.info("%s: the audio is cut to the rows' times already", rows[0][0].rpartition(":")[0])
        return
    for row, segment in segments:
        row["recording"] = segment


def _is_clip(segment: Recording) -> bool:
    """Whether a file is too short to hold the segment, and just as long as it."""
    try:
        header = read_header(segment.path)
    except DataError:
        return False
    try:
        locate(segment, header)
    except DataError:
        length = (segment.end or 0) - (segment.start or 0)
        return abs(header.samples / header.sample_rate - length) < 0.5
    return False
