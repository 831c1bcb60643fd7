"""A file being read, and the small parsers that the readers share."""

import json
import logging
import math
import re
from collections.abc import Iterator, Mapping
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

_log = logging.getLogger(__name__)

DEEPEST_JSON = 50
#: In seconds. `Lattice` has the same limit, but transcripts are read without numpy.
LATEST_TIME = 1e7
_FAULTS_SHOWN = 5
_HEAD_BYTES = 1 << 16
_HEAD_ROWS = 200
_JSON_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_JSON = json.JSONDecoder(strict=False)  # whisper.cpp leaves control characters unescaped
_NOT_SPACE = re.compile(r"\S")
_EXTENSIONS = re.compile(
    r"(\.(gz|lat|slf|htk|mesh|cn|sausage|lab|rec|plp|mfc|mfcc|fbk|fea|pma|wav|flac|sph|raw))+$",
    re.IGNORECASE,
)


class FileError(DataError):
    """A fault of the whole file, such as passing a limit. Its record is never just skipped."""


class Source:
    """One input file with the options for reading it. It is opened once, so it may be a pipe.

    Given `data`, it stands for a file that is yet to be written.

    Attributes:
        head: The first bytes after unzipping, by which the format is recognised.
        words: A Kaldi symbol table, or a CTC model's vocabulary.
        frame_shift: Seconds in a frame of a Kaldi lattice. `given_frame_shift` has no default.
        lm: The language model for searching CTC matrices.
        as_reference: Whether to read the reference, from a file that holds a hypothesis too.
        among_prose: Whether it is in a folder of transcripts that have no ids.
        columns: For the roles that the user stated, the name or number of a table's column.
        records: How many the file holds, bad ones too, if more than a later step is handed.
        numbered_by: The column whose ids were taken for the numbers of one recording's segments.
        title: What a reader found the file to be, if that says more than its format's title.
        details: What a reader chose, such as the columns, for the line that tells the user.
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
        columns: Mapping[str, str] | None = None,
        data: bytes | None = None,
    ) -> None:
        if frame_shift is not None and not 0 < frame_shift <= 1:
            raise UsageError(f"--frame-shift is in seconds, such as 0.03; {frame_shift} cannot be")
        self.path, self.words, self.lm, self.encoding = Path(path), words, lm, encoding
        self.frame_shift, self.given_frame_shift = frame_shift or 0.01, frame_shift
        self.as_reference, self.among_prose = as_reference, among_prose
        self.columns = columns or {}
        self.title, self.details = "", list[str]()
        self.records, self.numbered_by = 0, ""
        self._faults: list[DataError] = []
        self._warned: set[str] = set()
        self._rest = read_chunks(path) if data is None else iter([data])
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
        text = self.head.decode(text_encoding(self.head, self.encoding), "replace")
        return _unwrapped(tidy_text(text))

    @cached_property
    def head_lines(self) -> list[str]:
        """The whole lines of the head, as they are."""
        lines = self.head_text.split("\n")
        return lines[:-1] if len(self.head) == _HEAD_BYTES and len(lines) > 1 else lines

    @cached_property
    def head_rows(self) -> list[list[str]]:
        """The fields of the first lines, without blank lines and ``#`` or ``;;`` comments."""
        rows = (line.split() for line in self.head_lines)
        return list(islice((r for r in rows if r and not r[0].startswith(("#", ";;"))), _HEAD_ROWS))

    @cached_property
    def text(self) -> str:
        """The whole content in NFC, with ``\\n`` line ends."""
        data = join_chunks(self.chunks(), self.path)
        self._first = data  # for a reader that can make sense of what is not text
        text = decode_text(data, self.path, self.encoding)
        self._first = b""
        return _unwrapped(text)

    @property
    def suffix(self) -> str:
        """The extension in lower case, without any ``.gz``."""
        return Path(self.path.name.lower().removesuffix(".gz")).suffix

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

    def warn(self, what: str) -> None:
        """Log a warning about the file, once."""
        if what not in self._warned:
            self._warned.add(what)
            _log.warning("%s: %s", self.path, what)

    def skip(self, error: DataError) -> None:
        """Set a bad record aside. The reader must call `settle` at its end."""
        if isinstance(error, FileError):
            raise error
        self._faults.append(error)

    @contextmanager
    def skipping(self, key: str | None = None, line: int | None = None) -> Iterator[None]:
        """Like `utterance`, but an error only ends the block, and is passed to `skip`."""
        try:
            with self.utterance(key, line):
                yield
        except DataError as error:
            self.skip(error)

    def forget_faults(self) -> None:
        """For a reader that starts again."""
        self._faults.clear()

    def settle(self, records: int, *, lattices: bool = False) -> None:
        """Name the records that were skipped, out of so many, or refuse the file if most were.

        Lattices are never typed by hand, so of those more than half must be sound.
        """
        faults, self._faults = self._faults, []
        settle_faults(faults, records - lattices, self.path)

    def number(self, line: int, field: str, what: str, expected: str) -> float:
        """Parse a finite number, or say what the line should have looked like."""
        try:
            if math.isfinite(value := float(field)) and "_" not in field:
                return value
        except ValueError:
            pass
        cause = f'{what} "{field[:40]}" is not a number; expected: {expected}'
        # A decimal comma is no slip in one row: the file was written in another locale.
        kind = FileError if re.fullmatch(r"-?\d+,\d+", field) else DataError
        raise kind(f"{self.path}:{line}: {cause}")

    def time(self, line: int, field: str, what: str, expected: str) -> float:
        """Parse a time in seconds."""
        if abs(value := self.number(line, field, what, expected)) > LATEST_TIME:
            raise too_late(f"{self.path}:{line}: ")
        return value

    @contextmanager
    def utterance(self, key: str | None, line: int | None = None) -> Iterator[None]:
        """Add the file and the utterance to the block's errors."""
        try:
            yield
        except (DataError, UsageError) as error:
            place, cause = f"{self.path}:{line}" if line else str(self.path), str(error)
            if named := re.match(
                rf"({re.escape(str(self.path))}(?::\d+)?): (.*)", cause, re.DOTALL
            ):
                place, cause = named.groups()
            kind = FileError if isinstance(error, FileError) else DataError
            cause = cause if key is None else f"utterance {key}: {cause}"
            raise kind(f"{place}: {cause}") from None


def _unwrapped(text: str) -> str:
    """Without what copying leaves behind: a terminal's colours, and a Markdown fence around all."""
    if "\x1b" in text:
        text = re.sub(r"\x1b\[[\d;]*m", "", text)
    if opening := re.match(r"(\s*)```\w*[ \t]*(?=\n)", text):
        text = opening[1] + text[opening.end() :].rstrip().removesuffix("```")
    return text


def too_late(place: str = "") -> FileError:
    return FileError(f"{place}a time is beyond the limit of {LATEST_TIME:,.0f} seconds")


def settle_faults(faults: list[DataError], records: int, path: StrPath) -> None:
    """Warn of skipped records. If most are bad, the fault is the file's, and it is refused."""
    if faults and 2 * len(faults) > records:
        raise faults[0]
    for fault in faults[:_FAULTS_SHOWN]:
        _log.warning("%s; skipped", fault)
    if len(faults) > _FAULTS_SHOWN:
        _log.warning("%s: %d bad records were skipped in all", path, len(faults))


def id_from_name(name: str) -> str:
    """An utterance id from a file name: no folder, and none of the usual extensions."""
    base = tidy_text(re.split(r"[/\\]", name)[-1])
    return _EXTENSIONS.sub("", base) or base


def parse_json(text: str, place: str) -> Any:
    """Parse one JSON value."""
    values = parse_json_values(text, place)
    if len(values) != 1:
        raise DataError(f"{place}: not valid JSON: expected one value, found {len(values)}")
    return values[0]


def parse_json_values(text: str, place: str) -> list[Any]:
    """Parse values that follow one another, refusing deep nesting before it exhausts the stack."""
    if text.count("[") + text.count("{") > DEEPEST_JSON:
        depth = 0
        for bracket in re.finditer(r"[\[\]{}]", _JSON_STRING.sub("", text)):
            depth += 1 if bracket[0] in "[{" else -1
            if depth > DEEPEST_JSON:
                raise FileError(f"{place}: JSON nested deeper than the limit of {DEEPEST_JSON}")
    values, at = [], 0
    try:
        while found := _NOT_SPACE.search(text, at):
            value, at = _JSON.raw_decode(text, found.start())
            values.append(value)
        if "\\ud" in text or "\\uD" in text:
            json.dumps(values, ensure_ascii=False).encode()  # half a surrogate pair is not text
    except ValueError as error:
        raise DataError(f"{place}: not valid JSON: {error}") from None
    return values
