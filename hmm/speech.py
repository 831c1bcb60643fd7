"""A set of utterances, cut into shards that workers read for themselves.

A shard holds whole speakers, so normalisation and adaptation never look outside it. Processed
features live in scratch files, so memory does not grow with the corpus.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, TypeVar, get_args

import numpy as np

from decoding.runtime.errors import DataError, warn_about
from decoding.runtime.files import StrPath
from decoding.runtime.parallel import parallel_map
from hmm.acoustic.front_end import FrontEnd, Normalization
from hmm.features.archive import FeatureArchive
from hmm.scratch import Scratch, ScratchFile

_Value = TypeVar("_Value")

_SHARD_FRAMES = 250_000  # also the most of one speaker that is normalised together
_PIECE_FRAMES = 4_000
_STRENGTH = get_args(Normalization)
_LARGEST_VALUE = 1e15  # sums of squares must fit in float32


@dataclass(frozen=True, eq=False)
class Shard:
    """Consecutive utterances of a scratch file, from its frame `start` on."""

    file: ScratchFile | None
    dim: int
    ids: tuple[str, ...]
    offsets: np.ndarray  # utterance i has frames offsets[i]:offsets[i + 1] of `load()`
    groups: tuple[int, ...]  # speaker j has utterances groups[j]:groups[j + 1]
    start: int = 0

    def load(self) -> np.ndarray:
        assert self.file is not None
        return self.file.read(self.start, int(self.offsets[-1]), self.dim)

    def utterances(self) -> Iterator[tuple[str, np.ndarray]]:
        features = self.load()
        for name, (first, stop) in zip(self.ids, pairwise(self.offsets), strict=True):
            yield name, features[first:stop]

    def select(self, values: Mapping[str, _Value]) -> dict[str, _Value]:
        """The part of `values` that a worker needs for this shard."""
        return {name: values[name] for name in self.ids if name in values}

    def speakers(self) -> list["Shard"]:
        return self._cut(self.groups)

    def pieces(self) -> list["Shard"]:
        """Parts of about forty seconds, for work that needs no more than an utterance."""
        firsts = np.unique(self.offsets[:-1] // _PIECE_FRAMES, return_index=True)[1]
        return self._cut([*firsts, len(self.ids)])

    def _cut(self, bounds: Sequence[int]) -> list["Shard"]:
        return [
            replace(
                self,
                ids=self.ids[a:b],
                offsets=self.offsets[a : b + 1] - self.offsets[a],
                groups=(0, b - a),
                start=self.start + int(self.offsets[a]),
            )
            for a, b in pairwise(bounds)
        ]


class Selections(Sequence[tuple[Shard, Mapping[str, _Value]]]):
    """Tasks of a shard and its part of `values`, which is read only when the task is sent."""

    def __init__(self, shards: Sequence[Shard], values: Mapping[str, _Value]) -> None:
        self._shards, self._values = shards, values

    def __len__(self) -> int:
        return len(self._shards)

    def __getitem__(self, index: Any) -> Any:
        return self._shards[index], self._shards[index].select(self._values)


_Compute = Callable[[Shard], np.ndarray]


class Frames:
    """The feature vectors of a set of utterances."""

    def __init__(self, tasks: Sequence[tuple[Shard, _Compute]], scratch: StrPath | None) -> None:
        """For each shard and its function, store the function's result on each speaker."""
        folder = Scratch.under(scratch)
        named = [(shard, compute, folder.new_file()) for shard, compute in tasks]
        self.shards = [
            Shard(file, dim, shard.ids, shard.offsets, shard.groups)
            for dim, (shard, _, file) in zip(list(parallel_map(_store, named)), named, strict=True)
        ]
        self.dim, self._scratch = self.shards[0].dim, scratch

    def map(self, compute: _Compute) -> "Frames":
        """New frames, computed a speaker at a time."""
        return Frames([(shard, compute) for shard in self.shards], self._scratch)

    def map_with(
        self,
        compute: Callable[[Mapping[str, _Value], Shard], np.ndarray],
        values: Mapping[str, _Value],
    ) -> "Frames":
        """`map`, for a function that also needs something for each utterance."""
        tasks = [(shard, partial(compute, shard.select(values))) for shard in self.shards]
        return Frames(tasks, self._scratch)

    def only(self, shards: Sequence[Shard]) -> "Frames":
        """A view of some of its own speakers or pieces."""
        view = copy(self)
        view.shards = list(shards)
        return view

    def speakers(self) -> list[Shard]:
        return [speaker for shard in self.shards for speaker in shard.speakers()]

    def pieces(self) -> list[Shard]:
        return [piece for shard in self.shards for piece in shard.pieces()]


def _store(task: tuple[Shard, _Compute, ScratchFile]) -> int:
    shard, compute, file = task
    return file.write(map(compute, shard.speakers()), int(shard.offsets[-1]))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Unstored(Shard):
    """Whole speakers, whose frames are computed each time that they are loaded."""

    compute: _Compute

    def load(self) -> np.ndarray:
        parts = [self.compute(speaker) for speaker in self.speakers()]
        return np.ascontiguousarray(parts[0] if len(parts) == 1 else np.vstack(parts), np.float32)

    def pieces(self) -> list[Shard]:
        return self.speakers()  # a part of a speaker would be normalised by itself


class _UnstoredFrames(Frames):
    def __init__(self, shards: Sequence[Shard], scratch: StrPath | None) -> None:
        self.shards, self.dim, self._scratch = list(shards), shards[0].dim, scratch


class Speech:
    """Utterances to train on or to recognise.

    `speakers` maps each wanted utterance to its speaker; without it, every utterance of the
    archive is taken as a speaker of its own. Working files go under `scratch` (default: the
    system's temporary folder), which on a cluster all workers must share.
    """

    def __init__(
        self,
        features: FeatureArchive,
        speakers: Mapping[str, str] | None = None,
        *,
        scratch: StrPath | None = None,
    ) -> None:
        if speakers is None:
            speakers = {name: name for name in features}
        self.features, self.scratch = features, scratch
        self.lengths = {
            name: features.frames(name) for name in sorted(speakers) if name in features
        }
        self.lengths = {name: length for name, length in self.lengths.items() if length}
        if not self.lengths:
            raise DataError(f"{features.path}: no features for any of the wanted utterances")
        absent = [name for name in sorted(speakers) if name not in self.lengths]
        warn_about(f"{features.path}: utterances skipped, as they have no features", absent)
        self.speakers = {name: speakers[name] for name in self.lengths}

    def subset(self, names: Sequence[str]) -> "Speech":
        """Some of the utterances."""
        speakers = {name: self.speakers[name] for name in names}
        return Speech(self.features, speakers, scratch=self.scratch)

    def prepare(self, front_end: FrontEnd) -> Frames:
        """Run a model's front end over the stored features."""
        self.check(front_end)
        return self.static.map(partial(_apply, front_end))

    def stream(self, front_end: FrontEnd, dim: int) -> Frames:
        """`prepare`, for frames of `dim` columns that are read once or twice: none is stored."""
        self.check(front_end)
        compute = partial(_read_and_apply, self.features, front_end)
        shards = [
            _Unstored(None, dim, shard.ids, shard.offsets, shard.groups, compute=compute)
            for shard in self._plan()
        ]
        return _UnstoredFrames(shards, self.scratch)

    def check(self, front_end: FrontEnd) -> None:
        """Refuse features that are not what `front_end` was made for."""
        archive, wanted = self.features, front_end.spec
        if archive.dim != front_end.static_dim:
            raise DataError(
                f"{archive.path}: the features have {archive.dim} dimensions, "
                f"but the model expects {front_end.static_dim} ({wanted.kind})"
            )
        if "external" not in (archive.spec.kind, wanted.kind) and archive.spec != wanted:
            raise DataError(
                f"{archive.path}: the features were made with {archive.spec!r}, "
                f"but the model expects {wanted!r}"
            )
        if _STRENGTH.index(archive.normalization) > _STRENGTH.index(front_end.normalize):
            raise DataError(
                f"{archive.path}: the features have {archive.normalization} normalisation, "
                f"but the model expects {front_end.normalize}; make them without any"
            )

    @cached_property
    def static(self) -> Frames:
        """The stored features as they are."""
        read = partial(_read, self.features)
        return Frames([(shard, read) for shard in self._plan()], self.scratch)

    def _plan(self) -> list[Shard]:
        """Deal speakers, largest first, into shards of nearly equal size."""
        by_speaker: dict[tuple[str, int], list[str]] = {}
        spoken: dict[str, int] = {}
        for name, speaker in self.speakers.items():
            spoken[speaker] = spoken.get(speaker, 0) + self.lengths[name]
        left = dict(spoken)
        for name, speaker in self.speakers.items():
            left[speaker] -= self.lengths[name]
            parts = spoken[speaker] // _SHARD_FRAMES + 1
            part = left[speaker] * parts // spoken[speaker]
            by_speaker.setdefault((speaker, part), []).append(name)
        groups = [(sum(self.lengths[n] for n in names), names) for names in by_speaker.values()]
        count = min(len(groups), 4 * (sum(spoken.values()) // (4 * _SHARD_FRAMES) + 1))
        loads, members = np.zeros(count), [list[list[str]]() for _ in range(count)]
        for size, names in sorted(groups, reverse=True):
            lightest = int(loads.argmin())
            loads[lightest] += size
            members[lightest].append(names)
        shards = []
        for speakers in members:
            ids = tuple(name for names in speakers for name in names)
            offsets = np.cumsum([0, *(self.lengths[name] for name in ids)])
            bounds = tuple(np.cumsum([0, *map(len, speakers)]).tolist())
            shards.append(Shard(None, self.features.dim, ids, offsets, bounds))
        return shards


def _read(archive: FeatureArchive, speaker: Shard) -> np.ndarray:
    features = np.concatenate([archive[name] for name in speaker.ids])
    if max(features.max(), -features.min()) > _LARGEST_VALUE:
        name = next(n for n in speaker.ids if np.abs(archive[n]).max() > _LARGEST_VALUE)
        raise DataError(f'{archive.path}: "{name}" has values too large to be features')
    return features


def _apply(front_end: FrontEnd, speaker: Shard) -> np.ndarray:
    return front_end.apply(speaker.load(), speaker.offsets)


def _read_and_apply(archive: FeatureArchive, front_end: FrontEnd, speaker: Shard) -> np.ndarray:
    return front_end.apply(_read(archive, speaker), speaker.offsets)
