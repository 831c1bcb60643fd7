"""What a recogniser that is not ours needs to be a system: its words, spelled as ours and back."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from decoding.lattices.expansion import respell
from decoding.lattices.lattice import Lattice
from decoding.lattices.paths import best_path
from decoding.systems.forms import rewrite_lattice
from decoding.text.hypothesis import Hypothesis
from decoding.text.normalizer import rewrite_named
from decoding.text.restoring import restore_form
from decoding.text.units import Rewrite, split_characters
from hmm.features.spec import FeatureSpec
from hmm.language.completing import in_case_of
from hmm.language.lexicon import Lexicon, read_lexicon, write_lexicon
from hmm.language.text import segment
from mbrl.systems.files import FolderReader, FolderWriter
from mbrl.systems.speech_set import SpeechSet
from mbrl.systems.system import Lattices

Written = Mapping[str, Hypothesis]


@dataclass(frozen=True, eq=False)
class Speller:
    """Turns text as people write it into the words of `lexicon`.

    Attributes:
        spelling: The name of the text pipeline. If the training text went through none, this is
            that of its language.
        unit: ``word``, or ``char`` for a script without spaces.
    """

    lexicon: Lexicon
    spelling: str
    unit: str = "word"

    @property
    def _rewrite(self) -> Rewrite | None:
        return rewrite_named(self.spelling)

    def spell(self, written: Written) -> dict[str, Hypothesis]:
        """The transcripts in our spelling, with their confidences. Times will be ours."""
        rewrite, plain = self._rewrite, {}
        for name, own in written.items():
            lattice = rewrite_lattice(Lattice.from_words(replace(own, times=None)), rewrite)
            if self.unit == "char":
                lattice = respell(lattice, split_characters)
            plain[name] = replace(best_path(lattice), times=None)
        if self.unit == "char":
            known = frozenset(self.lexicon)
            plain = {name: _in_words(own, known) for name, own in plain.items()}
        words = sorted({word for own in plain.values() for word in own.words})
        listed = dict(zip(words, in_case_of(self.lexicon, words), strict=True))
        return {n: replace(h, words=tuple(listed[w] for w in h.words)) for n, h in plain.items()}

    def restore(self, decided: Hypothesis, written: Hypothesis) -> Hypothesis:
        """Give the ensemble's words the capitals, punctuation and digits of `written`."""
        if not decided.words:
            return decided
        # The same pipeline undoes the lexicon's letter case, and its spelling if that was its own.
        lattice = rewrite_lattice(Lattice.from_words(decided), self._rewrite)
        if self.unit == "char":
            lattice = respell(lattice, split_characters)
        plain = replace(best_path(lattice), risk=decided.risk)
        return restore_form(plain, written.words, self._rewrite, unit=self.unit)

    def save(self, files: FolderWriter) -> dict[str, Any]:
        lexicon = files.add("lexicon.txt", self.lexicon, write_lexicon)
        return {"lexicon": lexicon, "spelling": self.spelling, "unit": self.unit}

    @classmethod
    def load(cls, stored: Mapping[str, Any], files: FolderReader) -> "Speller":
        rewrite_named(stored["spelling"])
        return cls(files.read(stored["lexicon"], read_lexicon), stored["spelling"], stored["unit"])


def _in_words(characters: Hypothesis, known: frozenset[str]) -> Hypothesis:
    """Join characters into a lexicon's words, each as sure as its least sure character."""
    words = tuple(segment(characters.words, known))
    if characters.confidences is None:
        return Hypothesis(words)
    sure = iter(characters.confidences)
    least = (min(next(sure, 1.0) for _ in split_characters([word])) for word in words)
    return Hypothesis(words, None, tuple(least))


@dataclass(frozen=True, eq=False)
class ForeignSystem(ABC):
    """A system that writes text of its own, whose form an ensemble keeps if it stands first."""

    speller: Speller

    @property
    def features(self) -> Mapping[str, FeatureSpec]:
        return {}

    @property
    def needs(self) -> Collection[str]:
        return ()

    @property
    def vocabulary(self) -> Collection[str] | None:
        return None

    @abstractmethod
    def write(self, speech: SpeechSet, earlier: Mapping[str, Lattices]) -> Written:
        """Each utterance's words, as it writes them. Asking again must cost little."""

    @abstractmethod
    def save(self, files: FolderWriter) -> dict[str, Any]:
        """See `System`."""

    def recognize(
        self, speech: SpeechSet, earlier: Mapping[str, Lattices]
    ) -> Iterator[tuple[str, Lattice]]:
        for name, own in self.speller.spell(self.write(speech, earlier)).items():
            yield name, Lattice.from_words(own)

    def restore(
        self, decided: Written, speech: SpeechSet, earlier: Mapping[str, Lattices]
    ) -> dict[str, Hypothesis]:
        """Write the ensemble's words as this system would."""
        written, nothing = self.write(speech, earlier), Hypothesis(())
        return {n: self.speller.restore(own, written.get(n, nothing)) for n, own in decided.items()}
