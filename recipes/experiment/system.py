"""A system of a run, and the stored steps behind it."""

from dataclasses import dataclass

from hmm.alignment.alignment import Alignment, load_alignments
from recipes.experiment.recipe import SystemSettings
from recipes.experiment.steps import Done


@dataclass(frozen=True)
class System:
    """`origin` and `base` are the settings and the step of its training from scratch."""

    name: str
    settings: SystemSettings
    origin: SystemSettings
    base: Done  # a model and its alignments
    model: Done
    weights: Done | None

    @property
    def features(self) -> str:
        return str(self.origin.features)

    @property
    def heard_like(self) -> str | None:
        """The system whose lattices of the training speech this one rescores."""
        return self.settings.training_lattices or self.settings.start

    def alignments(self, phones: int) -> dict[str, Alignment]:
        return load_alignments(self.base.paths[1], phones)
