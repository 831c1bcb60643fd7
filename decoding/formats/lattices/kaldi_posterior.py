"""Kaldi's confusion networks: Posterior archives, binary or text, of (word, posterior) lists."""

import re
import struct
from collections.abc import Iterator

from decoding.formats.lattices.mesh import Slot, lattice_of_slots
from decoding.formats.source import Source
from decoding.formats.symbols import NumberedWords, is_index
from decoding.lattices.lattice import Lattice
from decoding.runtime.errors import DataError
from decoding.runtime.files import decode_text, join_chunks

_KEY = re.compile(rb"\s*(\S+) \0B")
_MORE = re.compile(rb"\S")
_COUNT = struct.Struct("<bi")  # each number follows its size in bytes
_PAIR = struct.Struct("<bibf")
_EXPECTED = "id [ word posterior word posterior ] [ ... ]"


def read_posteriors(source: Source) -> Iterator[tuple[str, Lattice]]:
    words = NumberedWords(source)
    for key, slots in _binary(source) if _KEY.match(source.head) else _text(source):
        with source.utterance(key):
            named = [[(words[word], posterior) for word, posterior in slot] for slot in slots]
            lattice = lattice_of_slots(named, words.words)
        yield key, lattice


def _binary(source: Source) -> Iterator[tuple[str, list[Slot]]]:
    data, at, key = join_chunks(source.chunks(), source.path), 0, ""

    def take(layout: struct.Struct) -> tuple:
        nonlocal at
        if at + layout.size > len(data):
            raise DataError("the archive is truncated")
        values, at = layout.unpack_from(data, at), at + layout.size
        if set(values[::2]) != {4} or values[1] < 0:
            raise DataError("the archive is damaged, or holds something other than posteriors")
        return values[1::2]

    while _MORE.search(data, at):
        if not (found := _KEY.match(data, at)):
            raise DataError(
                f"{source.path}: the archive is truncated or damaged after utterance {key}"
            )
        key, at = decode_text(found[1], source.path, source.encoding), found.end()
        with source.utterance(key):
            slots = [[take(_PAIR) for _ in range(*take(_COUNT))] for _ in range(*take(_COUNT))]
        yield key, slots


def _text(source: Source) -> Iterator[tuple[str, list[Slot]]]:
    for line, (key, *fields) in source.rows():
        *groups, rest = " ".join(fields).split("]")
        slots = []
        for opening, *values in (group.split() or [""] for group in groups):
            if opening != "[" or len(values) % 2 or not all(map(is_index, values[::2])):
                raise source.error(line, f"utterance {key}: expected: {_EXPECTED}")
            posteriors = [
                source.number(line, value, "posterior", _EXPECTED) for value in values[1::2]
            ]
            slots.append(list(zip(map(int, values[::2]), posteriors, strict=True)))
        if rest:
            raise source.error(
                line, f"utterance {key}: a slot is not closed; expected: {_EXPECTED}"
            )
        yield key, slots
