"""One of our systems, with the first system's words in its vocabulary and in its lattices."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from decoding.lattices.lattice import Lattice
from decoding.lattices.paths import best_path, prune
from hmm.language.additions import add_words
from hmm.search.guiding import Guided, Trust, rescore_with_guide
from mbrl.systems.files import FolderReader, FolderWriter
from mbrl.systems.gmm import GmmSystem, load_gmm
from mbrl.systems.speech_set import SpeechSet
from mbrl.systems.system import Lattices

#: The LM probability of a new word. The guide's support makes up for it, and as it is so small,
#: the other words' scores hardly depend on how many are added.
_NEW_WORD = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class GuidedSystem(GmmSystem):
    """Rescores the lattices of `rescore`, together with the words of the system `guide`.

    Attributes:
        language: For pronouncing the guide's words that the lexicon lacks.
    """

    guide: str
    trust: Trust = Trust()  # noqa: RUF009  (it is frozen)
    language: str | None = None

    @classmethod
    def of(cls, system: GmmSystem, **more: Any) -> "GuidedSystem":
        return cls(**{f.name: getattr(system, f.name) for f in fields(GmmSystem)} | more)

    @property
    def needs(self) -> Collection[str]:
        return [self.guide, *super().needs]

    def recognize(
        self, speech: SpeechSet, earlier: Mapping[str, Lattices]
    ) -> Iterator[tuple[str, Lattice]]:
        return ((name, self.finish(own)) for name, own in self.rescored(speech, earlier))

    def rescored(
        self, speech: SpeechSet, earlier: Mapping[str, Lattices]
    ) -> Iterator[tuple[str, Guided]]:
        """Wide lattices, in which the guide has had no say yet."""
        guides = {name: best_path(own) for name, own in earlier[self.guide].items()}
        lexicon, lm = add_words(
            self.lexicon,
            self.lm,
            sorted({word for own in guides.values() for word in own.words}),
            language=self.language,
            phones=self.model.phones,
            probability=_NEW_WORD,
        )
        frames, lattices = self.frames(speech, earlier), earlier[str(self.rescore)]
        return rescore_with_guide(self.model, lexicon, lm, self.search, frames, lattices, guides)

    def finish(self, guided: Guided) -> Lattice:
        lattice = guided.trusting(self.trust).with_scales(self.scales)
        return prune(lattice, self.search.lattice_beam)

    def save(self, files: FolderWriter) -> dict[str, Any]:
        own = {"guide": self.guide, "trust": asdict(self.trust), "language": self.language}
        return super().save(files) | {"kind": "guided", **own}


def load_guided(stored: Mapping[str, Any], files: FolderReader) -> GuidedSystem:
    """The reverse of `GuidedSystem.save`."""
    return GuidedSystem.of(
        load_gmm(stored, files),
        guide=stored["guide"],
        trust=Trust(**stored["trust"]),
        language=stored["language"],
    )
