"""The values in recognisers' JSON and in tables: times in their many spellings, text and lists."""

import json
import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

from decoding.formats.source import LATEST_TIME, Source, too_late
from decoding.runtime.errors import DataError
from decoding.runtime.files import tidy_text

Record = Mapping[str, Any]
_CLOCK = re.compile(r"(?:(?:(\d+):)?(\d+):)?(-?\d*[.,]?\d+(?:[eE][-+]?\d+)?) ?s?")
_ISO_DURATION = re.compile(r"PT(?:(\d+)H)?(?:(\d+)M)?(?:(\d+\.?\d*)S)?")
_GROUPED = re.compile(r"\d{1,3}([ '’]\d{3})+([.,]\d+)?|\d{1,3}((,\d{3})+\.|(\.\d{3})+,)\d+")


def seconds(value: Any, source: Source | None = None, *, most: float = 1) -> float | None:
    """A time, from ``1.5``, ``"1.5s"``, ``"0:01,5"``, ``"PT1.5S"`` or protobuf's seconds and nanos.

    Anything else is no time, of which `source` is warned: its words are still good. `most` is
    how many of the value's units make a second, at most.
    """
    if value is None or value == "":
        return None
    time = math.nan
    if type(value) in (int, float):
        time = float(max(min(value, 10**300), -(10**300)) if type(value) is int else value)
    elif isinstance(value, dict) and value.keys() <= {"seconds", "nanos"}:
        whole, nanos = seconds(value.get("seconds")), seconds(value.get("nanos"), most=1e3)
        time = (whole or 0) + (nanos or 0) / 1e9
    elif isinstance(value, str) and value.replace(".", "", 1).isdecimal():
        time = float(value)
    elif isinstance(value, str):
        text = unicodedata.normalize("NFKC", value).strip()
        if _GROUPED.fullmatch(text):
            text = re.sub(r"[^\d.,]|[.,](?=.*[.,])", "", text)
        if found := _CLOCK.fullmatch(text) or _ISO_DURATION.fullmatch(text):
            hours, minutes, rest = (float((f or "0").replace(",", ".")) for f in found.groups())
            time = 3600 * hours + 60 * minutes + rest
    if not math.isfinite(time):
        if source is not None and "bad times left out" not in source.details:
            source.details.append("bad times left out")
            source.warn(f"{json.dumps(value)[:40]} is not a time; such words are kept without one")
        return None
    if abs(time) > most * LATEST_TIME:
        raise too_late()
    return time


def probability(value: Any) -> float | None:
    """A confidence, if the value is one. Scores on other scales are not."""
    try:
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        return None
    return min(number, 1.0) if 0 <= number <= 1.001 else None


def id_of(value: Any) -> str:
    """An utterance id, or "". pandas turns whole numbers into floats where one is missing."""
    if type(value) is float and value.is_integer():
        value = int(value)
    return tidy_text(str(value)).strip() if type(value) in (str, int) else ""


def first(record: Record, *names: str) -> Any:
    """The first of the named fields that is given."""
    return next((record[name] for name in names if record.get(name) is not None), None)


def text_of(record: Record, *names: str) -> str:
    for name in names:
        if isinstance(record.get(name), str):
            return record[name]
    raise DataError(f'found no "{names[0]}" string in {json.dumps(record)[:60]}')


def any_text(record: Record, *names: str) -> str:
    """Like `text_of`, but "" if there is none."""
    return next((record[name] for name in names if isinstance(record.get(name), str)), "")


def objects(record: Record, *names: str) -> list[Record]:
    """The first of the named lists that is not empty."""
    for name in names:
        if value := record.get(name):
            if not (isinstance(value, list) and all(isinstance(item, dict) for item in value)):
                raise DataError(f'"{name}" must be a list of objects')
            return value
    return []


def has_objects(record: Record, name: str) -> bool:
    value = record.get(name)
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)
