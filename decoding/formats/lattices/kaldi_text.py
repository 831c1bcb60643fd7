"""Kaldi's text lattice archives, compact or not, with words as numbers or as strings."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from decoding.formats.lattices.kaldi_graph import FINAL, KaldiArcs, kaldi_lattices, start_state
from decoding.formats.lattices.kaldi_scanner import scanned_entries
from decoding.formats.source import Source
from decoding.formats.symbols import NumberedWords, Vocabulary, is_index, one_field
from decoding.lattices.lattice import Lattice
from decoding.runtime.errors import DataError

_EXPECTED = "from to word graph,acoustic,ids; or a final state"
_NAMED_WORD = re.compile(r"^[^\S\n]*\d+[^\S\n]+\d+[^\S\n]+(?:\d+[^\S\n]+)?(?!\d+\s|\S*,)\S", re.M)
_Row = tuple[int, list[str]]


def read_text_archive(source: Source) -> Iterator[tuple[str, Lattice]]:
    return kaldi_lattices(source, text_entries(source))


def text_entries(source: Source) -> Iterator[tuple[str, int, KaldiArcs]]:
    return scanned_entries(source) or _entries(source)


def _entries(source: Source) -> Iterator[tuple[str, int, KaldiArcs]]:
    words = Vocabulary() if _NAMED_WORD.search(source.text + "\n") else NumberedWords(source)
    for key, line, rows in _blocks(source):
        source.records += 1
        with source.skipping(key, line):
            yield key, line, _arcs(source, rows, words)


def _blocks(source: Source) -> Iterator[tuple[str, int, list[_Row]]]:
    """Split at the id lines. An id may be a number, and blank lines may be missing or doubled."""
    double_spaced = not re.search(r"\S[^\S\n]*\n[^\S\n]*\S", source.text)
    key, opened, previous = None, 0, 0
    rows: list[_Row] = []
    entered, listed = set[str](), set[str]()
    for line, fields in source.rows():
        first = fields[0]
        if not first.isdecimal():
            is_id = "," not in fields[-1] or len(fields) == 1
        else:  # a lone number after a blank line, unless it is a state that awaits its line
            is_state = first in entered and (double_spaced or first not in listed)
            is_id = len(fields) == 1 and line > previous + 1 and not is_state
        previous = line
        if key is None or is_id:
            if key is not None:
                yield key, opened, rows
            key, opened, rows, entered, listed = " ".join(fields), line, [], set(), set()
        else:
            rows.append((line, fields))
            listed.add(first)
            entered.update(fields[1:2])
    if key is not None:
        yield key, opened, rows


def _arcs(source: Source, rows: list[_Row], words: Vocabulary | NumberedWords) -> KaldiArcs:
    compact = not any(len(f) == 5 or (len(f) == 4 and "," not in f[3]) for _, f in rows)
    width = 3 if compact else 4
    table, costs = [], []
    for line, fields in rows:
        is_final = len(fields) <= 2
        size = 1 if is_final else width
        labels, weight = (
            fields[:size],
            fields[size].split(",") if len(fields) > size else ["0", "0"],
        )
        try:
            if not size <= len(fields) <= size + 1 or not 2 <= len(weight) <= 3:
                raise ValueError
            if not all(map(is_index, labels[:2])):
                raise ValueError
            costs.append((float(weight[0]), float(weight[1])))
            frames = weight[2].count("_") + 1 if weight[2:] and weight[2] else 0
            if is_final:
                table.append((int(labels[0]), FINAL, 0, frames))
                continue
            word = words[labels[-1]] if isinstance(words, Vocabulary) else words[int(labels[-1])]
            table.append(
                (int(labels[0]), int(labels[1]), word, frames if compact else labels[2] != "0")
            )
        except DataError as error:
            raise source.error(line, str(error)) from None
        except ValueError:
            found = " ".join(fields)[:60]
            raise source.error(line, f'found "{found}"; expected: {_EXPECTED}') from None
    tails, heads, ids, lengths = np.array(table, np.int32).reshape(-1, 4).T
    graph, acoustic = np.reshape(costs, (-1, 2)).T
    start = start_state(tails, heads)
    return KaldiArcs(start, tails, heads, ids, graph, acoustic, lengths, words.words, compact)


def format_kaldi(
    key: str,
    lattice: Lattice,
    *,
    symbols: Mapping[str, int] | None = None,
    frame_shift: float = 0.01,
) -> str:
    """A compact lattice. Words are numbered by `symbols`, or else spelled out.

    Transition id 1 stands for every frame. Kaldi's format has no scales.
    """
    labels = {0: "<eps>" if symbols is None else "0"}
    for word in np.unique(lattice.word[lattice.word > 0]).tolist():
        name = lattice.vocabulary[word]
        if symbols is not None and name not in symbols:
            raise DataError(f'utterance {key}: the word "{name}" is missing from the symbol table')
        labels[word] = one_field(name) if symbols is None else str(symbols[name])
    frames = np.zeros(lattice.arc_count, int)
    if lattice.times is not None:
        clock = np.rint(lattice.times / frame_shift).astype(int)
        clock[0] = 0  # Kaldi's times start there, so a late start goes to the first arcs
        frames = np.maximum(clock[lattice.target] - clock[lattice.source], 0)
    order = np.argsort(lattice.source, kind="stable")
    columns = (
        lattice.source,
        lattice.target,
        lattice.word,
        0 - lattice.lm,
        0 - lattice.acoustic,
        frames,
    )
    lines = [f"{one_field(key)} "]
    for tail, head, word, graph, acoustic, count in zip(
        *(c[order].tolist() for c in columns), strict=True
    ):
        lines.append(
            f"{tail}\t{head}\t{labels[word]}\t{graph:.9g},{acoustic:.9g},{('_1' * count)[1:]}"
        )
    end = lattice.node_count - 1
    if symbols is None and all(labels[word].isdecimal() for word in lattice.word.tolist()):
        lines.append(f"{end}\t{end + 1}\t<eps>")  # or the words would pass for symbol numbers
        end += 1
    return "\n".join([*lines, str(end), "", ""])
