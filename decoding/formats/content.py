"""What was read from a file or a folder."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

from decoding.formats.item import Item
from decoding.formats.registry import Format
from decoding.formats.source import Source
from decoding.formats.symbols import is_empty
from decoding.runtime.errors import DataError
from decoding.text.hypothesis import Hypothesis

if TYPE_CHECKING:
    from decoding.lattices.lattice import Lattice


class SourcedSystem(dict[str, "Lattice"]):
    """A system whose utterances have different writers, such as one row each of a crowd's."""

    sources: Mapping[str, str]


@dataclass(frozen=True, slots=True)
class Content:
    """One system's item for each utterance, and the format of its first file.

    Attributes:
        how: The format and what was chosen within it, in words for the user.
        part: Which of the file's systems this is, or "" if it holds no other.
        sources: Who wrote each utterance, where that differs from one to the next.
        undecided: Plain text in which no ids are evident, kept so that it can be read otherwise.
        numbered: Likewise, rows whose ids were taken for the numbers of a recording's segments.
    """

    path: Path
    format: Format
    items: Mapping[str, Item]
    how: str = ""
    part: str = ""
    sources: Mapping[str, str] | None = None
    undecided: Source | None = field(default=None, repr=False)
    numbered: Source | None = field(default=None, repr=False)

    @property
    def name(self) -> str:
        return f"{self.path}:{self.part}" if self.part else str(self.path)

    def lattices(self) -> Mapping[str, "Lattice"]:
        """Each item as a lattice."""
        if not isinstance(self.items, dict):
            return cast("Mapping[str, Lattice]", self.items)
        lattices, has_silence = {}, self._marks_silence()
        for key, item in self.items.items():
            try:
                lattices[key] = _as_lattice(item, has_silence)
            except DataError as error:
                raise DataError(f"{self.path}: utterance {key}: {error}") from None
        if self.sources is None:
            return lattices
        system = SourcedSystem(lattices)
        system.sources = self.sources
        return system

    def _marks_silence(self) -> bool:
        """Whether "sil" is an aligner's silence here. It is also a word of Turkish and Czech."""
        said = [item.words for item in self.items.values() if isinstance(item, Hypothesis)]
        if self.format.name in ("ctm", "mlf") and all("".join(own).isascii() for own in said):
            return True
        return 2 * sum(own[:1] == own[-1:] == ("sil",) for own in said) > len(said)

    def hypotheses(self, scales: Mapping[str, float] | None = None) -> dict[str, Hypothesis]:
        """Each item as a hypothesis. A lattice gives its best path, under any scales given."""
        return {key: as_hypothesis(item, scales) for key, item in self.items.items()}


def as_hypothesis(item: Item, scales: Mapping[str, float] | None = None) -> Hypothesis:
    """A hypothesis as it is, or a lattice's best path."""
    if isinstance(item, Hypothesis):
        return item
    from decoding.lattices.paths import best_path

    return best_path(item.with_scales(None, **scales) if scales else item)


def _as_lattice(item: Item, has_silence: bool) -> "Lattice":
    from decoding.lattices.lattice import Lattice

    if not isinstance(item, Hypothesis):
        return item
    words = tuple("" if is_empty(w) and (has_silence or w != "sil") else w for w in item.words)
    if item.times and not any(words):
        return Lattice.from_words(())
    return Lattice.from_words(replace(item, words=words))
