"""A recipe's [corpus] and [features] tables."""

from dataclasses import dataclass
from typing import Literal

from decoding.runtime.errors import UsageError
from hmm.features.spec import FeatureSpec
from hmm.settings import require

#: The keys of these tables that hold paths, which are relative to the recipe's file.
PATH_KEYS = ("path", "train", "dev", "test", "lexicon", "lm")


@dataclass(frozen=True, kw_only=True)
class CorpusSettings:
    """Where the corpus is. Each part that is not given is looked for under `path`."""

    path: str | None = None
    train: str | None = None
    dev: str | None = None
    test: str | None = None
    lexicon: str | None = None
    lm: str | None = None
    encoding: str | None = None
    download: Literal["libri5"] | None = None
    train_share: float = 1.0

    def __post_init__(self) -> None:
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
