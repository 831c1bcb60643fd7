"""Joining the segments of a recording into one lattice on the recording's clock."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decoding.lattices.checks import LATEST_TIME
from decoding.lattices.lattice import Lattice
from decoding.lattices.recursions import best_prefixes
from decoding.lattices.scales import Scales
from decoding.lattices.union import common_ids
from decoding.runtime.errors import DataError
from decoding.runtime.files import StrPath, read_rows


class Segment(NamedTuple):
    """Where an utterance lies in its recording, in seconds."""

    recording: str
    begin: float
    end: float


def read_segments(path: StrPath, encoding: str | None = None) -> dict[str, Segment]:
    """Read Kaldi's ``segments``: lines of ``utterance recording begin end``."""
    segments: dict[str, Segment] = {}
    for number, fields in read_rows(path, encoding):
        try:
            utterance, recording, *times = fields
            begin, end = (float(time.replace(",", ".")) for time in times[:2])
        except ValueError:
            begin = end = np.nan
        if len(fields) > 5 or not (0 <= begin <= LATEST_TIME and (begin <= end or end == -1)):
            raise DataError(f"{path}:{number}: expected: utterance recording begin end (seconds)")
        if utterance in segments:
            raise DataError(f'{path}:{number}: the id "{utterance}" is used twice')
        segments[utterance] = Segment(recording, begin, min(max(begin, end), LATEST_TIME))
    if not segments:
        raise DataError(f"{path}: the file holds no segments")
    return segments


def by_recording(ids: Sequence[str], segments: Mapping[str, Segment]) -> dict[str, list[str]]:
    """Each recording's utterances in spoken order. An id that is no segment stays on its own."""
    groups: dict[str, list[str]] = defaultdict(list)
    for key in ids:
        groups[segments[key].recording if key in segments else key].append(key)
    for recording, keys in groups.items():
        if len(keys) > 1 and recording in keys and recording not in segments:
            raise DataError(f'"{recording}" is there both as a whole recording and in segments')
        keys.sort(key=lambda key: segments[key][1:] if key in segments else ())
    return dict(groups)


def placed(lattice: Lattice, begin: float, end: float) -> Lattice:
    """Move a segment's lattice to `begin`. Without times, its words share the segment by length."""
    if lattice.times is not None:
        return replace(lattice, times=lattice.times + begin)
    lengths = [len(lattice.vocabulary[word]) + bool(word) for word in lattice.word.tolist()]
    letters = best_prefixes(lattice, np.array(lengths, float))[0]
    return replace(lattice, times=begin + (end - begin) * letters / max(letters[-1], 1))


def concatenate(lattices: Sequence[Lattice]) -> Lattice:
    """The lattices one after the other, with an empty arc across each gap."""
    if len(lattices) == 1:
        return lattices[0]
    if len({lattice.scales for lattice in lattices}) > 1:
        lattices = [
            replace(x, acoustic=x.log_weights(), lm=np.zeros(x.arc_count), scales=Scales())
            for x in lattices
        ]
    words, vocabulary = common_ids([x.word for x in lattices], [x.vocabulary for x in lattices])
    firsts = np.cumsum([0, *(x.node_count for x in lattices[:-1])])
    gaps = np.zeros(len(lattices) - 1)
    clocks = [x.times for x in lattices if x.times is not None]
    confidence = None
    if any(x.confidence is not None for x in lattices):
        sure = [np.ones(x.arc_count) if x.confidence is None else x.confidence for x in lattices]
        confidence = np.concatenate([*sure, gaps + 1])
    pairs = list(zip(lattices, firsts, strict=True))
    return Lattice.from_sorted(
        np.concatenate([*(x.source + first for x, first in pairs), firsts[1:] - 1]),
        np.concatenate([*(x.target + first for x, first in pairs), firsts[1:]]),
        np.concatenate([*words, gaps]),
        np.concatenate([*(x.acoustic for x in lattices), gaps]),
        np.concatenate([*(x.lm for x in lattices), gaps]),
        vocabulary,
        times=np.concatenate(clocks) if len(clocks) == len(lattices) else None,
        scales=lattices[0].scales,
        confidence=confidence,
    )


def join_recordings(
    system: Mapping[str, Lattice], segments: Mapping[str, Segment]
) -> dict[str, Lattice]:
    """A system's output with one lattice for each recording."""
    return {
        recording: concatenate(
            [placed(system[k], *segments[k][1:]) if k in segments else system[k] for k in keys]
        )
        for recording, keys in by_recording(list(system), segments).items()
    }
