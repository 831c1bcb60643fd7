"""A file being read, and the small parsers that the readers share."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import (
    StrPath,
    decode_text,
    join_chunks,
    read_chunks,
    text_encoding,
    tidy_text,
)

if TYPE_CHECKING:
    from decoding.lattices.ctc_search import WordModel

DEEPEST_JSON = 50
_HEAD_BYTES = 1 << 16
_HEAD_ROWS = 200
_JSON_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_EXTENSIONS = re.compile(
    r"(\.(gz|lat|slf|htk|mesh|cn|sausage|lab|rec|plp|mfc|mfcc|fbk|fea|pma|wav|flac|sph|raw))+$",
    re.IGNORECASE,
)


class Source:
    """One input file with the options for reading it. It is opened once, so it may be a pipe.

    Attributes:
        head: The first bytes after unzipping, by which the format is recognised.
        words: A Kaldi symbol table, or a CTC model's vocabulary.
        frame_shift: Seconds in a frame of a Kaldi lattice. `given_frame_shift` has no default.
        lm: The language model for searching CTC matrices.
        as_reference: Whether to read the reference, from a file that holds a hypothesis too.
        among_prose: Whether it is in a folder of transcripts that have no ids.
    """

    def __init__(
        self,
        path: StrPath,
        *,
        words: StrPath | None = None,
        frame_shift: float | None = None,
        lm: "WordModel | None" = None,
        encoding: str | None = None,
        as_reference: bool = False,
        among_prose: bool = False,
    ) -> None:
        if frame_shift is not None and not 0 < frame_shift <= 1:
            raise UsageError(f"--frame-shift is in seconds, such as 0.03; {frame_shift} cannot be")
        self.path, self.words, self.lm, self.encoding = Path(path), words, lm, encoding
        self.frame_shift, self.given_frame_shift = frame_shift or 0.01, frame_shift
        self.as_reference, self.among_prose = as_reference, among_prose
        self._rest = read_chunks(path)
        self._first = b""
        while len(self._first) < _HEAD_BYTES and (piece := next(self._rest, b"")):
            self._first += piece
        self.head = self._first[:_HEAD_BYTES]

    def chunks(self) -> Iterator[bytes]:
        """The whole content, piece by piece. It can be taken once."""
        return chain([self._first], self._rest)

    @cached_property
    def head_text(self) -> str:
        """The head as text, whatever bytes it holds."""
        return tidy_text(self.head.decode(text_encoding(self.head, self.encoding), "replace"))

    @cached_property
    def head_rows(self) -> list[list[str]]:
        """The fields of the first lines, without blank lines and ``#`` or ``;;`` comments."""
        lines = self.head_text.split("\n")
        if len(self.head) == _HEAD_BYTES and len(lines) > 1:
            lines.pop()
        rows = (line.split() for line in lines)
        return list(islice((r for r in rows if r and not r[0].startswith(("#", ";;"))), _HEAD_ROWS))

    @cached_property
    def text(self) -> str:
        """The whole content in NFC, with ``\\n`` line ends."""
        return decode_text(join_chunks(self.chunks(), self.path), self.path, self.encoding)

    def lines(self) -> Iterator[tuple[int, str]]:
        """The number and stripped text of each line that is not blank."""
        for number, line in enumerate(self.text.split("\n"), 1):
            if stripped := line.strip():
                yield number, stripped

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The number and fields of each line that is not blank."""
        return ((number, line.split()) for number, line in self.lines())

    def error(self, line: int, cause: str) -> DataError:
        return DataError(f"{self.path}:{line}: {cause}")

    def number(self, line: int, field: str, what: str, expected: str) -> float:
        """Parse a finite number, or say what the line should have looked like."""
        try:
            if math.isfinite(value := float(field)) and "_" not in field:
                return value
        except ValueError:
            pass
        raise self.error(line, f'{what} "{field[:40]}" is not a number; expected: {expected}')

    @contextmanager
    def utterance(self, key: str, line: int | None = None) -> Iterator[None]:
        """Add the file and the utterance to the block's errors."""
        try:
            yield
        except (DataError, UsageError) as error:
            place, cause = f"{self.path}:{line}" if line else str(self.path), str(error)
            if named := re.match(
                rf"({re.escape(str(self.path))}(?::\d+)?): (.*)", cause, re.DOTALL
            ):
                place, cause = named.groups()
            raise DataError(f"{place}: utterance {key}: {cause}") from None


def id_from_name(name: str) -> str:
    """An utterance id from a file name: no folder, and none of the usual extensions."""
    base = tidy_text(re.split(r"[/\\]", name)[-1])
    return _EXTENSIONS.sub("", base) or base


def parse_json(text: str, place: str) -> Any:
    """Parse JSON, refusing deep nesting before it can exhaust the stack."""
    if text.count("[") + text.count("{") > DEEPEST_JSON:
        depth = 0
        for bracket in re.finditer(r"[\[\]{}]", _JSON_STRING.sub("", text)):
            depth += 1 if bracket[0] in "[{" else -1
            if depth > DEEPEST_JSON:
                raise DataError(f"{place}: JSON nested deeper than the limit of {DEEPEST_JSON}")
    try:
        value = json.loads(text)
        if "\\ud" in text or "\\uD" in text:
            json.dumps(value, ensure_ascii=False).encode()  # half a surrogate pair is not text
    except ValueError as error:
        raise DataError(f"{place}: not valid JSON: {error}") from None
    return value
