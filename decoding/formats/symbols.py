"""Which labels are words, and Kaldi's tables of word numbers."""

import logging
from functools import lru_cache
from pathlib import Path

from decoding.formats.source import Source
from decoding.runtime.errors import DataError
from decoding.runtime.files import StrPath, read_text
from decoding.text.tags import is_noise

_log = logging.getLogger(__name__)

_MARKS = frozenset(
    {"<s>", "</s>", "<eps>", "<sil>", "!sil", "!null", "!enter", "!exit", "*delete*"}
    | {"!sent_start", "!sent_end", "sent-start", "sent-end"}
)


def is_mark(label: str) -> bool:
    """Whether a label marks silence, a sentence's edge or nothing. No reader keeps those."""
    return label.lower() in _MARKS


@lru_cache(maxsize=1 << 16)  # each file of a folder asks again
def is_empty(label: str) -> bool:
    """Whether a label is a mark or a noise, and so the empty word of a lattice."""
    if label.isalpha():
        return label == "sil"
    return not label or is_mark(label) or is_noise(label)


class Vocabulary(dict[str, int]):
    """Numbers labels as they are looked up. `words` grows with it, so lattices can share it."""

    def __init__(self) -> None:
        self.words = [""]

    def __missing__(self, label: str) -> int:
        index = self[label] = 0 if is_empty(label) else len(self.words)
        if index:
            self.words.append(label)
        return index


def read_symbols(path: StrPath, encoding: str | None = None) -> dict[int, str]:
    """Read a Kaldi symbol table, whose lines are ``word number``."""
    table: dict[int, str] = {}
    for line, fields in enumerate(map(str.split, read_text(path, encoding).split("\n")), 1):
        if not fields:
            continue
        if len(fields) != 2 or not fields[1].isdecimal() or len(fields[1]) > 10:
            found = " ".join(fields)[:60]
            raise DataError(f'{path}:{line}: found "{found}"; a symbol table has: word number')
        if table.setdefault(int(fields[1]), fields[0]) != fields[0]:
            raise DataError(f"{path}:{line}: the number {fields[1]} is given to two words")
    if not table:
        raise DataError(f"{path}: the symbol table is empty")
    return table


def is_index(field: str) -> bool:
    """Whether a field is a whole number that fits 32 bits."""
    return field.isdecimal() and len(field) <= 10 and int(field) < 2**31 - 1


class NumberedWords(dict[int, int]):
    """Turns a Kaldi file's word numbers into indices into `words`, as they are looked up.

    The table is the one named by ``--words``, else a ``words.txt`` beside the file. Without one,
    the numbers stand for the words.
    """

    def __init__(self, source: Source) -> None:
        self[0] = 0
        self._vocabulary = Vocabulary()
        self.words = self._vocabulary.words
        beside = source.path.parent / "words.txt"
        self._path = source.words or (beside if beside.is_file() else None)
        self._table = None
        if self._path is None:
            _log.warning("%s: its words are numbers; name them with --words words.txt", source.path)
        else:
            self._table = _shared_symbols(Path(self._path), _stamp(self._path), source.encoding)

    def __missing__(self, number: int) -> int:
        if number < 0 or (self._table is not None and number not in self._table):
            raise DataError(f"word {number} is missing from the symbol table {self._path or ''}")
        self[number] = self._vocabulary[str(number) if self._table is None else self._table[number]]
        return self[number]


def _stamp(path: StrPath) -> object:
    try:
        status = Path(path).stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size


@lru_cache(maxsize=1)
def _shared_symbols(path: Path, stamp: object, encoding: str | None) -> dict[int, str]:
    """A folder of archives reads its table once."""
    return read_symbols(path, encoding)


def one_field(text: str) -> str:
    """An id or a word for a format that separates fields by white space."""
    return "_".join(text.split()) or "_"
