"""SRILM's three forms of N-best list, as its nbest-format(5) gives them. A file is an utterance."""

import math
import re
from collections.abc import Iterator

import numpy as np

from decoding.formats.source import Source
from decoding.formats.spoken.stretches import id_of_file
from decoding.formats.symbols import Vocabulary
from decoding.lattices.lattice import Lattice
from decoding.lattices.scales import Scales
from decoding.runtime.errors import DataError
from decoding.text.ids import FileId

_BYTELOG = 1024 * math.log(1.0001)  # in natural logs
#: The default of -rescore-lmw in SRILM's tools.
_LM_SCALE = 8.0
_TIMED = re.compile(r"(\S+) \( st: (\S+) et: (\S+) g: \S+ a: \S+ \)")
_PLAIN = "acoustic-score lm-score word-count words"

_Sentence = tuple[list[str], float, float]


def read_nbest(source: Source) -> Iterator[tuple[str, Lattice]]:
    rows = [(line, fields) for line, fields in source.rows() if not fields[0].startswith("##")]
    version = rows.pop(0)[1][0] if rows and rows[0][1][0].startswith("NBestList") else ""
    sentences = []
    for line, fields in rows:
        try:
            parse = _decipher if version else _plain
            sentences.append(parse(source, line, fields))
        except DataError as error:
            source.skip(error)
    source.settle(len(rows))
    with source.utterance(key := FileId(id_of_file(source.path.name))):
        lattice = _lattice(sentences) if sentences else Lattice.from_words(())
    yield key, lattice


def _plain(source: Source, line: int, fields: list[str]) -> _Sentence:
    if len(fields) < 3 or not fields[2].isdecimal():
        raise source.error(line, f"expected: {_PLAIN}")
    acoustic, lm = (source.number(line, f, "score", _PLAIN) * math.log(10) for f in fields[:2])
    return fields[3:], acoustic, lm


def _decipher(source: Source, line: int, fields: list[str]) -> _Sentence:
    """Its one score has the LM's in it already, at a scale that the file does not give."""
    score = source.number(line, fields[0].strip("()"), "score", "(score) words")
    words = fields[1:]
    if timed := _TIMED.findall(" ".join(words)):
        words, reached = [], -math.inf
        for word, *times in timed:
            begin, end = (
                source.number(line, t, "time", "word ( st: 0.1 et: 0.3 ...") for t in times
            )
            if end > reached:  # phones and states lie within the word before them
                words.append(word)
                reached = max(begin, end)
    return words, score * _BYTELOG, 0.0


def _lattice(sentences: list[_Sentence]) -> Lattice:
    """A path for each sentence, with its scores on a last, empty arc."""
    vocabulary, rows, nodes = Vocabulary(), [], 2
    for words, acoustic, lm in sentences:
        node = 0
        for word in words:
            rows.append((node, nodes, 0 if word == "-pau-" else vocabulary[word], 0.0, 0.0))
            node, nodes = nodes, nodes + 1
        rows.append((node, 1, 0, acoustic, lm))
    source, target, ids, scores, expected = map(np.array, zip(*rows, strict=True))
    return Lattice.from_arcs(
        *(source, target, ids, scores, expected, vocabulary.words),
        start=0,
        end=1,
        scales=Scales(_LM_SCALE),
    )
