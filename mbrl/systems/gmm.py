"""Our own GMM-HMM recogniser as a system."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import KW_ONLY, asdict, dataclass, replace
from functools import cached_property
from typing import Any

from decoding.lattices.lattice import Lattice
from decoding.lattices.scales import Scales
from hmm.acoustic.model import AcousticModel
from hmm.features.spec import FeatureSpec
from hmm.language.arpa import read_arpa, write_arpa
from hmm.language.lexicon import Lexicon, read_lexicon, write_lexicon
from hmm.language.ngram import LanguageModel
from hmm.search.options import SearchOptions
from hmm.search.recognizer import Recognizer
from hmm.speech import Frames
from mbrl.systems.checkpoints import locate_model, save_encoder
from mbrl.systems.files import FolderReader, FolderWriter
from mbrl.systems.speech_set import SpeechSet
from mbrl.systems.system import Lattices


@dataclass(frozen=True, eq=False)
class GmmSystem:
    """An acoustic model with its lexicon, language model, search and scales.

    Attributes:
        feature_name: What its speech calls the features that the model expects.
        scales: For its lattices, if not those of the search.
        adapter: The model that adapts the features to each speaker, if not `model` itself. It is
            the one that adapted the training speech. Systems with one adapter share that work.
        rescore: The system whose lattices it rescores, instead of searching.
        first_pass: The system whose best paths it adapts from. By default that is the one which it
            rescores, or else a quick search of its own.
        encoder: Where the encoder of its features now is, if not where the model has it.
    """

    model: AcousticModel
    lexicon: Lexicon
    lm: LanguageModel
    _: KW_ONLY
    feature_name: str = "features"
    search: SearchOptions = SearchOptions()  # noqa: RUF009  (it is frozen)
    scales: Scales | None = None
    adapter: AcousticModel | None = None
    rescore: str | None = None
    first_pass: str | None = None
    encoder: str | None = None

    @property
    def features(self) -> Mapping[str, FeatureSpec]:
        spec = self.model.front_end.spec
        return {self.feature_name: replace(spec, encoder=self.encoder) if self.encoder else spec}

    @property
    def needs(self) -> Collection[str]:
        return [name for name in (self.rescore, self.first_pass) if name]

    @property
    def vocabulary(self) -> Collection[str]:
        return self._recognizer.vocabulary

    def recognize(
        self, speech: SpeechSet, earlier: Mapping[str, Lattices]
    ) -> Iterator[tuple[str, Lattice]]:
        """Each utterance's id and lattice. `earlier` has the lattices of the systems it needs."""
        frames = self.frames(speech, earlier)
        if self.rescore:
            found = self._recognizer.rescore(frames, earlier[self.rescore])
        else:
            found = self._recognizer.recognize(frames)
        scales = self.scales
        return ((name, own.with_scales(scales) if scales else own) for name, own in found)

    def frames(self, speech: SpeechSet, earlier: Mapping[str, Lattices]) -> Frames:
        """The speech as the model scores it, adapted to each speaker if the model is adaptive."""
        guide = self.first_pass or self.rescore
        key = self.adapter or self.model, guide, guide or (self.search, id(self.lm))

        def adapt() -> Frames:
            lattices = earlier[guide] if guide else None
            return self._adapting.adapt(speech.features(self.feature_name), lattices)

        return speech.shared(key, adapt)

    @cached_property
    def _recognizer(self) -> Recognizer:
        return Recognizer(self.model, self.lexicon, self.lm, self.search)

    @cached_property
    def _adapting(self) -> Recognizer:
        if self.adapter is None or self.adapter is self.model:
            return self._recognizer
        return Recognizer(self.adapter, self.lexicon, self.lm, self.search)

    def save(self, files: FolderWriter) -> dict[str, Any]:
        """Write its files, and return the rest as plain data."""

        def add_model(model: AcousticModel) -> str:
            return files.add("models/model.h5", model, lambda path, own: own.save(path))

        return {
            "kind": "gmm",
            "model": add_model(self.model),
            "adapter": self.adapter and add_model(self.adapter),
            "lexicon": files.add("lexicon.txt", self.lexicon, write_lexicon),
            "lm": files.add("lm.arpa.gz", self.lm, write_arpa),
            "feature_name": self.feature_name,
            "search": asdict(self.search),
            "scales": self.scales and asdict(self.scales),
            "rescore": self.rescore,
            "first_pass": self.first_pass,
            **save_encoder(self.features[self.feature_name], files),
        }


def load_gmm(stored: Mapping[str, Any], files: FolderReader) -> GmmSystem:
    """The reverse of `GmmSystem.save`."""
    return GmmSystem(
        files.read(stored["model"], AcousticModel.load),
        files.read(stored["lexicon"], read_lexicon),
        files.read(stored["lm"], read_arpa),
        feature_name=stored["feature_name"],
        search=SearchOptions(**stored["search"]),
        scales=stored["scales"] and Scales(**stored["scales"]),
        adapter=stored["adapter"] and files.read(stored["adapter"], AcousticModel.load),
        rescore=stored["rescore"],
        first_pass=stored["first_pass"],
        encoder=locate_model(stored["encoder"], files) if "encoder" in stored else None,
    )
