"""Recipes: which systems to build from a corpus, and which to combine. See docs/recipes.md."""

import re
import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import StrPath, read_text
from decoding.runtime.hdf5 import check_version
from hmm.discriminative.options import DiscriminativeOptions
from hmm.search.options import SearchOptions
from hmm.settings import require
from hmm.training.options import FRONT_ENDS, RetrainOptions, TrainOptions
from mbrl.leveraging.errors import Loss
from recipes.experiment.corpus_settings import PATH_KEYS, CorpusSettings, FeatureSettings
from recipes.experiment.tables import merged, settings_from

FORMAT_VERSION = 1
_BUILTIN = Path(__file__).parent / "builtin"
_NAME = re.compile(r"\w[\w.-]*")
_MAX_EXTENDS = 8


@dataclass(frozen=True, kw_only=True)
class SystemSettings:
    """One system: trained from `features`, or further from `start`."""

    description: str = ""
    features: str | None = None
    front_end: Literal["deltas", "hlda", "gauss", "lda"] = "lda"
    train: dict[str, Any] = field(default_factory=dict)
    bag: int | None = None
    start: str | None = None
    criterion: Literal["none", "ml", "mmi", "bmmi", "mwe", "mpe"] = "none"
    retrain: RetrainOptions = field(default_factory=RetrainOptions)
    discriminative: DiscriminativeOptions = field(default_factory=DiscriminativeOptions)
    against: tuple[str, ...] = ()
    folds: int = 1
    loss: Loss = field(default_factory=Loss)
    use: tuple[Literal["weights", "structure", "rivals"], ...] = ("weights",)
    rescore: str | None = None
    first_pass: str | None = None
    training_lattices: str | None = None

    def __post_init__(self) -> None:
        require(self, "at least 1", "folds")
        require(self, "at least 0", "bag")
        if self.against and "rivals" in self.use and self.criterion != "mwe":
            raise UsageError('use = ["rivals"] needs criterion = "mwe"')
        if self.against and "weights" in self.use and self.criterion == "none":
            raise UsageError('word weights need a criterion, such as criterion = "ml"')

    @property
    def needs(self) -> list[str]:
        return [
            name
            for name in (
                self.start,
                self.rescore,
                self.first_pass,
                self.training_lattices,
                *self.against,
            )
            if name
        ]


@dataclass(frozen=True, kw_only=True)
class Combination:
    """Systems to combine, and by which methods. `versus` names the combination to compare with."""

    systems: tuple[str, ...]
    methods: tuple[str, ...] = ("cnc", "ibr")
    tune: bool = False
    versus: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        from decoding.methods.table import METHODS

        if len(self.systems) < 2:
            raise UsageError("a combination needs at least two systems")
        if not self.methods or (set(self.methods) - {*METHODS, "learned", "ideal"}):
            raise UsageError(f"methods must be among {', '.join(METHODS)}, learned and ideal")


@dataclass(frozen=True, kw_only=True)
class EnsembleSettings:
    """Rounds of leveraging: each of `starts` in turn is trained in each way of `candidates`."""

    first: str
    starts: tuple[str, ...]
    candidates: tuple[SystemSettings, ...]
    method: str = "cnc"

    def __post_init__(self) -> None:
        if not self.starts or not self.candidates:
            raise UsageError("an ensemble needs at least one start and one candidate")
        if self.method == "ideal":
            raise UsageError("ideal reads the reference, so it cannot be an ensemble's method")
        Combination(systems=(self.first, *self.starts), methods=(self.method,))


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """A whole experiment. Read one with `read_recipe`."""

    name: str
    corpus: CorpusSettings = field(default_factory=CorpusSettings)
    features: dict[str, FeatureSettings]
    train: dict[str, Any] = field(default_factory=dict)
    search: SearchOptions = field(default_factory=SearchOptions)
    training_search: SearchOptions = field(default_factory=SearchOptions)
    systems: dict[str, SystemSettings]
    combinations: tuple[Combination, ...] = ()
    ensemble: EnsembleSettings | None = None
    figures: tuple[str, ...] = ()

    def train_options(self, system: SystemSettings, place: str = "") -> TrainOptions:
        table = FRONT_ENDS[system.front_end] | self.train | system.train
        return settings_from(TrainOptions, table, f"{place}train")


def builtin_recipes() -> list[str]:
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def read_recipe(recipe: StrPath, *, encoding: str | None = None) -> Recipe:
    """Read a built-in recipe by its name, or a TOML file. Paths are relative to that file."""
    path = _locate(str(recipe), Path())
    table = _read_table(path, encoding, _MAX_EXTENDS) | {"name": path.stem}
    found = settings_from(Recipe, table, f"{path}:")
    _check_names(found, path)
    if encoding and not found.corpus.encoding:
        found = replace(found, corpus=replace(found.corpus, encoding=encoding))
    return found


def _locate(name: str, folder: Path) -> Path:
    if name in builtin_recipes():
        return _BUILTIN / f"{name}.toml"
    if not (folder / name).is_file():
        raise UsageError(
            f'"{name}" is neither a TOML file nor one of {", ".join(builtin_recipes())}'
        )
    return folder / name


def _read_table(path: Path, encoding: str | None, depth: int) -> dict[str, Any]:
    try:
        table = tomllib.loads(
            read_text(path, encoding).replace("\u00a0", " ").replace("\u3000", " ")
        )
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise DataError(f"{path}: not valid TOML: {error}") from None
    check_version(path, table.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    features = table.get("features")
    for part in [table.get("corpus"), *(features.values() if isinstance(features, dict) else ())]:
        for key in PATH_KEYS:
            if isinstance(part, dict) and isinstance(part.get(key), str):
                part[key] = str(path.parent / Path(part[key]).expanduser())
    # A recipe that names no systems of its own runs the paper's experiment.
    base = table.pop("extends", None if "systems" in table else "paper")
    if base is None:
        return table
    if not depth:
        raise DataError(
            f"{path}: recipes extend each other in a circle, or over {_MAX_EXTENDS} deep"
        )
    inherited = _read_table(_locate(str(base), path.parent), encoding, depth - 1)
    # Features are replaced whole: an archive and a kind do not mix.
    for name in features if isinstance(features, dict) else ():
        inherited.get("features", {}).pop(name, None)
    return merged(inherited, table)


def _check_names(recipe: Recipe, path: Path) -> None:
    def check(names: Any, known: Any, place: str, what: str = "system") -> None:
        for name in names:
            if name not in known:
                raise DataError(f'{path}: {place}: no {what} "{name}" is defined before this')

    for name in (*recipe.features, *recipe.systems):
        if not _NAME.fullmatch(name):
            raise DataError(f'{path}: "{name}" cannot name a file; use letters, digits, . and -')
    if not recipe.systems:
        raise DataError(f"{path}: the recipe has no systems")
    settings_from(TrainOptions, recipe.train, f"{path}: train")
    # Two systems of one name would share their files, and one's rows would describe the other's.
    made = [f"{name}.{stage}" for name in recipe.systems for stage in ("ml", "after")]
    if ensemble := recipe.ensemble:
        trials = [f"c.{number + 1}" for number in range(len(ensemble.candidates))]
        made += [start + suffix for start in ensemble.starts for suffix in ("c", "p", *trials)]
        if len(set(ensemble.starts)) < len(ensemble.starts):
            raise DataError(f"{path}: ensemble.starts: a system is named twice")
    for name in sorted(recipe.systems.keys() & made):
        raise DataError(f"{path}: systems.{name}: the run makes a system of this name; rename it")
    before: list[str] = []
    for name, system in recipe.systems.items():
        if (system.features is None) == (system.start is None):
            raise DataError(f"{path}: systems.{name}: give either features or start")
        check(filter(None, [system.features]), recipe.features, f"systems.{name}", "features")
        check(system.needs, before, f"systems.{name}")
        recipe.train_options(system, f"{path}: systems.{name}.")
        before.append(name)
    for combination in recipe.combinations:
        check((*combination.systems, *combination.versus), before, "combinations")
    check(recipe.figures, before, "figures")
    if ensemble:
        needed = [n for system in ensemble.candidates for n in system.needs]
        check((ensemble.first, *ensemble.starts, *needed), before, "ensemble")
