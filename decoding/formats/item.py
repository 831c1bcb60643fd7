"""The type of what readers yield."""

from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from decoding.lattices.lattice import Lattice
    from decoding.text.hypothesis import Hypothesis

#: What a file holds for one utterance.
Item: TypeAlias = "Lattice | Hypothesis"
