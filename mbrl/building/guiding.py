"""`auto` behind another's recogniser: our systems learn from its errors, and take its words."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from decoding.formats.reading import read_system
from decoding.formats.writing import write_lattices
from decoding.lattices.paths import best_path
from decoding.lattices.scales import Scales
from decoding.runtime.parallel import parallel_map
from decoding.scoring.counts import total_errors
from hmm.alignment.forced import Transcripts
from hmm.language.pronouncing.languages import NO_LANGUAGE
from hmm.search.guiding import Guided, Trust
from mbrl.building.builder import Builder, GmmMember
from mbrl.building.dataset import Dataset
from mbrl.building.members import Member
from mbrl.building.plan import Plan, SystemSettings, Use
from mbrl.building.training import Trained
from mbrl.leveraging.loop import Conditions, Errors
from mbrl.leveraging.store import Done, Store
from mbrl.systems.guided import GuidedSystem

_log = logging.getLogger(__name__)

_FAMILIAR = 0.5  # of dev's error rate, under which the training speech is known too well
_LEAST_ERRORS = 30  # on dev, to say so
_MOST_STEPS = 6
_SMOOTHING = 0.5  # the weight of a point's two neighbours, as error counts have lucky dips


def behind(first: str, plan: Plan, systems: int | None) -> Plan:
    """The plan with another's system first. Ours share one search, and by default add one."""
    ensemble = plan.ensemble
    if ensemble:
        use: tuple[Use, ...] = "structure", "gaussians"
        candidates = tuple(replace(own, use=use) for own in ensemble.candidates)
        starts = ("S0",) * ((systems or 2) - 1)
        ensemble = replace(
            ensemble, first=first, starts=starts, rescore="S0", candidates=candidates
        )
    return replace(plan, systems={"S0": plan.systems["S0"]}, ensemble=ensemble)


def check_familiarity(first: Member, data: Dataset, store: Store) -> dict[str, Any]:
    """Its error rates on train and dev, with a warning if it seems to have heard the former."""
    steps = {"train": first.training_lattices(Conditions()), "dev": first.lattices("dev")}

    def build() -> dict[str, Any]:
        found = {}
        for role, done in steps.items():
            words = {name: best_path(own) for name, own in read_system(done.path).items()}
            references = data.transcripts[role]
            found[role] = total_errors(references, {n: words.get(n, ()) for n in references})
        return {role: counts.as_dict() for role, counts in found.items()}

    title = f"Comparing the errors of {first.name} on train and dev"
    train, dev = store.step("recognize", title, [], (steps, data.text_keys), build).value.values()
    familiar = dev["errors"] >= _LEAST_ERRORS and train["wer"] < _FAMILIAR * dev["wer"]
    if familiar:
        _log.warning(
            "%s has %.1f%% errors on the training speech and %.1f%% on dev. If it was trained on "
            "that speech, its errors there say little about those on new speech",
            first.name,
            train["wer"],
            dev["wer"],
        )
    return {"first_wer": {"train": train["wer"], "dev": dev["wer"]}, "familiar": familiar}


class GuidedBuilder(Builder):
    """Every system that rescores lattices also takes the words of `first`."""

    def __init__(self, plan: Plan, data: Dataset, store: Store, first: Member) -> None:
        super().__init__(plan, data, store)
        self.members[first.name] = self.first = first

    def train(
        self, name: str, settings: SystemSettings, beside: Sequence[Member], errors: Errors | None
    ) -> GmmMember:
        # An equal vote with a bare transcript would judge the updates poorly.
        return super().train(name, settings, [m for m in beside if m is not self.first], errors)

    def add(self, trained: Trained, like: Trained | None = None) -> GmmMember:
        member = super().add(trained, like)
        if trained.settings.rescore:
            self.members[trained.name] = member = GuidedMember(self, trained, like, self.first)
        return member


@dataclass(frozen=True, eq=False)
class GuidedMember(GmmMember):
    """One of our systems as a `GuidedSystem`. Its scales and its trust are chosen on dev."""

    guide: Member | None = None

    def _untuned(self) -> GuidedSystem:
        assert self.guide is not None
        language = self.builder.data.text.language
        return GuidedSystem.of(
            self.builder.recognition.untuned(self.like or self.trained),
            guide=self.guide.name,
            language=None if language == NO_LANGUAGE else language,
        )

    def system(self) -> GuidedSystem:
        value = self.lattices("dev").value
        return replace(self._untuned(), scales=Scales(*value[:3]), trust=Trust(*value[3:]))

    def lattices(self, role: str) -> Done:
        builder, trained, untuned = self.builder, self.like or self.trained, self._untuned()
        data, sources = builder.data, {n: builder.members[n].lattices(role) for n in untuned.needs}

        def build(path: Path) -> list[float | None]:
            earlier = {name: read_system(done.path) for name, done in sources.items()}
            found: Iterable[tuple[str, Guided]] = untuned.rescored(data.speech[role], earlier)
            if role == "dev":
                found = list(found)
                start = Scales(*sources[str(untuned.rescore)].value)
                scales, trust = choose_trust(dict(found), data.transcripts[role], start)
                system = replace(untuned, scales=scales, trust=trust)
            else:
                system = self.system()
            write_lattices(path, ((name, system.finish(own)) for name, own in found))
            return [*astuple(system.scales or untuned.search.scales), *astuple(system.trust)]

        speech = data.keys.speech(trained.features, role)
        basis = data.text_keys[role] if role == "dev" else self.lattices("dev").value
        inputs = trained.model, speech, data.language_keys, untuned.search, sources, basis
        title = f"Rescoring {role} with {trained.name} and the words of {untuned.guide}"
        outputs = [f"lattices/{role}/{trained.name}.h5"]
        return builder.store.step("recognize", title, outputs, inputs, build)

    def facts(self) -> dict[str, Any]:
        facts, system = super().facts(), self.system()
        about = f"{facts['description']}; it also takes the words of {system.guide}"
        return facts | {"description": about, "trust": asdict(system.trust)}


def choose_trust(
    lattices: Mapping[str, Guided], references: Transcripts, start: Scales
) -> tuple[Scales, Trust]:
    """Walk along each setting in turn, on a coarse grid, while the best paths get better."""

    def settings(point: tuple[int, ...]) -> tuple[Scales, Trust]:
        # The guide takes over part of the LM's work, and its doubts part of the word penalty's.
        scale = round(start.lm_scale * 1.2 ** (point[2] - 1), 2)
        penalty = round(scale * (start.word_penalty / start.lm_scale + 0.8 * (point[3] + 3)), 2)
        trust = Trust(max(2 + 0.5 * point[1], 0), round(0.01 * 3.0 ** point[0], 9))
        return Scales(scale, penalty), trust

    items = list(lattices.items())
    tasks = [items[first : first + 64] for first in range(0, len(items), 64)]

    @cache
    def errors(point: tuple[int, ...]) -> int:
        return sum(parallel_map(partial(_count, references, *settings(point)), tasks))

    def moved(point: tuple[int, ...], axis: int, step: int) -> tuple[int, ...]:
        return tuple(value + step * (k == axis) for k, value in enumerate(point))

    def smooth(point: tuple[int, ...], axis: int) -> float:
        return errors(point) + _SMOOTHING * sum(errors(moved(point, axis, s)) for s in (-1, 1))

    point: tuple[int, ...] = (0, 0, 0, 0)
    for axis in [3, 1, 0, 2] * 2:
        for _ in range(_MOST_STEPS):
            near = [moved(point, axis, step) for step in (0, -1, 1)]
            if (best := min(near, key=partial(smooth, axis=axis))) == point:
                break
            point = best
    return settings(point)


def _count(
    references: Transcripts, scales: Scales, trust: Trust, items: Sequence[tuple[str, Guided]]
) -> int:
    found = {name: best_path(own.trusting(trust).with_scales(scales)) for name, own in items}
    return total_errors({name: references[name] for name in found}, found).errors
