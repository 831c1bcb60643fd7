"""The type of what readers yield."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from decoding.lattices.lattice import Lattice
    from decoding.text.hypothesis import Hypothesis

#: What a file holds for one utterance.
Item: TypeAlias = "Lattice | Hypothesis"


@dataclass(frozen=True, slots=True)
class Part:
    """One of the systems in a file that may hold several.

    Attributes:
        name: Its column, its source or its place; "" if the file holds no other.
        sources: Who wrote each utterance, where that differs from one to the next.
    """

    name: str
    items: dict[str, Item]
    sources: Mapping[str, str] | None = None


class Parts(list[Part]):
    """What a reader returns for a file that may hold several systems."""
