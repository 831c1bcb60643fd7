"""Comments that say what a format cannot, so that whatever we write is read back as it was.

    ;; mbrl id "my_talk" "my talk"      the id that was meant, where the format cannot hold it
    ;; mbrl empty "u2" "A"              an utterance without words, in a CTM
    ;; mbrl format "text"               for a file that would be taken for another format

Other tools skip them as comments. Files that need none have none.
"""

import json
import re
from collections.abc import Iterator

from decoding.formats.source import Source

_NOTE = re.compile(r"^\s*(?:;;|##)\s+mbrl\s+(\w+)\s+(.*)$", re.MULTILINE)
_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"')


def note(comment: str, kind: str, *values: str) -> str:
    return f"{comment} mbrl {kind} {' '.join(json.dumps(value) for value in values)}\n"


def notes(text: str, kind: str, size: int) -> Iterator[list[str]]:
    """The values of each sound note of one kind."""
    for name, rest in _NOTE.findall(text) if "mbrl" in text else ():
        try:
            values = [json.loads(string).encode().decode() for string in _STRING.findall(rest)]
        except ValueError:
            continue
        if name == kind and len(values) == size:
            yield values


def stated_format(source: Source) -> str | None:
    return next((name for (name,) in notes(source.head_text[:200], "format", 1)), None)


def meant_ids(source: Source) -> dict[str, str]:
    """From ids as the file has them to those that were meant."""
    return {written: meant for written, meant in notes(source.text, "id", 2)}  # noqa: C416
