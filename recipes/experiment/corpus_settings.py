"""A recipe's [corpus] and [features] tables."""

from dataclasses import dataclass
from typing import Literal

from decoding.runtime.errors import UsageError
from hmm.features.spec import FeatureSpec
from hmm.language.pronouncing.languages import language_code
from hmm.settings import require

#: The keys of these tables that hold paths, which are relative to the recipe's file.
PATH_KEYS = ("path", "train", "dev", "test", "lexicon", "lm", "lm_text")


@dataclass(frozen=True, kw_only=True)
class CorpusSettings:
    """Where the corpus is. Each part that is not given is looked for under `path`.

    A lexicon or a language model that is not found is made. See docs/language.md.

    Attributes:
        language: A code such as ``en`` or ``zh``. By default those two are told from the text.
        normalize: Whether text goes through the text pipeline. By default it does, unless it is
            in the spelling of a given lexicon or LM.
        letters: Whether letters are the phones, in place of any lexicon.
        complete: Whether a given lexicon and LM get the words that they lack. By default they do,
            unless both are given and the text is in their spelling.
        common_words: Whether the language's common words are added. By default they are where a
            made or completed vocabulary lacks 0.5% of dev's words, and for characters.
        mix: Whether a given LM is mixed with one of the training text.
        lm_text: More text for the LM, a sentence on each line: a file, or a folder of them.
        lm_order: By default 3 for words and 4 for characters.
        lm_size: The most n-grams above unigrams that a model of the text keeps.
        shared_sentences: Whether the LM may see sentences that dev or test also has, as it should
            where all that is ever said is a fixed set of commands.
    """

    path: str | None = None
    train: str | None = None
    dev: str | None = None
    test: str | None = None
    lexicon: str | None = None
    lm: str | None = None
    encoding: str | None = None
    download: Literal["libri5"] | None = None
    train_share: float = 1.0
    language: str | None = None
    normalize: bool | None = None
    letters: bool = False
    complete: bool | None = None
    common_words: bool | None = None
    mix: bool = False
    lm_text: str | None = None
    lm_order: int | None = None
    lm_size: int = 2_000_000
    shared_sentences: bool = False

    def __post_init__(self) -> None:
        if self.language is not None:
            language_code(self.language)
        require(self, "at least 1", "lm_order")
        require(self, "at least 0", "lm_size")
        require(self, "above 0", "train_share")
        require(self, "from 0 to 1", "train_share")


@dataclass(frozen=True, kw_only=True)
class FeatureSettings:
    """Features to compute from the audio, or another tool's archive for each set."""

    kind: str = "external"
    pitch: bool = False
    sample_rate: int = 16000
    train: str | None = None
    dev: str | None = None
    test: str | None = None

    def __post_init__(self) -> None:
        given = [path is not None for path in (self.train, self.dev, self.test)]
        if given != [self.spec.kind == "external"] * 3:
            raise UsageError("give either a kind, or an archive for each of train, dev and test")

    @property
    def spec(self) -> FeatureSpec:
        return FeatureSpec(self.kind, pitch=self.pitch, sample_rate=self.sample_rate)
