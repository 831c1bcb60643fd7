"""A recipe's [corpus], [features] and [pretrained] tables."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from decoding.runtime.errors import UsageError
from hmm.features.encoders import encoder_spec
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
            unless both are given, the text is in their spelling, and there is no `lm_text`.
        common_words: Whether the language's common words are added. By default they are where a
            made or completed vocabulary lacks 0.5% of dev's words, and for characters.
        rare_words: Whether those are 80,000 in place of 30,000, if the latter still lack 0.5% of
            dev's words. Behind a first system, this and `complete` are true by default.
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
    rare_words: bool | None = None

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
    encoder: str | None = None
    layer: int | None = None
    frame_shift: float | None = None
    train: str | None = None
    dev: str | None = None
    test: str | None = None

    def __post_init__(self) -> None:
        given = [path is not None for path in (self.train, self.dev, self.test)]
        if self.kind == "encoder" or self.encoder:
            if self.kind != "encoder" or not self.encoder or any(given) or self.pitch:
                raise UsageError('kind = "encoder" goes with an encoder, and no pitch or archives')
        elif self.layer is not None or self.frame_shift is not None:
            raise UsageError("layer and frame_shift have no effect without an encoder")
        elif given != [self.spec.kind == "external"] * 3:
            raise UsageError("give either a kind, or an archive for each of train, dev and test")

    @cached_property
    def spec(self) -> FeatureSpec:
        if self.encoder:
            return encoder_spec(self.encoder, layer=self.layer, frame_shift=self.frame_shift)
        return FeatureSpec(self.kind, pitch=self.pitch, sample_rate=self.sample_rate)


@dataclass(frozen=True, kw_only=True)
class PretrainedSettings:
    """What `auto` builds on. See docs/pretrained.md.

    Attributes:
        first: A pretrained recogniser, or the stored output of any, to stand first.
        encoder: The model whose features our systems use; by default `first`, if that is a model.
            ``none`` asks for cepstra.
    """

    first: str | None = None
    encoder: str | None = None
    layer: int | None = None
    frame_shift: float | None = None
