"""What the loop and the ensemble know of a system."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, Protocol

from decoding.lattices.lattice import Lattice
from hmm.features.spec import FeatureSpec
from mbrl.systems.files import FolderWriter
from mbrl.systems.speech_set import SpeechSet

Lattices = Mapping[str, Lattice]


class System(Protocol):
    """Anything that turns speech into lattices."""

    @property
    def features(self) -> Mapping[str, FeatureSpec]:
        """The features that it asks its speech for, by name. Empty if it only reads audio."""

    @property
    def needs(self) -> Collection[str]:
        """The names of the systems whose lattices of the same speech it builds on."""

    @property
    def vocabulary(self) -> Collection[str] | None:
        """The words that it can say, or None if it can say any."""

    def recognize(
        self, speech: SpeechSet, earlier: Mapping[str, Lattices]
    ) -> Iterable[tuple[str, Lattice]]:
        """Each utterance's id and lattice. `earlier` has the lattices of the systems it needs."""

    def save(self, files: FolderWriter) -> dict[str, Any]:
        """Write its files, and return plain data with a ``kind`` that `Ensemble.load` knows."""
