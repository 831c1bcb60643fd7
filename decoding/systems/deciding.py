"""Decoding and combining whole systems, utterance by utterance and in parallel."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from decoding.lattices.expansion import expand_characters
from decoding.lattices.lattice import Lattice
from decoding.lattices.paths import is_one_path
from decoding.lattices.scales import Scales
from decoding.lattices.union import system_weights
from decoding.methods.method import Method
from decoding.methods.table import find_method
from decoding.networks.poll import Poll
from decoding.networks.polling import join_polls, take_poll
from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.parallel import parallel_map
from decoding.systems.defaults import report_weights
from decoding.systems.forms import reconcile, rewrite_lattice
from decoding.systems.joining import Shard, System, check_spelling, join_systems, shards
from decoding.systems.pieces import cut_recording, join_hypotheses
from decoding.systems.sources import source_table
from decoding.text.hypothesis import Hypothesis
from decoding.text.units import Rewrite, check_unit

#: New scales, or just some of their fields, or None to leave each lattice its own.
Rescaling = Scales | Mapping[str, float] | None


@dataclass(frozen=True, slots=True)
class Decoder:
    """A method with everything that it needs but the lattices."""

    method: Method
    weights: Sequence[float]
    scales: Sequence[Rescaling]
    unit: str
    parameters: Mapping[str, Any]
    names: Sequence[str]
    rewrite: Rewrite | None = None

    def tasks(self, systems: Sequence[System]) -> list[Shard]:
        """Join the systems by id, warn of what will spoil the result, and cut up the work."""
        joined = join_systems(systems, self.names)
        if len(systems) > 1:
            check_spelling(systems, joined, self.names, self.unit, self.rewrite)
        return shards(systems, joined)

    def inputs(self, shard: Shard) -> Iterator[tuple[str, list[Lattice], list[float] | None]]:
        """Each utterance's id, scaled lattices and weights, from the systems that have it."""
        for key, heard in self.heard(shard):
            weights = [self.weights[index] for index in heard]
            yield key, list(heard.values()), weights if any(weights) else None

    def heard(self, shard: Shard) -> Iterator[tuple[str, dict[int, Lattice]]]:
        """Each utterance's id, and the prepared lattice of each system that has it, by number."""
        for key, own_keys in shard.keys.items():
            there = [(index, own) for index, own in enumerate(own_keys) if own is not None]
            lattices = {}
            # A system without weight must not sway the others' forms, or their alignment.
            for index, own in [pair for pair in there if self.weights[pair[0]]] or there:
                lattice = shard.systems[index][own]
                if self.method.needs_times and lattice.times is None and self.weights[index]:
                    raise DataError(
                        f"{self.names[index]}: utterance {key}: {self.method.name} needs word "
                        "times, and there are none; use ibr or cn, which do not"
                    )
                lattices[index] = prepare(lattice, self.scales[index], self.unit, self.rewrite)
            agreed = reconcile(list(lattices.values()), self.rewrite)
            yield key, dict(zip(lattices, agreed, strict=True))

    def poll(
        self, systems: Sequence[System], tasks: Sequence[Shard], *, shown: bool = False
    ) -> tuple[list[str], Poll]:
        """The ids of the tasks' utterances, and their systems aligned."""
        polls = list(
            parallel_map(partial(Decoder._poll, self), tasks, "Aligning" if shown else None)
        )
        poll = join_polls(polls or [take_poll([], len(systems))])
        rows = [row for task in tasks for row in task.keys.values()]
        poll = replace(poll, sources=source_table(systems, rows))
        return [key for task in tasks for key in task.keys], poll

    def _poll(self, shard: Shard) -> Poll:
        count = len(self.weights)
        return take_poll((in_pieces(heard, count) for _, heard in self.heard(shard)), count)

    def vote(
        self, systems: Sequence[System], tasks: Sequence[Shard], *, shown: bool = True
    ) -> tuple[list[str], Poll, np.ndarray]:
        """For a `polled` method: the ids, the poll and the probability of each of its rows."""
        assert self.method.polled is not None
        keys, poll = self.poll(systems, tasks, shown=shown)
        if shown and self.method.name == "vote":
            report_weights(poll, self.weights, self.names)
        poll, probabilities = self.method.polled(poll, self.weights, **self.parameters)
        return keys, poll, probabilities

    def decide(
        self,
        systems: Sequence[System],
        tasks: Sequence[Shard],
        *,
        confidences: bool = True,
        shown: bool = False,
    ) -> dict[str, Hypothesis]:
        """Decode all the tasks. If `shown`, progress and the weights of `vote` are reported."""
        if self.method.polled:
            keys, poll, probabilities = self.vote(systems, tasks, shown=shown)
            return dict(zip(keys, poll.hypotheses(probabilities), strict=True))
        work = partial(Decoder.decode, self, confidences=confidences)
        results = parallel_map(work, tasks, f"Decoding by {self.method.name}" if shown else None)
        return {key: hypothesis for result in results for key, hypothesis in result.items()}

    def decode(self, shard: Shard, *, confidences: bool = True) -> dict[str, Hypothesis]:
        """Decode a shard. Without `confidences`, the hypotheses have only words."""
        decided = {}
        for key, lattices, weights in self.inputs(shard):
            try:
                pieces = cut_recording(lattices) if len(lattices) > 1 else [lattices]
                decided[key] = join_hypotheses(
                    [
                        self.method(piece, weights, **self.parameters)
                        if confidences
                        else Hypothesis(self.method.words(piece, weights, **self.parameters))
                        for piece in pieces
                    ]
                )
            except DataError as error:
                raise DataError(f"{', '.join(self.names)}: utterance {key}: {error}") from None
        return decided

    def networks(self, shard: Shard) -> dict[str, Lattice]:
        """The confusion network behind each decision, as a lattice."""
        assert self.method.network is not None
        found = {}
        for key, lattices, weights in self.inputs(shard):
            *arguments, settings = self.method.arguments(lattices, weights, self.parameters)
            found[key] = self.method.network(*arguments, **settings).as_lattice()
        return found


def in_pieces(heard: Mapping[int, Lattice], count: int) -> list[list[Lattice | None]]:
    """One utterance of `count` systems, as `take_poll` takes it."""
    lattices = list(heard.values())
    pieces = [lattices] if all(map(is_one_path, lattices)) else cut_recording(lattices)
    numbered = (dict(zip(heard, piece, strict=True)) for piece in pieces)
    return [[piece.get(index) for index in range(count)] for piece in numbered]


def prepare(
    lattice: Lattice, scales: Rescaling, unit: str = "word", rewrite: Rewrite | None = None
) -> Lattice:
    """Set a lattice's scales, then rewrite its words, then split them into the unit."""
    if isinstance(scales, Scales):
        lattice = lattice.with_scales(scales)
    elif scales:
        lattice = lattice.with_scales(None, **scales)
    lattice = rewrite_lattice(lattice, rewrite)
    return expand_characters(lattice) if unit == "char" else lattice


def decode_systems(
    systems: Sequence[System],
    method: str | Method,
    *,
    weights: Sequence[float] | None = None,
    scales: Sequence[Rescaling] | None = None,
    unit: str = "word",
    parameters: Mapping[str, Any] | None = None,
    names: Sequence[str] | None = None,
    rewrite: Rewrite | None = None,
    confidences: bool = True,
) -> dict[str, Hypothesis]:
    """Decode one system, or combine several, into a hypothesis for each utterance.

    Systems are joined by utterance id. An utterance that some lack is decoded from the others,
    with a warning.

    Args:
        systems: Mappings from utterance id to lattice, as `read_system` gives.
        method: A key of `METHODS`.
        weights: One for each system; equal by default.
        scales: For each system, `Scales`, a mapping of some of their fields, or None.
        unit: "word", or "char" to expand words to characters first.
        parameters: The method's own.
        names: What messages call the systems.
        rewrite: Turns a list of one word into the words that stand for it, to unify spelling.
        confidences: False gives only the words, which for some methods is much faster.
    """
    decoder = make_decoder(len(systems), method, weights, scales, unit, parameters, names, rewrite)
    return decoder.decide(systems, decoder.tasks(systems), confidences=confidences, shown=True)


def system_networks(
    systems: Sequence[System], method: Method, **options: Any
) -> dict[str, Lattice]:
    """Like `decode_systems`, but gives the method's confusion networks, as lattices."""
    decoder = make_decoder(len(systems), method, **options)
    if method.polled:
        keys, poll, probabilities = decoder.vote(systems, decoder.tasks(systems))
        networks = poll.networks(probabilities)
        return {key: network.as_lattice() for key, network in zip(keys, networks, strict=True)}
    work = partial(Decoder.networks, decoder)
    results = parallel_map(work, decoder.tasks(systems), f"Building networks by {method.name}")
    return {key: lattice for result in results for key, lattice in result.items()}


def make_decoder(
    count: int,
    method: str | Method,
    weights: Sequence[float] | None,
    scales: Sequence[Rescaling] | None,
    unit: str,
    parameters: Mapping[str, Any] | None,
    names: Sequence[str] | None,
    rewrite: Rewrite | None,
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
        rewrite,
    )
