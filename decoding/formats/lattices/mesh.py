"""SRILM's word meshes, which are confusion networks."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from decoding.formats.notes import meant_ids
from decoding.formats.source import Source, id_from_name, too_late
from decoding.formats.symbols import Vocabulary, is_index, one_field
from decoding.lattices.checks import LATEST_TIME
from decoding.lattices.lattice import Lattice
from decoding.networks.network import gather_network
from decoding.networks.pivot import confusion_network
from decoding.runtime.errors import DataError
from decoding.text.ids import FileId

#: (word id, posterior) pairs.
Slot = list[tuple[int, float]]
_Rows = list[tuple[int, list[str]]]
_ALIGN = "align slot word posterior word posterior ..."
_INFO = "info slot word start duration ..."
_SKIPPED = frozenset({"name", "posterior", "reference", "hyps", "time", "transposterior"})


def read_mesh(source: Source) -> Iterator[tuple[str, Lattice]]:
    vocabulary = Vocabulary()
    meshes, meant = list(_meshes(source)), meant_ids(source)
    for rows in meshes:
        names = [" ".join(fields[1:]) for _, fields in rows if fields[0] == "name"]
        if not (names and names[0]):
            key: str = FileId(id_from_name(source.path.name))
        else:
            key = names[0] if names[0] in meant else id_from_name(names[0])
        with source.skipping(key, rows[0][0]):
            yield key, _lattice(source, rows, vocabulary)
    source.settle(len(meshes), lattices=True)


def _meshes(source: Source) -> Iterator[_Rows]:
    rows: _Rows = []
    seen: set[str] = set()
    for line, fields in source.rows():
        if fields[0].startswith("#"):
            continue
        is_complete = fields[0] in seen or {"numaligns", "align"} <= seen
        if fields[0] in ("name", "numaligns") and is_complete:
            yield rows
            rows, seen = [], set()
        rows.append((line, fields))
        seen.add(fields[0])
    if rows:
        yield rows


def _lattice(source: Source, rows: _Rows, vocabulary: Vocabulary) -> Lattice:
    slots: dict[int, Slot] = {}
    spans: dict[tuple[int, int], tuple[float, float]] = {}
    count = None
    for line, (kind, *fields) in rows:
        if kind in _SKIPPED:
            continue
        if kind not in ("numaligns", "align", "info") or not (fields and is_index(fields[0])):
            found = " ".join([kind, *fields])[:60]
            raise source.error(line, f'found "{found}"; expected: {_ALIGN}')
        index = int(fields[0])
        if kind == "numaligns":
            count = index
        elif kind == "info":
            if len(fields) < 4:
                raise source.error(line, f"too few fields; expected: {_INFO}")
            start, duration = (source.number(line, f, "time", _INFO) for f in fields[2:4])
            spans[index, vocabulary[fields[1]]] = start, start + duration
        elif index in slots or len(fields) % 2 == 0:
            raise source.error(line, f"slot {index} is repeated or incomplete; expected: {_ALIGN}")
        else:
            posteriors = [source.number(line, f, "posterior", _ALIGN) for f in fields[2::2]]
            slots[index] = [
                (vocabulary[w], p) for w, p in zip(fields[1::2], posteriors, strict=True)
            ]
    if count != len(slots) or max(slots, default=-1) >= len(slots):
        raise DataError(f"numaligns is {count}, but {len(slots)} slots follow; is it truncated?")
    return lattice_of_slots([slots[k] for k in range(count)], vocabulary.words, spans)


def lattice_of_slots(
    slots: Sequence[Slot],
    vocabulary: Sequence[str],
    spans: Mapping[tuple[int, int], tuple[float, float]] | None = None,
) -> Lattice:
    """Normalise each slot and chain them. `spans` has the times of (slot, word)."""
    votes = []
    for index, slot in enumerate(slots):
        total = sum(posterior for _, posterior in slot)
        if not (all(p >= 0 for _, p in slot) and total < math.inf):
            raise DataError(f"slot {index}: a posterior is negative or NaN")
        for word, posterior in slot:
            span = (spans or {}).get((index, word), (math.nan, math.nan))
            votes.append((index, word, posterior / (total or 1), *span))
    place, word_ids, mass, begin, end = np.reshape(votes, (-1, 5)).T.copy()
    if (np.abs([begin, end]) > LATEST_TIME).any():
        raise too_late()
    times = (begin, end) if spans else (None, None)
    ids = place.astype(np.int32), word_ids.astype(np.int32)
    return gather_network(len(slots), *ids, mass, vocabulary, *times).as_lattice()


def format_mesh(key: str, lattice: Lattice) -> str:
    network = confusion_network(lattice)
    lines = [f"name {one_field(key)}", f"numaligns {len(network)}", "posterior 1"]
    words = [one_field(network.vocabulary[w]) if w else "*DELETE*" for w in network.word.tolist()]
    posteriors = network.posterior.tolist()
    for index, (first, last) in enumerate(pairwise(network.offsets.tolist())):
        entries = sorted(range(first, last), key=lambda entry: -posteriors[entry])
        lines.append(
            f"align {index} " + " ".join(f"{words[e]} {posteriors[e]:.7g}" for e in entries)
        )
        if network.begin is not None and network.end is not None:
            for entry in filter(network.word.__getitem__, entries):
                begin, end = network.begin[entry], network.end[entry]
                lines.append(
                    f"info {index} {words[entry]} {begin:.3f} {max(end - begin, 0):.3f} 0 0 : :"
                )
    return "\n".join([*lines, ""])
