"""Systems whose rows name their sources, such as the workers of a crowd."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.systems.joining import System


@dataclass(frozen=True, eq=False)
class Sourced(Mapping[str, Lattice]):
    """A system, with the source of each of its utterances."""

    system: System
    sources: Mapping[str, str] | None

    def __getitem__(self, key: str) -> Lattice:
        return self.system[key]

    def __contains__(self, key: object) -> bool:
        return key in self.system

    def __iter__(self) -> Iterator[str]:
        return iter(self.system)

    def __len__(self) -> int:
        return len(self.system)


def source_table(
    systems: Sequence[System], ids: Sequence[Sequence[str | None]]
) -> np.ndarray | None:
    """`Poll.sources`, from each utterance's id in each system. None if no system has sources."""
    named = [getattr(system, "sources", None) or {} for system in systems]
    if not (ids and any(named)):
        return None
    return np.array(
        [[own.get(row[k], f"system {k + 1}") for k, own in enumerate(named)] for row in ids]
    )
