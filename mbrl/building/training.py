"""The steps that make acoustic models, from all the training speech or from a fold's part."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from decoding.formats.reading import read_system
from decoding.lattices.paths import best_path
from hmm.acoustic.model import AcousticModel
from hmm.alignment.alignment import Alignment, load_alignments, save_alignments
from hmm.discriminative.repulsion import repel
from hmm.discriminative.trainer import discriminative_updates
from hmm.training.hybrid import regrow_tdnn
from hmm.training.regrowing import regrow
from hmm.training.retraining import AlignedSpeech, align, retrain
from hmm.training.trainer import train
from mbrl.building.dataset import Dataset
from mbrl.building.plan import Plan, SystemSettings
from mbrl.leveraging.errors import ensemble_rivals
from mbrl.leveraging.loop import Errors
from mbrl.leveraging.store import Done, Store
from mbrl.weights.storage import read_weights
from mbrl.weights.word_weights import WordWeights

_PATIENCE = 2  # updates in a row that may fail to help on dev
_Judge = Callable[[AcousticModel], int]


@dataclass(frozen=True)
class Trained:
    """A model with the steps behind it.

    Attributes:
        origin, base: The settings and the step of its training from scratch, which made its front
            end and its alignments.
        grown: The step that made its tree, and its Gaussians before any `criterion`.
        stem: The name that it was trained under, which its models' files have.
        repelled_from: The lattices of the training speech whose words it was pushed away from.
    """

    name: str
    settings: SystemSettings
    origin: SystemSettings
    base: Done
    grown: Done
    model: Done
    errors: Errors | None
    stem: str
    repelled_from: tuple[Done, ...] = ()

    @property
    def features(self) -> str:
        return str(self.origin.features)

    @property
    def hybrid(self) -> bool:
        return "network" in self.base.value

    @property
    def front(self) -> Done:
        """The step whose model has its front end. A network changes when its tree does."""
        return self.grown if self.hybrid else self.base

    def errors_for(self, use: str) -> Done | None:
        return self.errors.weights if self.errors and use in self.settings.use else None


@dataclass(frozen=True)
class Competition:
    """What discriminative training needs besides the speech.

    Attributes:
        key: Stands for what `scores` and `dev_errors` rest on.
        scores: Gives the `held_out` and `earlier` scores of the competitors.
        dev_errors: Judges a model, to choose the number of updates.
    """

    lattices: Done
    key: object = None
    scores: Callable[[AlignedSpeech], Mapping[str, Any]] = lambda data: {}
    dev_errors: _Judge | None = None


class Trainer:
    """Each method is one stored step. A fold's files and titles are marked with its `tag`."""

    def __init__(
        self, plan: Plan, data: Dataset, store: Store, tag: str = "", whole: Dataset | None = None
    ) -> None:
        # Aligned speech is kept on disk, so a fold's counts against the limit of the `whole` set.
        self._shared = (whole or data).speech["train"].shared
        self._plan, self.data, self._store, self._tag = plan, data, store, tag
        self._transcripts = data.transcripts["train"]

    def from_scratch(
        self, name: str, settings: SystemSettings, guide: Trained | None, directed: Done | None
    ) -> Done:
        """Train a front end, a tree and Gaussians, from `guide`'s alignments or a flat start."""
        data, features, options = (
            self.data,
            str(settings.features),
            self._plan.train_options(settings),
        )

        def build(model_path: Path, alignments_path: Path) -> dict[str, int]:
            usable = guide and self._same_frames(guide.features, features)
            model, alignments = train(
                data.speech["train"].features(features),
                self._transcripts,
                data.lexicon,
                options,
                alignments=self.alignments(guide) if guide and usable else None,
                structure_weights=_weights(directed),
                weights=None if settings.bag is None else self._bag(settings.bag),
            )
            save_alignments(alignments_path, alignments)
            return _saved(model, model_path)

        speech = data.keys.speech(features, "train")
        inputs = speech, data.keys.lexicon, options, guide and guide.base, directed, settings.bag
        return self._step(name, ("models", "alignments"), inputs, build)

    def regrown(self, name: str, system: Trained) -> Done:
        """A new tree, and Gaussians or a network, on the alignments of `system`'s base."""
        options = self._plan.train_options(system.origin, system.settings)
        structure, gaussians = system.errors_for("structure"), system.errors_for("gaussians")

        def build(path: Path) -> dict[str, int]:
            start, data = AcousticModel.load(system.front.path), self.aligned(system)
            weights = {"structure_weights": _weights(structure), "weights": _weights(gaussians)}
            if not system.hybrid:
                return _saved(regrow(start, data, options, **weights), path)
            speech = self.data.speech["train"].features(system.features)
            return _saved(regrow_tdnn(start, speech, data, options, **weights), path)

        return self._step(name, ("models",), (system.front, options, structure, gaussians), build)

    def retrained(self, system: Trained) -> Done:
        """More maximum-likelihood passes, perhaps weighted."""
        options, weights = system.settings.retrain, system.errors_for("weights")

        def build(path: Path) -> None:
            model = AcousticModel.load(system.model.path)
            _saved(retrain(model, self.aligned(system), options, weights=_weights(weights)), path)

        return self._step(system.name, ("models",), (system.model, options, weights), build)

    def discriminated(self, system: Trained, competition: Competition) -> Done:
        """Discriminative updates. The step's value has their number."""
        settings, weights = system.settings, system.errors_for("weights")
        options = replace(settings.discriminative, criterion=settings.criterion)  # type: ignore[arg-type]
        rivals = system.errors.lattices if system.errors and "rivals" in settings.use else ()

        def build(path: Path) -> dict[str, Any]:
            start, data = AcousticModel.load(system.model.path), self.aligned(system)
            earlier = [read_system(done.path) for done in rivals]
            updates = discriminative_updates(
                start,
                data,
                read_system(competition.lattices.path),
                self.data.training_lm,
                options,
                weights=_weights(weights),
                rivals=ensemble_rivals(earlier, self._transcripts) if earlier else None,
                **competition.scores(data),
            )
            model, chosen, errors = _best(start, updates, competition.dev_errors)
            if self._tag:  # a twin is adapted by its base, and never used alone
                model = replace(model, unadapted=None, adapted_to=None)
            model.save(path)
            return {"updates": chosen, **({"dev_errors_by_update": errors} if errors else {})}

        inputs = system.model, options, competition.lattices, competition.key, weights, rivals
        return self._step(system.name, ("models",), inputs, build)

    def repelled(self, system: Trained, judge: tuple[object, _Judge | None] = (None, None)) -> Done:
        """One more update, away from the best paths of its `repelled_from`.

        The step's value has the strength: the last, or with a `judge` and its key the best on dev.
        """
        strengths = system.settings.repulsion

        def build(path: Path) -> dict[str, Any]:
            start, base = (AcousticModel.load(done.path) for done in (system.model, system.front))
            said = [
                {name: best_path(lattice).words for name, lattice in read_system(done.path).items()}
                for done in system.repelled_from
            ]
            models = repel(start, self.aligned(system), said, strengths, aligner=base)
            model, chosen, errors = _best(start, models, judge[1])
            model.save(path)
            facts = {"repulsion": (0, *strengths)[chosen], "dev_errors_by_repulsion": errors}
            return (system.model.value or {}) | facts

        inputs = system.model, strengths, system.repelled_from, judge[0]
        return self._step(f"{system.name}.repelled", ("models",), inputs, build)

    def aligned(self, system: Trained) -> AlignedSpeech:
        """The training speech with the state boundaries of `system`'s base."""
        speech = self.data.speech["train"]

        def make() -> AlignedSpeech:
            return align(
                AcousticModel.load(system.front.path),
                speech.features(system.features),
                self._transcripts,
                self.data.lexicon,
                alignments=self.alignments(system),
            )

        return self._shared((system.front.key, self._tag), make)

    def alignments(self, system: Trained) -> dict[str, Alignment]:
        return load_alignments(system.base.paths[1], len(self.data.lexicon.phones))

    def _step(
        self, name: str, folders: Sequence[str], inputs: object, build: Callable[..., Any]
    ) -> Done:
        outputs = [f"{folder}/{name}{self._tag}.h5" for folder in folders]
        inputs = inputs, self.data.text_keys["train"]
        return self._store.step("train", f"Training {name}{self._tag}", outputs, inputs, build)

    def _same_frames(self, one: str, other: str) -> bool:
        """Cepstra share one grid of frames; other features may not."""
        kinds = {self.data.features[name].kind for name in (one, other)}
        return one == other or kinds <= {"mfcc", "plp", "gammatone"}

    def _bag(self, seed: int) -> dict[str, np.ndarray]:
        """Word weights that count each speaker as often as a draw with replacement does."""
        speakers = self.data.speech["train"].speakers
        names = sorted(set(speakers.values()))
        drawn = Counter(np.random.default_rng(seed).choice(names, len(names)).tolist())
        return {n: np.full(len(text), drawn[speakers[n]]) for n, text in self._transcripts.items()}


def _weights(step: Done | None) -> WordWeights | None:
    return read_weights(step.path) if step else None


def _saved(model: AcousticModel, path: Path) -> dict[str, int]:
    model.coarsened().save(path)
    sizes, tdnn = {"states": model.tree.size}, model.front_end.tdnn
    sizes["gaussians"] = len(model.mixtures.weights)
    return sizes | ({"network": sum(layer.size for layer in tdnn.layers)} if tdnn else {})


def _best(
    start: AcousticModel, updates: Iterator[AcousticModel], dev_errors: _Judge | None
) -> tuple[AcousticModel, int, list[int]]:
    """The last model or, with a judge, the best on dev; its number, 0 for the start; all errors."""
    best, chosen, errors = start, 0, [dev_errors(start)] if dev_errors else []
    for number, model in enumerate(map(AcousticModel.coarsened, updates), 1):
        if dev_errors:
            errors.append(dev_errors(model))
        if not dev_errors or errors[number] < errors[chosen]:
            best, chosen = model, number
        elif number - chosen >= _PATIENCE:
            break
    return best, chosen, errors
