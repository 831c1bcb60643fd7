"""The plan of `auto`: the best ensemble that we know how to build, sized from the speech."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from decoding.runtime.errors import DataError
from hmm.discriminative.options import DiscriminativeOptions
from hmm.features.audio import Recording, read_header
from hmm.features.spec import FeatureSpec
from hmm.search.options import SearchOptions
from hmm.settings import require, require_choices
from mbrl.building.plan import UNIGRAM_SEARCH, EnsembleSettings, Plan, SystemSettings
from mbrl.leveraging.errors import Loss

FEATURES = {
    "mfcc": FeatureSpec("mfcc"),
    "plp": FeatureSpec("plp", pitch=True),
    "gammatone": FeatureSpec("gammatone"),
}

#: Homophones swell the lattices, and a syllable is short for a word's penalty.
CHARACTER_SEARCH = SearchOptions(
    beam=13, word_beam=7, max_active=1200, lattice_beam=5, word_penalty=-5
)

_REFERENCE_HOURS = 5.3  # the sizes that grow with the speech were set at this much
_SMALL_VOCABULARY = 1000
_SAMPLED_FILES = 200
_STARTS = (
    SystemSettings(
        description="PLP and pitch, HLDA and MLLT",
        features="plp",
        front_end="hlda",
        train={"mllt": True},
    ),
    SystemSettings(
        description="gammatone, LDA and MLLT",
        features="gammatone",
        train={"normalize": "variance", "splice": 5},
    ),
    SystemSettings(description="MFCC, HLDA, Gaussianised", features="mfcc", front_end="gauss"),
)
_DISCRIMINATIVE = DiscriminativeOptions(iterations=4)


@dataclass(frozen=True, kw_only=True)
class AutoOptions:
    """What `build_ensemble` and the recipes `auto` and `ml-mbrl` leave to you.

    Attributes:
        criterion: ``bmmi``, or ``ml`` for maximum-likelihood training only, as in the paper.
        systems: The most systems; by default from the hours of speech.
        folds: For the errors on the training speech. By default there are two where the first
            system knows that speech far better than dev, and else none.
        control: Whether to grow the same ensemble without the errors, and keep the better on dev.
        random_control: Whether to train the systems again with their weights on random words.
    """

    criterion: Literal["ml", "bmmi"] = "bmmi"
    systems: int | None = None
    folds: int | None = None
    control: bool = True
    random_control: bool = False

    def __post_init__(self) -> None:
        require_choices(self)
        require(self, "at least 1", "systems", "folds")


def estimate_hours(recordings: Mapping[str, Recording]) -> float:
    """To two digits, from the headers of a sample of the files."""
    lengths, sample = [], sorted(recordings)[:: len(recordings) // _SAMPLED_FILES + 1]
    for recording in (recordings[name] for name in sample):
        try:
            end = recording.end
            if end is None:
                end = (header := read_header(recording.path)).samples / header.sample_rate
            lengths.append(max(end - (recording.start or 0), 0))
        except DataError:  # it is named when its features are made
            continue
    return float(f"{len(recordings) * sum(lengths) / max(len(lengths), 1) / 3600:.2g}")


def auto_plan(
    hours: float,
    vocabulary: int,
    options: AutoOptions,
    folds: int = 1,
    sizes: Mapping[str, Any] | None = None,
    *,
    characters: bool = False,
) -> Plan:
    """The plan for `hours` of training speech and a search over `vocabulary` words or `characters`.

    `sizes` are training options to use in place of those that it would choose.
    """
    share = max(hours, 0.01) / _REFERENCE_HOURS
    # Few words have few contexts, however often they are said.
    states = min(2000 * share**0.4, max(4 * vocabulary, 150), 6000)
    gaussians = min(15000 * share ** (0.6 if share > 1 else 0.75), 100_000)
    passes = 24 if hours > 0.5 else 12 if hours > 0.1 else 6
    train = {"states": _rounded(states), "gaussians": _rounded(gaussians), "passes": passes}
    train |= sizes or {}
    search = SearchOptions(beam=15, word_beam=11, max_active=1800)
    if vocabulary < _SMALL_VOCABULARY:  # a wide beam then costs little
        search = SearchOptions(beam=22, word_beam=18, lattice_beam=10)
    elif characters:
        search = CHARACTER_SEARCH
    added = (options.systems or (2 if hours < 0.05 or hours > 100 else 3)) - 1
    systems = {
        "S0": SystemSettings(
            description="MFCC, LDA and MLLT, speaker-adaptive",
            features="mfcc",
            train={"drop_misfits": True},
        )
    }
    errors = SystemSettings(
        train=train,
        regrow=True,
        unigram=True,
        folds=folds,
        use=("structure", "gaussians"),
        training_lattices="S0",
    )
    if options.criterion == "ml":
        first, starts = "S0", ("S0",) * added
        floors = (0.1, 0.3)
        candidates = tuple(replace(errors, loss=Loss(rule="power", floor=f)) for f in floors)
    else:
        further = {
            "criterion": "bmmi",
            "discriminative": _DISCRIMINATIVE,
            "choose_updates": True,
            "use": ("structure",),
            "held_out_scores": folds > 1,
        }
        first, starts = "S0p", tuple(f"S{k % len(_STARTS) + 1}" for k in range(added))
        about = "S0 with boosted MMI"
        systems[first] = replace(errors, description=about, start="S0", regrow=False, **further)  # type: ignore[arg-type]
        for name, start in zip(starts, _STARTS, strict=False):
            # A start only lends its front end, alignments and adaptation, so it can be small.
            small = {"gaussians": train["gaussians"] // 3 + 1, "passes": train["passes"] // 2 + 1}
            systems[name] = replace(
                start, train=start.train | small, rescore=first, first_pass=first
            )
        loss = Loss(rule="power", floor=0.3 if hours < 10 else 0.1)
        candidates = (replace(errors, loss=loss, **further),)  # type: ignore[arg-type]
    ensemble = None
    if starts:
        ensemble = EnsembleSettings(
            first=first,
            starts=starts,
            candidates=candidates,
            method="learned",
            # On other features, a search of its own finds words that the first one's lattices lack.
            rescore=first if options.criterion == "ml" else None,
            control=options.control,
            random_control=options.random_control,
        )
    return Plan(
        train={"adapt": True} | train,
        search=search,
        unigram_search=replace(
            UNIGRAM_SEARCH, beam=12, word_beam=9, max_active=600, lattice_beam=8
        ),
        systems=systems,
        ensemble=ensemble,
    )


def describe_plan(plan: Plan, hours: float, held_out_hours: float, cores: int) -> str:
    """What will be done, and about how long it takes."""
    ensemble, sizes = plan.ensemble, plan.train
    added = len(ensemble.starts) if ensemble else 0
    sides = 1 + ensemble.control + ensemble.random_control / 2 if ensemble else 0
    trials = added * sides * len(ensemble.candidates) if ensemble else 0
    settings = *plan.systems.values(), *(ensemble.candidates if ensemble else ())
    discriminative = any(own.discriminates for own in settings)
    # CPU seconds for an hour of speech, on one current core.
    training = 90 + 25 * (len(plan.systems) - 1) + trials * 10 + 25 * added
    training += discriminative * 25 * (1 + trials)
    seconds = 60 + (hours * training + held_out_hours * (110 + 20 * trials)) / cores
    sized = f"and {sizes['gaussians']:,} Gaussians, trained by "
    sized += "boosted MMI" if discriminative else "maximum likelihood"
    if epochs := sizes.get("epochs"):
        sized = f"and a network of {epochs:g} epochs"
        seconds += 10 * hours * epochs * (1 + trials / 2)  # on one core, whatever their number
    systems = f"up to {added + 1} systems" if added else "one system"
    minutes = _rounded(seconds / 60, 1) if seconds > 600 else round(seconds / 60)
    return (
        f"From {hours:g} hours of speech: {systems} of {sizes['states']:,} states "
        f"{sized}{', beside a control' if ensemble and ensemble.control else ''}. That takes about "
        f"{minutes} minute{'s' * (minutes > 1)} on {cores} core{'s' * (cores > 1)}."
    )


def _rounded(value: float, digits: int = 2) -> int:
    return int(round(value, digits - 1 - math.floor(math.log10(value))))
