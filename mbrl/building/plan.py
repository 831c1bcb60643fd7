"""What to build: systems, and the rounds that grow an ensemble. See docs/recipes.md."""

from dataclasses import dataclass, field
from typing import Any, Literal

from decoding.runtime.errors import UsageError
from hmm.discriminative.options import DiscriminativeOptions
from hmm.search.options import SearchOptions
from hmm.settings import require
from hmm.training.options import FRONT_ENDS, RetrainOptions, TrainOptions
from mbrl.leveraging.errors import Loss
from mbrl.leveraging.loop import Conditions

Use = Literal["weights", "structure", "gaussians", "rivals", "scores"]

#: With the unigrams alone a search has little to go on, so it is narrow and keeps many words.
UNIGRAM_SEARCH = SearchOptions(
    lm_scale=14, word_penalty=0, beam=13, word_beam=10, max_active=800, lattice_beam=10
)


@dataclass(frozen=True, kw_only=True)
class SystemSettings:
    """One system: trained from `features`, or further from `start`."""

    description: str = ""
    features: str | None = None
    front_end: Literal["deltas", "hlda", "gauss", "lda"] = "lda"
    train: dict[str, Any] = field(default_factory=dict)
    bag: int | None = None
    start: str | None = None
    regrow: bool = False
    criterion: Literal["none", "ml", "mmi", "bmmi", "mwe", "mpe"] = "none"
    retrain: RetrainOptions = field(default_factory=RetrainOptions)
    discriminative: DiscriminativeOptions = field(default_factory=DiscriminativeOptions)
    choose_updates: bool = False
    held_out_scores: bool = False
    repulsion: tuple[float, ...] = ()
    against: tuple[str, ...] = ()
    folds: int = 1
    unigram: bool = False
    loss: Loss = field(default_factory=Loss)
    use: tuple[Use, ...] = ("weights",)
    rescore: str | None = None
    first_pass: str | None = None
    training_lattices: str | None = None

    def __post_init__(self) -> None:
        require(self, "at least 1", "folds")
        require(self, "at least 0", "bag")
        if self.held_out_scores and (self.folds < 2 or not self.discriminates):
            raise UsageError("held_out_scores needs folds and a discriminative criterion")
        if self.repulsion and (self.features or min(self.repulsion) <= 0):
            raise UsageError("repulsion needs a start, and strengths above 0")
        if self.against:
            self.check_use()

    def check_use(self) -> None:
        """Refuse a use of the errors that this way of training has no place for."""
        if "rivals" in self.use and self.criterion != "mwe":
            raise UsageError('use = ["rivals"] needs criterion = "mwe"')
        if "weights" in self.use and self.criterion == "none":
            raise UsageError('word weights need a criterion, such as criterion = "ml"')
        if "gaussians" in self.use and not self.regrow:
            raise UsageError('use = ["gaussians"] needs regrow = true')
        if "scores" in self.use and not self.discriminates:
            raise UsageError('use = ["scores"] needs a discriminative criterion')

    @property
    def discriminates(self) -> bool:
        return self.criterion not in ("none", "ml")

    @property
    def conditions(self) -> Conditions:
        return Conditions(self.folds, self.unigram)

    @property
    def needs(self) -> list[str]:
        sources = self.start, self.rescore, self.first_pass, self.training_lattices
        return [name for name in (*sources, *self.against) if name]


@dataclass(frozen=True, kw_only=True)
class EnsembleSettings:
    """Rounds of leveraging: each of `starts` in turn is trained in each way of `candidates`."""

    first: str
    starts: tuple[str, ...]
    candidates: tuple[SystemSettings, ...]
    method: str = "cnc"
    rescore: str | None = None
    control: bool = True
    random_control: bool = False

    def __post_init__(self) -> None:
        from decoding.methods.table import METHODS

        if not self.starts or not self.candidates:
            raise UsageError("an ensemble needs at least one start and one candidate")
        if self.method == "ideal":
            raise UsageError("ideal reads the reference, so it cannot be an ensemble's method")
        if self.method not in (*METHODS, "learned"):
            raise UsageError(f"the method must be one of {', '.join(METHODS)} and learned")
        for candidate in self.candidates:
            candidate.check_use()


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Systems by name, each of which may build on those before it, and the ensemble to grow."""

    train: dict[str, Any] = field(default_factory=dict)
    search: SearchOptions = field(default_factory=SearchOptions)
    training_search: SearchOptions = field(default_factory=SearchOptions)
    unigram_search: SearchOptions = UNIGRAM_SEARCH
    systems: dict[str, SystemSettings] = field(default_factory=dict)
    ensemble: EnsembleSettings | None = None

    def train_table(self, *systems: SystemSettings) -> dict[str, Any]:
        """The training options of the first of `systems`, with those of the others laid over."""
        table = FRONT_ENDS[systems[0].front_end] | self.train
        return table | {key: value for system in systems for key, value in system.train.items()}

    def train_options(self, *systems: SystemSettings) -> TrainOptions:
        return TrainOptions(**self.train_table(*systems))
