"""Building our own systems by their settings, and their twins that have not heard a fold."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from decoding.formats.reading import read_system
from decoding.formats.writing import write_lattices
from decoding.lattices.lattice import Lattice
from decoding.runtime.background import ahead
from decoding.runtime.errors import UsageError
from hmm.acoustic.model import AcousticModel
from hmm.discriminative.scores import competitor_scores
from hmm.search.recognizer import Recognizer
from hmm.training.retraining import AlignedSpeech, align
from mbrl.building.dataset import Dataset
from mbrl.building.members import Member
from mbrl.building.plan import Plan, SystemSettings
from mbrl.building.recognition import Recognition
from mbrl.building.training import Competition, Trained, Trainer
from mbrl.leveraging.folds import deal_folds
from mbrl.leveraging.loop import Conditions, ErrorFinder, Errors
from mbrl.leveraging.store import Done, Store
from mbrl.systems.gmm import GmmSystem
from mbrl.systems.speech_set import SpeechSet


@dataclass(frozen=True, eq=False)
class GmmMember:
    """One of our own systems, as a `Member`."""

    builder: "Builder"
    trained: Trained
    like: Trained | None = None  # the same system under another name, whose lattices serve

    @property
    def name(self) -> str:
        return self.trained.name

    def lattices(self, role: str) -> Done:
        return self.builder.recognition.lattices(self.like or self.trained, role)

    def training_lattices(self, conditions: Conditions) -> Done:
        return self.builder.training_lattices(self.trained, conditions)

    def system(self) -> GmmSystem:
        return self.builder.recognition.system(self.like or self.trained)

    def facts(self) -> dict[str, Any]:
        trained, (lm_scale, word_penalty, *_) = self.trained, self.lattices("dev").value
        return {
            "description": trained.settings.description,
            "model": trained.model.path.relative_to(self.builder.store.root).as_posix(),
            **trained.grown.value,
            **(trained.model.value or {}),
            "lm_scale": lm_scale,
            "word_penalty": word_penalty,
            "rescored": bool(trained.settings.rescore),
            **({"selection": trained.errors.weights.value} if trained.errors else {}),
        }


@dataclass(frozen=True, eq=False)
class _Fold:
    held_out: SpeechSet
    trainer: Trainer


class Builder:
    """Holds a plan's systems by name. The first one's alignments start all the others."""

    def __init__(self, plan: Plan, data: Dataset, store: Store) -> None:
        self.plan, self.store = plan, store
        self.members: dict[str, Member] = {}
        self._trained: dict[str, Trained] = {}
        self.use(data)

    def use(self, data: Dataset) -> None:
        """Take other training speech for all that is built from now on."""
        self.data, self.trainer = data, Trainer(self.plan, data, self.store)
        self.recognition = Recognition(self.plan, data, self.store, self.members)
        key = data.text_keys["train"], data.language_keys
        self.find_errors = ErrorFinder(self.store, data.transcripts["train"], data.vocabulary, key)
        self._folds: dict[int, list[_Fold]] = {}

    def build(self, name: str, settings: SystemSettings) -> GmmMember:
        """Train a system, on the errors of those that its settings name."""
        against = [self.members[other] for other in settings.against]
        errors = None
        if against:
            errors = self.find_errors(name, against, settings.conditions, settings.loss)
        return self.train(name, settings, against, errors)

    def train(
        self, name: str, settings: SystemSettings, beside: Sequence[Member], errors: Errors | None
    ) -> GmmMember:
        """Train a system that is to stand `beside` others, on their `errors` if it is given any."""
        start = self._own(settings.start) if settings.start else None
        trained = self._grow(self.trainer, name, settings, start, errors)
        if settings.discriminates:
            model = self.trainer.discriminated(trained, self._competition(trained, beside))
            trained = replace(trained, model=model)
        return self.add(self._repelled(trained, beside) if settings.repulsion else trained)

    def _repelled(self, trained: Trained, beside: Sequence[Member]) -> Trained:
        """Pushed away from the earlier systems' words or, if it must not see them, from its own."""
        if trained.errors:
            said = trained.errors.lattices
        else:
            own = replace(trained, name=f"{trained.name}.before")
            said = (self.training_lattices(own, trained.settings.conditions),)
        trained = replace(trained, repelled_from=said)
        model = self.trainer.repelled(trained, self.recognition.judge(trained, beside))
        return replace(trained, model=model)

    def add(self, trained: Trained, like: Trained | None = None) -> GmmMember:
        self._trained[trained.name] = trained
        self.members[trained.name] = member = GmmMember(self, trained, like)
        return member

    def recognize_ahead(self, member: Member) -> None:
        """Start on the lattices of a system that is sure to be reported, while training goes on."""
        # A pretrained model takes all the cores, and what its ensemble costs is timed by the steps.
        if all(isinstance(own, GmmMember) for own in self.members.values()):
            for role in (role for role in ("dev", "test") if role in self.data.speech):
                ahead(partial(member.lattices, role))

    def _own(self, name: str) -> Trained:
        if name not in self._trained:
            raise UsageError(f"{name} is not a GMM system, so no other can be trained from it")
        return self._trained[name]

    def _grow(
        self,
        trainer: Trainer,
        name: str,
        settings: SystemSettings,
        start: Trained | None,
        errors: Errors | None,
    ) -> Trained:
        """All of a system's training that is by maximum likelihood."""
        stage = name if settings.criterion == "none" else f"{name}.ml"
        directed = errors.weights if errors and "structure" in settings.use else None
        if start and (settings.regrow or not directed):
            steps = start.base, start.grown, start.model
            trained = Trained(name, settings, start.origin, *steps, errors, name)
        else:
            origin = start.origin if start else settings
            guide = next(iter(self._trained.values()), None)
            base = trainer.from_scratch(stage, origin, guide, directed)
            trained = Trained(name, settings, origin, base, base, base, errors, name)
        if settings.regrow:
            grown = trainer.regrown(stage, trained)
            trained = replace(trained, grown=grown, model=grown)
        if settings.criterion == "ml":
            trained = replace(trained, model=trainer.retrained(trained))
        return trained

    def twin(self, trained: Trained, fold: _Fold, *, ml_only: bool = False) -> Trained:
        """The system trained again in the same way, without the fold's speakers.

        It keeps the whole system's word weights, competing words, number of updates and repulsion.
        """
        settings, chosen = trained.settings, trained.model.value or {}
        start = self.twin(self._own(settings.start), fold) if settings.start else None
        twin = self._grow(fold.trainer, trained.stem, settings, start, trained.errors)
        if settings.discriminates and not ml_only and chosen["updates"]:
            options = replace(settings.discriminative, iterations=chosen["updates"])
            twin = replace(twin, settings=replace(settings, discriminative=options))
            competition = Competition(self._competitors(trained))
            twin = replace(twin, model=fold.trainer.discriminated(twin, competition))
        if trained.repelled_from and not ml_only and chosen["repulsion"]:
            own = replace(twin.settings, repulsion=(chosen["repulsion"],))
            twin = replace(twin, settings=own, repelled_from=trained.repelled_from)
            twin = replace(twin, model=fold.trainer.repelled(twin))
        return twin

    def folds(self, count: int) -> list[_Fold]:
        if count not in self._folds:
            speech, known = self.data.speech["train"], self.data.transcripts["train"]
            speakers = {n: speaker for n, speaker in speech.speakers.items() if n in known}
            self._folds[count] = [
                _Fold(
                    speech.only(names),
                    Trainer(
                        self.plan,
                        self.data.without(names),
                        self.store,
                        f".fold-{k}-of-{count}",
                        self.data,
                    ),
                )
                for k, names in enumerate(deal_folds(speakers, count), 1)
            ]
        return self._folds[count]

    def training_lattices(self, trained: Trained, conditions: Conditions) -> Done:
        """By a search, or by rescoring the lattices of the system that it started from."""
        folds, unigram = conditions
        other = trained.settings.training_lattices or trained.settings.start
        source = self.members[other].training_lattices(conditions) if other else None
        options = self.plan.unigram_search if unigram else self.plan.training_search
        twins = [(fold, self.twin(trained, fold)) for fold in self.folds(folds) if folds > 1]

        def recognize() -> Iterator[tuple[str, Lattice]]:
            lm = self.data.unigram if unigram else self.data.training_lm
            earlier = {str(other): read_system(source.path)} if source else {}
            for fold, twin in twins:
                system = self.recognition.untuned(twin)
                system = replace(system, lm=lm, search=options, rescore=other, first_pass=None)
                yield from system.recognize(replace(fold.held_out), earlier)
            if not twins:
                model, frames = (
                    AcousticModel.load(trained.model.path),
                    self.trainer.aligned(trained).frames,
                )
                recognizer = Recognizer(model, self.data.lexicon, lm, options)
                if source:
                    yield from recognizer.rescore(frames, earlier[str(other)])
                else:
                    yield from recognizer.recognize(frames)

        title = f"{'Rescoring' if source else 'Recognising'} train with {trained.name}"
        title += " and unigrams" * unigram + f" in {folds} folds" * (folds > 1)
        name = trained.name + ".unigram" * unigram + f".{folds}-folds" * (folds > 1)
        models = [twin.model for _, twin in twins] or trained.model
        inputs = models, self.data.language_keys, self.data.text_keys["train"], options, source

        def build(path: Path) -> None:
            write_lattices(path, recognize())

        return self.store.step("recognize", title, [f"lattices/train/{name}.h5"], inputs, build)

    def _competitors(self, trained: Trained) -> Done:
        """The lattices of the system at the root: from folds if there are any, else of unigrams."""
        root = trained
        while other := root.settings.training_lattices or root.settings.start:
            root = self._own(other)
        if trained.settings.folds > 1 and root is not trained:
            return self.training_lattices(root, trained.settings.conditions)
        plain = replace(root, name=root.base.path.stem, model=root.base)
        return self.training_lattices(plain, Conditions(unigram=True))

    def _competition(self, trained: Trained, beside: Sequence[Member]) -> Competition:
        settings, lattices = trained.settings, self._competitors(trained)
        folds = self.folds(settings.folds) if settings.folds > 1 else []
        own = [self.twin(trained, f, ml_only=True) for f in folds if settings.held_out_scores]
        others = [self._own(member.name) for member in beside if trained.errors_for("scores")]
        earlier = [(other, [self.twin(other, fold) for fold in folds]) for other in others]

        def score(whole: Trained, twins: list[Trained], data: AlignedSpeech) -> Mapping[str, Any]:
            found: dict[str, Any] = {}
            for fold, twin in zip(folds, twins, strict=True) if twins else [(None, whole)]:
                frames = self._held_out_frames(whole, twin, fold)
                model = AcousticModel.load(twin.model.path)
                found |= competitor_scores(model, data, read_system(lattices.path), frames)
            return found

        def scores(data: AlignedSpeech) -> dict[str, Any]:
            return {
                "held_out": score(trained, own, data) if own else None,
                "earlier": [score(other, twins, data) for other, twins in earlier],
            }

        judged, judge = None, None
        if settings.choose_updates:
            judged, judge = self.recognition.judge(trained, beside)
        models = [[twin.model for twin in (other, *twins)] for other, twins in earlier]
        return Competition(lattices, (judged, [twin.model for twin in own], models), scores, judge)

    def _held_out_frames(self, whole: Trained, twin: Trained, fold: _Fold | None) -> Any:
        """A fold's speech as its twin sees it, adapted from the transcripts like the rest."""
        if fold is None:
            return self.trainer.aligned(whole).frames
        return align(
            AcousticModel.load(twin.front.path),
            fold.held_out.features(twin.features),
            self.data.transcripts["train"],
            self.data.lexicon,
            alignments=self.trainer.alignments(whole),
        ).frames
