"""The steps in which our own systems recognise dev and test."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from weakref import WeakValueDictionary

from decoding.formats.reading import read_system
from decoding.formats.writing import write_lattices
from decoding.lattices.scales import Scales
from decoding.scoring.counts import total_errors
from decoding.systems.deciding import decode_systems, system_networks
from hmm.acoustic.model import AcousticModel
from mbrl.building.dataset import Dataset
from mbrl.building.members import Member
from mbrl.building.plan import Plan
from mbrl.building.scales import choose_scales
from mbrl.building.training import Trained
from mbrl.leveraging.store import Done, Store
from mbrl.systems.gmm import GmmSystem
from mbrl.systems.system import Lattices


class Recognition:
    """Runs models as systems. `members` has, by name, the systems that they may build on."""

    def __init__(
        self, plan: Plan, data: Dataset, store: Store, members: Mapping[str, Member]
    ) -> None:
        self._plan, self._data, self._store, self._members = plan, data, store, members
        # Systems share adapted features, and an ensemble's files, by the identity of a model.
        self._models: WeakValueDictionary[object, AcousticModel] = WeakValueDictionary()

    def _load(self, step: Done) -> AcousticModel:
        key = step.path, step.key
        return self._models.get(key) or self._models.setdefault(key, AcousticModel.load(step.path))

    def untuned(self, trained: Trained) -> GmmSystem:
        """The system, with the scales of its search."""
        base = self._load(trained.base)
        return GmmSystem(
            self._load(trained.model),
            self._data.lexicon,
            self._data.lm,
            feature_name=trained.features,
            search=self._plan.search,
            adapter=base if base.unadapted else None,
            rescore=trained.settings.rescore,
            first_pass=trained.settings.first_pass or trained.origin.first_pass,
        )

    def system(self, trained: Trained) -> GmmSystem:
        """The system, with the scales that did best on dev."""
        return replace(self.untuned(trained), scales=Scales(*self.lattices(trained, "dev").value))

    def lattices(self, trained: Trained, role: str) -> Done:
        """Its lattices of dev or test. They carry the scales that did best on dev."""
        data, options, settings = self._data, self._plan.search, trained.settings
        needs = settings.rescore, settings.first_pass or trained.origin.first_pass
        sources = {name: self._members[name].lattices(role) for name in needs if name}
        tuned = None if role == "dev" else self.lattices(trained, "dev")

        def build(path: Path) -> list[float | None]:
            found = self.untuned(trained).recognize(data.speech[role], _opened(sources))
            if tuned:
                scales = Scales(*tuned.value)
            else:
                held = dict(found)
                scales = choose_scales(held, data.transcripts[role], options.scales)
                found = iter(held.items())
            write_lattices(path, ((key, lattice.with_scales(scales)) for key, lattice in found))
            return [scales.lm_scale, scales.word_penalty, scales.posterior_scale]

        speech_key = data.keys.speech(trained.features, role)
        inputs = trained.model, speech_key, data.language_keys, options, needs, sources
        basis = tuned.value if tuned else data.text_keys[role]
        title = f"{'Rescoring' if settings.rescore else 'Recognising'} {role} with {trained.name}"
        outputs = [f"lattices/{role}/{trained.name}.h5"]
        return self._store.step("recognize", title, outputs, (inputs, basis), build)

    def judge(
        self, trained: Trained, beside: Sequence[Member]
    ) -> tuple[object, Callable[[AcousticModel], int]]:
        """A key, and a count of dev errors for models trained on from `trained`.

        Each rescores lattices that exist, and is combined with the systems `beside` it.
        """
        from decoding.methods.table import METHODS

        source = trained.settings.rescore or str(trained.settings.start)
        needs = source, trained.settings.first_pass or trained.origin.first_pass
        sources = {name: self._members[name].lattices("dev") for name in needs if name}
        others = [member.lattices("dev") for member in beside]

        @cache
        def networks() -> list[Lattices]:
            options = dict.fromkeys(("weights", "scales", "parameters", "names", "rewrite"))
            return [
                system_networks([read_system(done.path)], METHODS["cn"], unit="word", **options)
                for done in others
            ]

        def dev_errors(model: AcousticModel) -> int:
            scales = Scales(*sources[source].value)
            system = replace(self.untuned(trained), model=model, rescore=source, scales=scales)
            own = dict(system.recognize(self._data.speech["dev"], _opened(sources)))
            found = decode_systems([*networks(), own], "cnc", confidences=False)
            return total_errors(self._data.transcripts["dev"], found).errors

        return (sources, others, self._data.text_keys["dev"]), dev_errors


def _opened(steps: Mapping[str, Done]) -> dict[str, Lattices]:
    return {name: read_system(done.path) for name, done in steps.items()}
