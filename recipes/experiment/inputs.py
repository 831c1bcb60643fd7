"""A run's inputs: the corpus, checked before the long work starts, and its features."""

import logging
from dataclasses import replace
from pathlib import Path

from decoding.runtime.errors import UsageError
from decoding.runtime.files import refuse_overwrite
from hmm.features.archive import FeatureArchive
from hmm.features.extract import extract_features
from hmm.speech import Speech
from recipes.corpora.checks import check_corpus
from recipes.corpora.corpus import Corpus, Subset, hold_out_speakers
from recipes.corpora.layouts import read_corpus, read_subset, refuse_faults
from recipes.corpora.splitting import hold_out
from recipes.experiment.corpus_settings import CorpusSettings
from recipes.experiment.first import First
from recipes.experiment.language import prepare_language
from recipes.experiment.recipe import Recipe
from recipes.experiment.steps import RunFolder, digest

_log = logging.getLogger(__name__)


def find_corpus(settings: CorpusSettings) -> Corpus:
    """Read the corpus that a recipe describes, downloading it if need be."""
    encoding = settings.encoding
    given = {
        role: read_subset(path, encoding, strict=False)
        for role in ("train", "dev", "test")
        if (path := getattr(settings, role))
    }
    if settings.path:
        corpus = replace(read_corpus(settings.path, encoding, strict=False), **given)  # type: ignore[arg-type]
    elif "train" in given:
        for role in ("test", "dev"):
            if role not in given:
                given["train"], given[role] = hold_out(given["train"])
        corpus = Corpus(given["train"], given["dev"], given["test"])
    elif settings.download:
        from recipes.corpora.download import fetch_libri5

        corpus = fetch_libri5()
    else:
        raise UsageError("say where the corpus is, with --corpus or in the recipe's [corpus] table")
    corpus = replace(
        corpus,
        lexicon=Path(settings.lexicon) if settings.lexicon else corpus.lexicon,
        lm=Path(settings.lm) if settings.lm else corpus.lm,
    )
    if settings.train_share < 1:
        count = max(round(settings.train_share * len(set(corpus.train.speakers.values()))), 1)
        corpus = replace(corpus, train=hold_out_speakers(corpus.train, count=count)[1])
    return corpus


class Inputs:
    """The corpus in memory, with a key for each part that changes when the part does.

    Attributes:
        subsets: Train, dev and test, with their transcripts in the lexicon's spelling.
        language: A code, or "none".
        unit: What errors are counted in: "word" or "char".
        spelling: The name of the text pipeline that the transcripts went through, if any.
        training_lm: For recognising the training speech: it has not seen those sentences.
        language_facts: How the lexicon and the LM were made; empty if both are as given.
    """

    def __init__(
        self, recipe: Recipe, corpus: Corpus, folder: RunFolder, first: First | None = None
    ) -> None:
        self._recipe, self._folder, self._first = recipe, folder, first
        language = prepare_language(recipe.corpus, corpus, folder)
        tokenizer, corpus = language.tokenizer, language.corpus
        self.language, self.unit = tokenizer.language, tokenizer.unit
        self.spelling = tokenizer.spelling
        self.subsets, self.language_facts = corpus.subsets, language.facts
        self.lexicon, self.lexicon_key = language.lexicon, digest(dict(language.lexicon))
        self.lm, self.lm_key = language.lm, language.lm_key
        self.training_lm, self.training_lm_key = language.training_lm, language.training_lm_key
        encoding = recipe.corpus.encoding
        problems = check_corpus(corpus, lexicon=self.lexicon, lm=self.lm, encoding=encoding)
        for problem in problems:
            if not problem.fatal:
                _log.warning("%s", problem.message)
        refuse_faults([problem.message for problem in problems if problem.fatal])

        self.text_keys = {role: digest(dict(s.transcripts)) for role, s in self.subsets.items()}
        self._paths: dict[tuple[str, str], Path] = {}
        self._keys: dict[tuple[str, str], str] = {}
        self._speech: dict[tuple[str, str], Speech] = {}
        for role, subset in self.subsets.items():
            self._make_features(role, subset)

    def speech_key(self, features: str, role: str) -> str:
        return self._keys[features, role]

    def speech(self, features: str, role: str) -> Speech:
        if (features, role) not in self._speech:
            encoding, subset = self._recipe.corpus.encoding, self.subsets[role]
            archive = FeatureArchive(self._paths[features, role], static=True, encoding=encoding)
            speakers = {n: s for n, s in subset.speakers.items() if n in subset.transcripts}
            self._speech[features, role] = Speech(archive, speakers, scratch=self._folder.scratch)
        return self._speech[features, role]

    def _make_features(self, role: str, subset: Subset) -> None:
        used = {system.features for system in self._recipe.systems.values()}
        wanted = {name: f for name, f in self._recipe.features.items() if name in used}
        audio = digest(
            [
                (n, r.start, r.end, r.channel, _identity(r.path))
                for n, r in subset.recordings.items()
            ]
        )
        computed = {name: f.spec for name, f in wanted.items() if f.kind != "external"}
        if computed and not subset.recordings:
            raise UsageError(
                f"the {role} set has no audio; name its feature archives in the recipe"
            )
        outputs = {name: f"features/{role}.{name}.h5" for name in computed}
        given = [path for f in wanted.values() for path in (f.train, f.dev, f.test)]
        for output in outputs.values():
            refuse_overwrite(self._folder.root / output, *given)
        titles = {name: f"Features {name} of {role}" for name in computed}
        # Decoding the audio costs more than the features, so the first step that is due makes all
        # that are. Those after it find their file in place.
        due = {
            self._folder.root / outputs[name]: spec
            for name, spec in computed.items()
            if not self._folder.is_current(titles[name], [outputs[name]], (audio, spec))
        }

        if self._first:
            self._first.listen(role, subset, audio, self.language, due)

        def extract(path: Path) -> None:
            if due:
                extract_features(subset.recordings, due, halves=True)
                due.clear()

        for name, settings in wanted.items():
            if name in computed:
                done = self._folder.step(
                    "features", titles[name], [outputs[name]], (audio, computed[name]), extract
                )
                path, key = done.path, done.key
            else:
                path = Path(getattr(settings, role))
                archive = FeatureArchive(path, encoding=self._recipe.corpus.encoding)
                key = digest([_identity(file) for file in archive.files])
            self._paths[name, role] = path
            self._keys[name, role] = digest(key, dict(subset.speakers), sorted(subset.transcripts))


def _identity(path: Path) -> tuple[str, int, int] | None:
    """Large inputs are told apart by name, size and time, as make does, and not by content."""
    try:
        status = path.stat()
    except OSError:
        return None
    return str(path.resolve()), status.st_size, status.st_mtime_ns
