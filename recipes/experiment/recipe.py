"""Recipes: which systems to build from a corpus, and which to combine. See docs/recipes.md."""

import re
import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import StrPath, read_text
from decoding.runtime.hdf5 import check_version
from hmm.training.options import TrainOptions
from mbrl.building.plan import Plan
from mbrl.building.sizing import AutoOptions
from recipes.experiment.corpus_settings import (
    PATH_KEYS,
    CorpusSettings,
    FeatureSettings,
    PretrainedSettings,
)
from recipes.experiment.tables import merged, settings_from

FORMAT_VERSION = 1
_BUILTIN = Path(__file__).parent / "builtin"
_NAME = re.compile(r"\w[\w.-]*")
_MAX_EXTENDS = 8
_SIZES = ("train", "search", "training_search", "unigram_search")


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
class Recipe(Plan):
    """A whole experiment. Read one with `read_recipe`."""

    name: str
    corpus: CorpusSettings = field(default_factory=CorpusSettings)
    features: dict[str, FeatureSettings] = field(default_factory=dict)
    auto: AutoOptions | None = None
    pretrained: PretrainedSettings = field(default_factory=PretrainedSettings)
    combinations: tuple[Combination, ...] = ()
    figures: tuple[str, ...] = ()
    given: tuple[str, ...] = ()  # the keys that its files set

    def changes(self) -> dict[str, Any]:
        """What the recipe sets that `auto` would otherwise choose."""
        return {name: getattr(self, name) for name in _SIZES if name in self.given}

    def without_control(self) -> "Recipe":
        if self.auto:
            return replace(self, auto=replace(self.auto, control=False, random_control=False))
        if self.ensemble:
            ensemble = replace(self.ensemble, control=False, random_control=False)
            return replace(self, ensemble=ensemble)
        raise UsageError(
            f"the recipe {self.name} grows no ensemble, so has no control to leave out"
        )


def builtin_recipes() -> list[str]:
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def read_recipe(recipe: StrPath, *, encoding: str | None = None) -> Recipe:
    """Read a built-in recipe by its name, or a TOML file. Paths are relative to that file."""
    path = _locate(str(recipe), Path())
    table = _read_table(path, encoding, _MAX_EXTENDS)
    found = settings_from(Recipe, table | {"name": path.stem, "given": list(table)}, f"{path}:")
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
    tables = features.values() if isinstance(features, dict) else ()
    for part in (own for own in [table.get("pretrained"), *tables] if isinstance(own, dict)):
        for key in ("first", "encoder"):
            # These are paths only if they exist, as they may be names on a hub.
            if isinstance(part.get(key), str) and (path.parent / part[key]).exists():
                part[key] = str(path.parent / part[key])
    # A recipe that names no systems of its own runs the paper's experiment.
    base = table.pop("extends", None if table.keys() & {"systems", "auto"} else "paper")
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
    if recipe.auto:
        for key in sorted({*recipe.given} & {"systems", "combinations", "ensemble", "figures"}):
            raise DataError(f"{path}: {key}: [auto] chooses its own systems; leave one of them out")
    elif not recipe.systems:
        raise DataError(f"{path}: the recipe has no systems")
    settings_from(TrainOptions, recipe.train, f"{path}: train")
    # Two systems of one name would share their files, and one's rows would describe the other's.
    made = [f"{name}.{stage}" for name in recipe.systems for stage in ("ml", "after")]
    if ensemble := recipe.ensemble:
        trials = ["", ".random", *(f".{k + 1}" for k in range(len(ensemble.candidates)))]
        for index, start in enumerate(ensemble.starts, 1):
            number = index if ensemble.starts.count(start) > 1 else ""
            made += [f"{start}{side}{number}{trial}" for side in "cp" for trial in trials]
        for number, candidate in enumerate(ensemble.candidates, 1):
            place = f"{path}: ensemble.candidates[{number}].train"
            settings_from(TrainOptions, candidate.train, place)
    for name in sorted(recipe.systems.keys() & made):
        raise DataError(f"{path}: systems.{name}: the run makes a system of this name; rename it")
    before: list[str] = []
    for name, system in recipe.systems.items():
        if (system.features is None) == (system.start is None):
            raise DataError(f"{path}: systems.{name}: give either features or start")
        check(filter(None, [system.features]), recipe.features, f"systems.{name}", "features")
        check(system.needs, before, f"systems.{name}")
        settings_from(TrainOptions, recipe.train_table(system), f"{path}: systems.{name}.train")
        before.append(name)
    for combination in recipe.combinations:
        check((*combination.systems, *combination.versus), before, "combinations")
    check(recipe.figures, before, "figures")
    if ensemble:
        needed = [n for system in ensemble.candidates for n in system.needs]
        needed += filter(None, [ensemble.rescore])
        check((ensemble.first, *ensemble.starts, *needed), before, "ensemble")
