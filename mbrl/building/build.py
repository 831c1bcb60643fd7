"""From transcribed speech to an `Ensemble`: what `mbrl run auto` does, with or without a store."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from decoding.lattices.lattice import Lattice
from decoding.lattices.paths import best_path
from decoding.runtime.blas import one_blas_thread
from decoding.runtime.errors import UsageError
from decoding.scoring.counts import total_errors
from decoding.systems.settings import Settings
from hmm.alignment.forced import Transcripts
from hmm.features.spec import FeatureSpec
from hmm.language.lexicon import Lexicon
from hmm.language.ngram import LanguageModel
from hmm.search.recognizer import Recognizer
from hmm.speech import Frames
from mbrl.building.builder import Builder, GmmMember
from mbrl.building.combining import Combiner
from mbrl.building.dataset import Dataset
from mbrl.building.encoders import ENCODER, first_search, on_encoder, tune_search
from mbrl.building.guiding import GuidedBuilder, behind, check_familiarity
from mbrl.building.members import FixedMember, Member
from mbrl.building.plan import Plan
from mbrl.building.rounds import Grown, Side, grow_sides
from mbrl.building.sizing import FEATURES, AutoOptions, auto_plan, estimate_hours
from mbrl.ensemble.ensemble import Ensemble
from mbrl.leveraging.store import Store, TemporaryStore
from mbrl.systems.speech_set import Utterances, speech_from_audio
from mbrl.systems.system import System

_log = logging.getLogger(__name__)

_FOLDS = 2  # all folds together then cost one more training
_FAMILIAR = 0.5  # of dev's error rate, under which the training speech is known too well
_SAMPLED_PIECES = 30  # of forty seconds each


@dataclass(frozen=True)
class Built:
    """Both sides of the loop, and the one that dev chose."""

    builder: Builder
    combiner: Combiner
    grown: Grown
    method: str
    facts: Mapping[str, Any]

    @property
    def control_wins(self) -> bool:
        """Whether the control has fewer errors on dev than the systems that saw the errors."""
        sides = self.grown.leveraged, self.grown.control
        if sides[1] is None:
            return False
        own, blind = (
            self.combiner.dev_errors(s.members, self.method, tune=True) for s in sides if s
        )
        return bool(blind["errors"] < own["errors"])

    @property
    def members(self) -> list[Member]:
        control = self.grown.control
        return (control if control and self.control_wins else self.grown.leveraged).members

    def ensemble(self) -> Ensemble:
        weights = self.combiner.weights(self.members, self.method)
        return assemble(self.builder, self.combiner, self.members, self.method, weights)


@one_blas_thread()
def build_ensemble(
    train: Utterances,
    dev: Utterances,
    lexicon: Lexicon,
    lm: LanguageModel,
    options: AutoOptions | None = None,
    *,
    first: System | None = None,
    encoder: FeatureSpec | None = None,
) -> Ensemble:
    """Train the ensemble that `mbrl run auto` does, keeping nothing on disk.

    Args:
        train, dev: Audio, transcripts and speakers, such as a `recipes.Corpus` has. Transcripts
            are taken as they are. Every choice is made on `dev`.
        first: Any system that is trained already, to stand first in place of our own.
        encoder: From `hmm.encoder_spec`: the features of all our systems, in place of cepstra.
    """
    options, store, sets = options or AutoOptions(), TemporaryStore(), {"train": train, "dev": dev}
    hours = estimate_hours(train.recordings)
    used = {own.features for own in auto_plan(hours, 0, options).systems.values()}
    features = {name: spec for name, spec in FEATURES.items() if name in used}
    features = {ENCODER: encoder} if encoder else features
    features |= first.features if first else {}
    speech = {}
    for role, own in sets.items():
        if not own.transcripts:
            raise UsageError(f"the {role} set has no transcripts")
        speakers = {n: s for n, s in own.speakers.items() if n in own.transcripts}
        speech[role] = speech_from_audio(own.recordings, speakers, features, store.root / role)
    transcripts = {role: own.transcripts for role, own in sets.items()}
    data = Dataset(speech, transcripts, features, lexicon, lm, lm)
    given = FixedMember("first", first, data, store) if first else None
    return build_auto(data, store, hours, options, first=given).ensemble()


def build_auto(
    data: Dataset,
    store: Store,
    hours: float,
    options: AutoOptions,
    *,
    first: Member | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Built:
    """Size a plan, and run the loop on it. `changes` replace the plan's fields."""

    def planned(folds: int) -> Plan:
        own = dict(changes or {})
        sizes = own.pop("train", None)
        characters = data.says_characters
        plan = auto_plan(hours, len(data.vocabulary), options, folds, sizes, characters=characters)
        if encoder and search:
            plan = on_encoder(plan, encoder, search, hours, own_train)
        plan = replace(plan, **own)
        return behind(first.name, plan, options.systems) if first else plan

    encoder, own_train = data.features.get(ENCODER), (changes or {}).get("train", {})
    search = (changes or {}).get("search") or (encoder and first_search(encoder))
    facts: dict[str, Any] = {"hours": hours, "folds": options.folds or 1}
    builder = Builder(planned(1), data, store)
    if first:
        builder = GuidedBuilder(planned(1), data, store, first)
        facts |= check_familiarity(first, data, store)
    start = builder.build("S0", builder.plan.systems["S0"])
    if encoder and "search" not in (changes or {}):
        search = tune_search(builder, start)
        builder.plan, facts["search"] = planned(1), asdict(search)
        builder.use(data)
    # A wrong transcript would get the greatest weights, so only what fits its audio goes on.
    aligned = builder.trainer.alignments(start.trained)
    facts["left_out"] = sorted(data.transcripts["train"].keys() - aligned.keys())
    if facts["left_out"]:
        builder.use(data.without(set(facts["left_out"])))
    if options.folds is None and not first:  # whose errors need none
        facts |= _choose_folds(builder, start)
    builder.plan = plan = planned(facts["folds"])
    if "S0p" in plan.systems:
        builder.build("S0p", plan.systems["S0p"])
    combiner = Combiner(builder.data, store)
    if plan.ensemble is None:
        alone = Side([first or [*builder.members.values()][-1]])
        return Built(builder, combiner, Grown(alone, None, None), "cn", facts)
    grown = grow_sides(plan.ensemble, builder, combiner)
    return Built(builder, combiner, grown, plan.ensemble.method, facts)


def assemble(
    builder: Builder,
    combiner: Combiner,
    members: Sequence[Member],
    method: str,
    weights: Sequence[float] | None,
) -> Ensemble:
    """The members, with the systems that they need and a combiner fitted on dev."""
    systems: dict[str, System] = {}

    def add(member: Member) -> None:
        if member.name not in systems:
            system = member.system()
            for needed in system.needs:
                add(builder.members[needed])
            systems[member.name] = system

    for member in members:
        add(member)
    if isinstance(builder, GuidedBuilder):
        add(builder.members["S0"])  # it gives the word times, even if none of ours votes
    settings = Settings.load(combiner.settings(members, method, weights).path)
    return Ensemble(systems, settings, builder.data.text)


def _choose_folds(builder: Builder, member: GmmMember) -> dict[str, Any]:
    """Recognise samples of the training speech and of dev alike, and compare their errors."""
    data, trained, options = builder.data, member.trained, builder.plan.unigram_search

    def error_rate(recognizer: Recognizer, frames: Frames, references: Transcripts) -> float:
        pieces = frames.pieces()
        found: Iterable[tuple[str, Lattice]] = recognizer.recognize(
            frames.only(pieces[:: len(pieces) // _SAMPLED_PIECES + 1])
        )
        words = {name: best_path(lattice) for name, lattice in found if name in references}
        return total_errors({name: references[name] for name in words}, words).wer

    def build() -> dict[str, float]:
        system = builder.recognition.untuned(trained)
        recognizer = Recognizer(system.model, data.lexicon, data.unigram, options)
        frames = {
            "train": builder.trainer.aligned(trained).frames,
            "dev": system.frames(data.speech["dev"], {}),
        }
        return {
            role: error_rate(recognizer, f, data.transcripts[role]) for role, f in frames.items()
        }

    dev = data.keys.speech(trained.features, "dev"), data.text_keys["dev"]
    inputs = trained.model, data.language_keys, options, builder.plan.search, dev
    title = f"Comparing the errors of {member.name} on train and dev"
    rates = builder.store.step("recognize", title, [], inputs, build).value
    speakers = len(set(data.speech["train"].speakers.values()))
    folds = _FOLDS if rates["train"] < _FAMILIAR * rates["dev"] and speakers >= _FOLDS else 1
    _log.info(
        "With unigrams alone, %s has %.1f%% errors on its training speech and %.1f%% on dev, so %s",
        member.name,
        rates["train"],
        rates["dev"],
        f"its errors will come from {folds} folds, which takes about twice as long"
        if folds > 1
        else "it needs no folds",
    )
    return {"folds": folds, "unigram_wer": rates}
