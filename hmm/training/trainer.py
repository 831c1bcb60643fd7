"""Maximum-likelihood training, from a flat start to tied cross-word triphones.

The stages are monophones, small triphones, the projection, MLLT, and the final system. Each hands
the next only its alignments and its front end, so a second system can skip the first two.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from decoding.runtime.blas import one_blas_thread
from decoding.runtime.errors import DataError, warn_about
from decoding.runtime.parallel import progress
from hmm.acoustic.front_end import FrontEnd
from hmm.acoustic.mixtures import Mixtures
from hmm.acoustic.model import AcousticModel
from hmm.acoustic.statistics import Statistics
from hmm.acoustic.tree import NOISE, Tree
from hmm.acoustic.update import maximize, pseudo_counts, split
from hmm.alignment.alignment import Alignment
from hmm.alignment.forced import (
    Transcripts,
    align_frames,
    encode_transcripts,
    even_alignment,
    report_failures,
)
from hmm.alignment.misfits import without_misfits
from hmm.language.lexicon import Lexicon, Pronunciations
from hmm.speech import Frames, Speech
from hmm.training.checks import checked_alignments, checked_weights, require_some_weight
from hmm.training.clustering import build_tree
from hmm.training.hybrid import require_torch, with_tdnn
from hmm.training.labels import Weights, gather, self_loops, with_mean_one
from hmm.training.options import TrainOptions
from hmm.training.transforms import adapt_frames, estimate_projection, update_mllt
from hmm.training.wide import starting_point

_log = logging.getLogger(__name__)

_FLAT_START_FRAMES = 250_000  # monophones learn from the shortest utterances, up to this many


class Trained(NamedTuple):
    """A model, and its alignment of the speech that it was trained on."""

    model: AcousticModel
    alignments: dict[str, Alignment]


@one_blas_thread()
def train(
    speech: Speech,
    transcripts: Transcripts,
    lexicon: Lexicon,
    options: TrainOptions | None = None,
    *,
    alignments: Mapping[str, Alignment] | None = None,
    structure_weights: Weights | None = None,
    weights: Weights | None = None,
) -> Trained:
    """Train one system.

    Args:
        alignments: An earlier system's alignment of the same speech, to start from.
        structure_weights: Word weights for the tree and the projection alone. They decide where
            the system spends its parameters, while the Gaussians still see all the data.
        weights: Word weights for the Gaussians, such as the counts of a bootstrap sample.
    """
    options = options or TrainOptions()
    if options.epochs:
        require_torch()
    encoded = lexicon.encoded(lexicon.phones)
    texts = encode_transcripts(speech, transcripts, encoded)
    for given in (weights, structure_weights):
        if given is not None:
            checked = checked_weights(given, transcripts, texts)
            texts = {name: texts[name] for name in checked}
            require_some_weight(checked)
    if not any(map(len, texts.values())):
        raise DataError("the transcripts hold no words")
    trainer = _Trainer(
        lexicon.phones, encoded.arrays, texts, options, np.random.default_rng(options.seed)
    )
    front_end, options = starting_point(speech, options)
    frames = speech.prepare(front_end)
    if alignments is None:
        trainer.flat_start(speech, frames, front_end)
    else:
        wanted = {name: transcripts[name] for name in texts}
        trainer.alignments = checked_alignments(alignments, speech, wanted, len(lexicon.phones))
    structure_weights = with_mean_one(structure_weights)
    trainer.structure_weights, trainer.weights = structure_weights, weights

    if options.projection != "none":
        spliced = options.projection == "lda"
        front_end = estimate_projection(
            replace(
                front_end,
                deltas=0 if spliced else 3,
                splice=options.splice * spliced,
                transform=None,
            ),
            speech.static,
            trainer.alignments,
            trainer.tree(frames, options.states // 2),
            options.dim,
            heteroscedastic=not spliced,
            weights=structure_weights,
        )
        frames = speech.prepare(front_end)
    if options.mllt or options.adapt:
        model = trainer.start(trainer.tree(frames, options.states // 2), frames, front_end)
        stage = _Stage(
            "Transforms",
            options.gaussians // 3,
            10,
            (10,),
            mllt=(2, 4, 6, 8) if options.mllt else (),
        )
        model, frames = trainer.run(model, frames, stage)
        front_end = model.front_end
    if options.gaussianize:
        front_end = replace(front_end, gaussianize=True)
        frames = speech.prepare(front_end)

    plain, last = frames, options.passes
    if options.adapt:
        if options.gaussianize:
            model = trainer.start(model.tree, frames, front_end)
        frames = adapt_frames(model, frames, trainer.alignments, rounds=1)
    model = trainer.start(trainer.tree(frames, options.states), frames, front_end)
    if options.drop_misfits:
        report_failures(texts, trainer.alignments)
        trainer.alignments = without_misfits(model, frames, trainer.alignments)
        trainer.texts = texts = {name: texts[name] for name in trainer.alignments}
    realign = (last // 3, 2 * last // 3, last)
    stage = _Stage(
        "Training", options.gaussians, last, realign, fmllr=(2, 5, 10) if options.adapt else ()
    )
    model, _ = trainer.run(model, frames, stage)
    if options.adapt:
        unadapted = model.mixtures
        for _ in range(3):
            statistics = gather(unadapted, model.tree, plain, trainer.alignments)
            unadapted = trainer.maximize(unadapted, statistics)
        model = replace(model, unadapted=unadapted)
    if options.epochs:
        model = with_tdnn(model, speech, trainer.alignments, options, weights)

    report_failures(texts, trainer.alignments)
    seen = set(np.concatenate([a.phones for a in trainer.alignments.values()]).tolist())
    unseen = [
        name for phone, name in enumerate(model.phones) if phone > NOISE and phone not in seen
    ]
    warn_about("phones with no training data, left as broad Gaussians", unseen)
    return Trained(model, trainer.alignments)


@dataclass(frozen=True)
class _Stage:
    """A run of EM passes, with the passes after which each other step happens."""

    name: str
    gaussians: int
    passes: int
    realign: tuple[int, ...]
    mllt: tuple[int, ...] = ()
    fmllr: tuple[int, ...] = ()


class _Trainer:
    """What the stages share: the transcripts, the weights and the latest alignments."""

    def __init__(
        self,
        phones: tuple[str, ...],
        lexicon: Pronunciations,
        texts: Mapping[str, np.ndarray],
        options: TrainOptions,
        rng: np.random.Generator,
    ) -> None:
        self.phones, self.lexicon, self.texts = phones, lexicon, texts
        self.options, self.rng = options, rng
        self.alignments: dict[str, Alignment] = {}
        self.structure_weights: Weights | None = None
        self.weights: Weights | None = None

    def flat_start(self, speech: Speech, frames: Frames, front_end: FrontEnd) -> None:
        """Align all the speech, starting from nothing."""
        lengths, total = speech.lengths, 0
        for name in sorted(self.texts, key=lambda name: (lengths[name], name)):
            if total < _FLAT_START_FRAMES and (
                even := even_alignment(self.lexicon, self.texts[name], lengths[name])
            ):
                self.alignments[name] = even
                total += lengths[name]
        if not self.alignments:
            report_failures(self.texts, self.alignments)
        everything, short = self.texts, speech.subset(list(self.alignments)).prepare(front_end)
        self.texts = {name: everything[name] for name in self.alignments}
        model = self.start(Tree.monophone(len(self.phones)), short, front_end)
        stage = _Stage("Monophones", 5 * model.tree.size, 16, (1, 2, 3, 4, 5, 6, 8, 10, 12, 14))
        model, _ = self.run(model, short, stage)
        self.texts = everything
        self.realign(model, frames)
        model = self.start(self.tree(frames, self.options.states // 2), frames, front_end)
        self.run(model, frames, _Stage("Triphones", self.options.gaussians // 3, 10, (4, 10)))

    def tree(self, frames: Frames, leaves: int) -> Tree:
        return build_tree(
            frames,
            self.alignments,
            len(self.phones),
            leaves,
            weights=self.structure_weights,
            choices=self.options.tree_choices,
            rng=self.rng,
        )

    def start(self, tree: Tree, frames: Frames, front_end: FrontEnd) -> AcousticModel:
        """One Gaussian for each state. A state with no frames gets that of all the speech."""
        blank = Mixtures.blank(tree.size, frames.dim)
        found = gather(blank, tree, frames, self.alignments)
        mean = found.first.sum(axis=0) / found.occupancy.sum()
        variance = np.maximum(found.second.sum(axis=0) / found.occupancy.sum() - mean**2, 1e-6)
        broad = Mixtures.single(blank.means + mean, blank.variances * variance)
        mixtures = maximize(broad, found + pseudo_counts(broad, 1.0))
        loops = self_loops(tree, self.alignments)
        return AcousticModel(self.phones, tree, loops, mixtures, front_end)

    def maximize(self, mixtures: Mixtures, statistics: Statistics) -> Mixtures:
        """The M step. A split that found no frames must lose its weight, so none is kept."""
        smoothing = self.options.variance_smoothing
        return maximize(mixtures, statistics, variance_tau=smoothing, keep_weights=False)

    def realign(self, model: AcousticModel, frames: Frames) -> None:
        self.alignments = align_frames(model, frames, self.lexicon, self.texts)
        if not self.alignments:
            report_failures(self.texts, self.alignments)

    def run(
        self, model: AcousticModel, frames: Frames, stage: _Stage
    ) -> tuple[AcousticModel, Frames]:
        """EM, with the mixtures growing evenly over the first two thirds of the passes."""
        growing, first = max(2 * stage.passes // 3, 1), len(model.mixtures.weights)
        for step in progress(range(1, stage.passes + 1), stage.passes, stage.name):
            statistics = gather(model.mixtures, model.tree, frames, self.alignments, self.weights)
            mixtures = self.maximize(model.mixtures, statistics)
            if step <= growing:
                target = first + (stage.gaussians - first) * step // growing
                mixtures = split(mixtures, statistics.occupancy, target, self.rng)
            model = replace(model, mixtures=mixtures)
            if step in stage.mllt:
                model, frames = update_mllt(model, frames, self.alignments)
            if step in stage.fmllr and step < stage.passes:
                frames = adapt_frames(model, frames, self.alignments, rounds=1)
            if step in stage.realign:
                self.realign(model, frames)
                model = replace(model, self_loops=self_loops(model.tree, self.alignments))
        _log.debug(
            "%s: %d states, %d Gaussians, log likelihood %.3f a frame, %d utterances",
            stage.name,
            model.tree.size,
            len(model.mixtures.weights),
            statistics.log_likelihood / statistics.occupancy.sum(),
            len(self.alignments),
        )
        return model, frames
