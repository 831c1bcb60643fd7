"""`auto` on a pretrained encoder's features: its plan, and a search that finds its own settings.

Such features say far more in each frame than cepstra, and how much more depends on the encoder. So
no LM scale or beam that suits one front end can be assumed.
"""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from decoding.lattices.lattice import Lattice
from decoding.lattices.paths import best_path
from decoding.lattices.scales import Scales
from decoding.scoring.counts import total_errors
from hmm.alignment.forced import Transcripts
from hmm.features.spec import ENCODER_SHIFT, FRAME_SHIFT, FeatureSpec
from hmm.search.options import SearchOptions
from hmm.search.recognizer import Recognizer
from mbrl.building.builder import Builder, GmmMember
from mbrl.building.plan import Plan, SystemSettings
from mbrl.building.scales import choose_scales

#: The name of the features which, if a data set has them, all of `auto`'s systems use.
ENCODER = "encoder"

_DIM = 64
_EPOCHS_AN_HOUR, _MOST_EPOCHS = 14, 20  # with more speech they fall, as its square root
_SLOW_SPEECH = 8  # bytes of text in a second: about its phones, in most scripts
_SCALE_A_SECOND = 0.45  # a first LM scale, for each frame in a second
_BEAMS = ((11.0, 8.0, 800), (14.0, 10.5, 1500), (17.0, 13.0, 3000))  # beam, word beam, active
_SAMPLED_SECONDS = 500
_MOST_PROBES = 4
_SEARCH_ERRORS = 0.015  # the share of words in which a search may differ from the widest


def choose_frame_shift(transcripts: Transcripts, hours: float) -> float:
    """The encoder's own only for slow speech, as a phone would have to last 60 ms or more."""
    size = sum(len(word.encode()) for words in transcripts.values() for word in words)
    return ENCODER_SHIFT if size < _SLOW_SPEECH * 3600 * hours else FRAME_SHIFT


def first_search(spec: FeatureSpec) -> SearchOptions:
    """Where `tune_search` starts."""
    scale = _SCALE_A_SECOND / spec.frame_shift
    return _with_beams(SearchOptions(lm_scale=scale, word_penalty=-scale), _BEAMS[0])


def on_encoder(
    plan: Plan, spec: FeatureSpec, search: SearchOptions, hours: float, train: Mapping[str, Any]
) -> Plan:
    """`plan` with every system on the encoder's features, since cepstra have little to add.

    A network takes the place of discriminative training, unless `train`, which has the training
    options that the user set, asks for no epochs.
    """
    # An encoder has already taken out most of what tells speakers apart.
    sizes = plan.train | {"dim": _DIM, "adapt": False, "normalize": "none"}
    if "S0p" in plan.systems:
        sizes["epochs"] = round(min(_EPOCHS_AN_HOUR / max(hours, 0.01) ** 0.5, _MOST_EPOCHS), 1)
    hybrid = (sizes := sizes | dict(train)).get("epochs")

    def fitted(settings: SystemSettings) -> SystemSettings:
        if hybrid and settings.regrow:
            plain = {"criterion": "none", "choose_updates": False, "held_out_scores": False}
            return replace(settings, **plain, use=("structure", "gaussians"))  # type: ignore[arg-type]
        options = replace(settings.discriminative, acoustic_scale=1 / search.lm_scale)
        return replace(settings, discriminative=options)

    names = ("S0",) if hybrid else ("S0", "S0p")
    systems = {name: fitted(own) for name, own in plan.systems.items() if name in names}
    about = f"{spec}, {'TDNN' if hybrid else 'LDA and MLLT'}"
    systems["S0"] = replace(systems["S0"], description=about, features=ENCODER)
    if ensemble := plan.ensemble:
        first, starts = [*systems][-1], ("S0",) * len(ensemble.starts)
        candidates = tuple(map(fitted, ensemble.candidates))
        ensemble = replace(
            ensemble, first=first, starts=starts, candidates=candidates, rescore=first
        )
    return replace(
        plan,
        train=sizes,
        search=search,
        training_search=search,
        unigram_search=replace(plan.unigram_search, lm_scale=search.lm_scale),
        systems=systems,
        ensemble=ensemble,
    )


def tune_search(builder: Builder, member: GmmMember) -> SearchOptions:
    """On a sample of dev: the best scales, then the narrowest beams that change few words."""
    data, trained, start = builder.data, member.trained, builder.plan.search

    def build() -> dict[str, object]:
        system = builder.recognition.untuned(trained)
        recognizer = Recognizer(system.model, data.lexicon, data.lm, start)
        recognizer.prepare()
        frames, references = system.frames(data.speech["dev"], {}), data.transcripts["dev"]
        pieces = frames.pieces()
        seconds = sum(p.offsets[-1] for p in pieces) * system.model.front_end.spec.frame_shift
        sample = frames.only(pieces[:: int(seconds // _SAMPLED_SECONDS) + 1])

        def search(options: SearchOptions) -> dict[str, Lattice]:
            return dict(recognizer.with_options(options).recognize(sample))

        def words(options: SearchOptions) -> dict[str, tuple[str, ...]]:
            found = search(replace(options, lattice_beam=0))
            return {name: best_path(lattice).words for name, lattice in found.items()}

        def errors(lattices: dict[str, Lattice], scales: Scales) -> int:
            found = {name: best_path(own.with_scales(scales)) for name, own in lattices.items()}
            return total_errors({name: references[name] for name in found}, found).errors

        options = start
        for _ in range(_MOST_PROBES):
            lattices = search(options)
            scales = choose_scales(lattices, references, options.scales)
            if errors(lattices, scales) >= errors(lattices, options.scales):
                break
            ratio = scales.lm_scale / options.lm_scale
            options = replace(options, lm_scale=scales.lm_scale, word_penalty=scales.word_penalty)
            if 0.8 < ratio < 1.25:  # else it is at the edge of what was tried
                break
        *narrower, widest = (_with_beams(options, beams) for beams in _BEAMS)
        best = words(widest)
        allowed = _SEARCH_ERRORS * sum(map(len, best.values()))
        enough = (own for own in narrower if total_errors(best, words(own)).errors <= allowed)
        return asdict(next(enough, widest))

    dev = data.keys.speech(trained.features, "dev"), data.text_keys["dev"]
    inputs, title = (trained.model, data.language_keys, start, dev), "Choosing the scales and beams"
    return SearchOptions(**builder.store.step("recognize", title, [], inputs, build).value)


def _with_beams(options: SearchOptions, beams: tuple[float, float, int]) -> SearchOptions:
    return replace(options, beam=beams[0], word_beam=beams[1], max_active=beams[2])
