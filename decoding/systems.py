"""Decoding and combining whole systems, utterance by utterance and in parallel."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from decoding.formats.lattices.archive import LatticeArchive
from decoding.hypothesis import Hypothesis
from decoding.ids import match_ids
from decoding.lattices.expansion import expand_characters
from decoding.lattices.lattice import Lattice
from decoding.lattices.scales import Scales
from decoding.lattices.union import system_weights
from decoding.methods.method import Method
from decoding.methods.table import find_method
from decoding.runtime.errors import DataError, UsageError, warn_about
from decoding.runtime.parallel import parallel_map
from decoding.units import check_unit

System = Mapping[str, Lattice]
_UTTERANCES_IN_SHARD = 32


@dataclass(frozen=True, slots=True)
class Shard:
    """Some utterances of several systems: one task. An archive in it travels as its path.

    Attributes:
        keys: For each utterance, its id in each system, or None where it is missing.
    """

    systems: Sequence[System]
    keys: Mapping[str, Sequence[str | None]]


@dataclass(frozen=True, slots=True)
class Decoder:
    """A method with everything that it needs but the lattices."""

    method: Method
    weights: Sequence[float]
    scales: Sequence[Scales | None]
    unit: str
    parameters: Mapping[str, Any]
    names: Sequence[str]

    def inputs(self, shard: Shard) -> Iterator[tuple[str, list[Lattice], list[float] | None]]:
        """Each utterance's id, scaled lattices and weights, from the systems that have it."""
        for key, own_keys in shard.keys.items():
            lattices, weights = [], []
            for index, own in enumerate(own_keys):
                if own is None:
                    continue
                lattice = shard.systems[index][own]
                if self.method.needs_times and lattice.times is None and self.weights[index]:
                    raise DataError(
                        f"{self.names[index]}: utterance {key}: {self.method.name} needs word "
                        "times, and there are none; use ibr or cn, which do not"
                    )
                if self.scales[index] is not None:
                    lattice = lattice.with_scales(self.scales[index])
                lattices.append(expand_characters(lattice) if self.unit == "char" else lattice)
                weights.append(self.weights[index])
            yield key, lattices, weights if any(weights) else None

    def decode(self, shard: Shard, *, confidences: bool = True) -> dict[str, Hypothesis]:
        """Decode a shard. Without `confidences`, the hypotheses have only words."""
        decided = {}
        for key, lattices, weights in self.inputs(shard):
            try:
                if confidences:
                    decided[key] = self.method(lattices, weights, **self.parameters)
                else:
                    decided[key] = Hypothesis(
                        self.method.words(lattices, weights, **self.parameters)
                    )
            except DataError as error:
                raise DataError(f"{', '.join(self.names)}: utterance {key}: {error}") from None
        return decided


def decode_systems(
    systems: Sequence[System],
    method: str | Method,
    *,
    weights: Sequence[float] | None = None,
    scales: Sequence[Scales | None] | None = None,
    unit: str = "word",
    parameters: Mapping[str, Any] | None = None,
    names: Sequence[str] | None = None,
    confidences: bool = True,
) -> dict[str, Hypothesis]:
    """Decode one system, or combine several, into a hypothesis for each utterance.

    Systems are joined by utterance id. An utterance that some lack is decoded from the others,
    with a warning.

    Args:
        systems: Mappings from utterance id to lattice, as `read_system` gives.
        method: A key of `METHODS`.
        weights: One for each system; equal by default.
        scales: One for each system. None leaves each lattice its own.
        unit: "word", or "char" to expand words to characters first.
        parameters: The method's own.
        names: What messages call the systems.
        confidences: False gives only the words, which for some methods is much faster.
    """
    decoder = make_decoder(len(systems), method, weights, scales, unit, parameters, names)
    tasks = shards(systems, join_systems(systems, decoder.names))
    work = partial(Decoder.decode, decoder, confidences=confidences)
    results = parallel_map(work, tasks, f"Decoding by {decoder.method.name}")
    return {key: hypothesis for result in results for key, hypothesis in result.items()}


def make_decoder(
    count: int,
    method: str | Method,
    weights: Sequence[float] | None,
    scales: Sequence[Scales | None] | None,
    unit: str,
    parameters: Mapping[str, Any] | None,
    names: Sequence[str] | None,
) -> Decoder:
    """Check the arguments of `decode_systems`, and fill in their defaults."""
    check_unit(unit)
    rule = find_method(method)
    if scales is not None and len(scales) != count:
        raise UsageError(f"{len(scales)} scales for {count} systems; give one for each")
    return Decoder(
        rule,
        system_weights(weights, count),
        scales or [None] * count,
        unit,
        rule.settings(parameters or {}),
        names or [f"system {number + 1}" for number in range(count)],
    )


def join_systems(systems: Sequence[System], names: Sequence[str]) -> dict[str, list[str | None]]:
    """For each utterance, its id in each system. Missing ones are counted in a warning."""
    joined: dict[str, list[str | None]] = {}
    for index, system in enumerate(systems):
        known = match_ids(system, joined)
        for key in system:
            joined.setdefault(known.get(key, key), [None] * len(systems))[index] = key
    for index, (system, name) in enumerate(zip(systems, names, strict=True)):
        shared = any(keys[index] and keys.count(None) < len(keys) - 1 for keys in joined.values())
        if len(systems) > 1 and system and not shared:
            other = next((key for key, keys in joined.items() if keys[index] is None), None)
            raise DataError(
                f"{name}: no utterance id in common with the other systems "
                f'(it has "{next(iter(system))}", they have "{other}")'
            )
    for index, name in enumerate(names):
        missing = [key for key, keys in joined.items() if keys[index] is None]
        warn_about(f"{name}: utterances missing, and decoded from the other systems", missing)
    return joined


def shards(systems: Sequence[System], joined: Mapping[str, Sequence[str | None]]) -> list[Shard]:
    """Cut the work into tasks, each of which holds only its own lattices."""
    rows, tasks = list(joined.items()), []
    for first in range(0, len(rows), _UTTERANCES_IN_SHARD):
        keys = dict(rows[first : first + _UTTERANCES_IN_SHARD])
        parts = [
            system
            if isinstance(system, LatticeArchive)
            else {own: system[own] for row in keys.values() if (own := row[index]) is not None}
            for index, system in enumerate(systems)
        ]
        tasks.append(Shard(parts, keys))
    return tasks
