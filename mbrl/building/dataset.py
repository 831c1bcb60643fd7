"""What an ensemble is built from: transcribed speech, a lexicon and a language model."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from decoding.text.units import split_characters
from hmm.alignment.forced import Transcripts
from hmm.features.spec import FeatureSpec
from hmm.language.lexicon import Lexicon
from hmm.language.ngram import LanguageModel
from mbrl.ensemble.text_form import TextForm
from mbrl.leveraging.store import digest
from mbrl.systems.speech_set import SpeechSet


@dataclass(frozen=True)
class Keys:
    """Strings that change whenever a part of the data does. A store that is not kept needs none.

    Attributes:
        speech: Of a set's features, from their name and the set's.
    """

    speech: Callable[[str, str], str] = lambda features, role: features
    lexicon: str = ""
    lm: str = ""
    training_lm: str = ""


@dataclass(frozen=True, eq=False)
class Dataset:
    """The sets ``train``, ``dev`` and perhaps ``test``, on which nothing is ever chosen.

    Attributes:
        training_lm: For recognising the training speech, whose sentences it has not seen.
    """

    speech: Mapping[str, SpeechSet]
    transcripts: Mapping[str, Transcripts]
    features: Mapping[str, FeatureSpec]
    lexicon: Lexicon
    lm: LanguageModel
    training_lm: LanguageModel
    text: TextForm = field(default_factory=TextForm)
    keys: Keys = field(default_factory=Keys)

    @cached_property
    def text_keys(self) -> dict[str, str]:
        return {role: digest(dict(own)) for role, own in self.transcripts.items()}

    @cached_property
    def splits_words(self) -> bool:
        """Whether errors are counted in characters, though the systems say longer words."""
        return self.text.unit == "char" and len(split_characters(self.lexicon)) > len(self.lexicon)

    @property
    def says_characters(self) -> bool:
        """Whether the systems' words are single characters, as in Chinese."""
        return self.text.unit == "char" and not self.splits_words

    def references(self, role: str) -> Transcripts:
        """A set's transcripts in the unit in which errors are counted."""
        if self.text.unit != "char":
            return self.transcripts[role]
        return {name: split_characters(words) for name, words in self.transcripts[role].items()}

    @cached_property
    def unigram(self) -> LanguageModel:
        return self.training_lm.unigram()

    @cached_property
    def vocabulary(self) -> Collection[str]:
        return self.lexicon.keys() & self.lm.vocabulary

    @property
    def language_keys(self) -> tuple[str, ...]:
        return self.keys.lexicon, self.keys.lm, self.keys.training_lm

    def without(self, names: Collection[str]) -> "Dataset":
        """The same, less some training utterances."""
        kept = {n: words for n, words in self.transcripts["train"].items() if n not in names}
        return replace(
            self,
            speech={**self.speech, "train": self.speech["train"].only(kept)},
            transcripts={**self.transcripts, "train": kept},
        )
