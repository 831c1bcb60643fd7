"""The ``name=value`` fields of SLF lines, taken a column at a time."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from decoding.formats.htk_strings import split_quoted, unquote
from decoding.formats.lattices.slf_scanner import IrregularError, ScannedLines
from decoding.formats.source import Source

_SPACED_VALUE = re.compile(r"""=["'][^\s"']*\s|\\\s""")
_LINK_OR_NODE = re.compile(r"(?:^|\s)([IJ])=")


class Lines:
    """The node lines or the link lines of one lattice."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.numbers: list[int] = []
        self.texts: list[str] = []
        self._block: str | None = None
        self._plain = True

    def __len__(self) -> int:
        return len(self.texts)

    def strings(self, *names: str) -> list[str] | None:
        """A field on each line ("" where it is absent), or None if no line has it."""
        if self._block is None:
            self._block = re.sub(r"[^\S \n]", " ", " " + "\n ".join(self.texts).replace("\t", " "))
            self._plain = not _SPACED_VALUE.search(self._block)
        present = [name for name in names if f" {name}=" in self._block]
        if not present:
            return None
        if self._plain:
            values = re.findall(rf" {present[0]}=(\S*)", self._block)
            if len(values) == len(self.texts):
                return values
        split = str.split if self._plain else split_quoted
        rows = (dict(part.partition("=")[::2] for part in split(text)) for text in self.texts)
        return [next((row[name] for name in present if name in row), "") for row in rows]

    def labels(self, *names: str) -> tuple[np.ndarray, list[str]] | None:
        """Like `strings`, as each line's place in a list."""
        values = self.strings(*names)
        return None if values is None else (np.arange(len(values)), values)

    def floats(self, *names: str, default: str = "0") -> np.ndarray | None:
        """A numeric field on each line, or None if no line has it."""
        if (values := self.strings(*names)) is None:
            return None
        if "" in values:
            values = [value or default for value in values]
        try:
            return np.fromiter(map(float, values), np.float64, len(values))
        except ValueError:
            return np.array(
                [
                    self._source.number(
                        line, value.strip("'\""), f"{names[0]}=", "a number such as -1.5"
                    )
                    for line, value in zip(self.numbers, values, strict=True)
                ]
            )

    def indices(self, *names: str) -> np.ndarray:
        """A node number on each line."""
        values = self.floats(*names, default="-1")
        if values is None:
            values = np.full(len(self), -1.0)
        wrong = np.flatnonzero(~((values >= 0) & (values < 2**31) & (values == np.floor(values))))
        if len(wrong):
            line = self.numbers[wrong[0]]
            raise self._source.error(line, f"{names[0]}= is missing, or is not a node number")
        return values.astype(np.int64)


@dataclass
class Block:
    """The lines of one lattice."""

    first_line: int
    nodes: Lines | ScannedLines
    links: Lines | ScannedLines
    header: dict[str, str] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)


def _add_run(block: Block, kind: str, run: ScannedLines) -> None:
    if block.links if kind == "J" else block.nodes:  # they are mixed with other lines
        raise IrregularError
    setattr(block, "links" if kind == "J" else "nodes", run)


def blocks(
    source: Source, lines: Iterable[tuple[int, str | tuple[str, ScannedLines]]]
) -> Iterator[Block]:
    """Split a file into lattices. A header field that comes again begins the next one."""
    block = Block(1, Lines(source), Lines(source))
    comments: list[str] = []
    for number, text in lines:
        if not isinstance(text, str):
            _add_run(block, *text)
            continue
        kind = text[:2]
        if kind not in ("I=", "J="):
            if text[0] == "#":
                comments.append(text)
                continue
            kind = f"{found[1]}=" if (found := _LINK_OR_NODE.search(text)) else ""
        if kind:
            own = block.links if kind == "J=" else block.nodes
            if isinstance(own, ScannedLines):
                raise IrregularError
            own.numbers.append(number)
            own.texts.append(text)
            continue
        fields = {
            name: value
            for name, sign, value in (f.partition("=") for f in split_quoted(text))
            if sign
        }
        if not fields:
            raise source.error(
                number, f'found "{text[:60]}"; expected fields of the form name=value'
            )
        if (block.nodes or block.links) and fields.keys() & block.header.keys():
            yield block
            block = Block(number, Lines(source), Lines(source))
        for name in fields.keys() & {"U", "UTTERANCE"}:
            bare = fields[name].replace("\\\\", "")
            if re.match(r"[A-Za-z]:\\(?![0-3][0-7]{2})|.*\\[A-Za-z]", bare):  # a path, not escapes
                fields[name] = fields[name].replace("\\", "/")
            with source.utterance(fields[name], number):
                fields[name] = unquote(fields[name])
        block.header |= fields
        block.comments += comments
        comments = []
    yield block
