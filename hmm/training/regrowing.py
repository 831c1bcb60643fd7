"""A new tree and new Gaussians on the frames and state boundaries of a trained system.

Nothing is aligned or adapted again, so this takes a small part of a training from the start. With
word weights, the new system spends its parameters on the words that weigh most.
"""

from dataclasses import replace

import numpy as np

from decoding.runtime.blas import one_blas_thread
from hmm.acoustic.model import AcousticModel
from hmm.training.checks import require_some_weight
from hmm.training.labels import Weights, with_mean_one
from hmm.training.options import TrainOptions
from hmm.training.retraining import AlignedSpeech
from hmm.training.trainer import _Stage, _Trainer

_MOST_PASSES = 15  # with fixed boundaries, more change little


@one_blas_thread()
def regrow(
    model: AcousticModel,
    data: AlignedSpeech,
    options: TrainOptions | None = None,
    *,
    structure_weights: Weights | None = None,
    weights: Weights | None = None,
) -> AcousticModel:
    """A model with `model`'s front end, and a tree and Gaussians of its own.

    Of `options`, only the sizes, `passes`, `variance_smoothing`, `tree_choices` and `seed` count;
    the sizes are `model`'s by default. `structure_weights` steer the tree and `weights` the
    Gaussians. Both are scaled to a mean of 1.
    """
    options = options or TrainOptions(states=model.tree.size, gaussians=len(model.mixtures.weights))
    data, structure_weights = data.weighted(structure_weights)
    data, weights = data.weighted(weights)
    require_some_weight(structure_weights, weights)
    rng = np.random.default_rng(options.seed)
    trainer = _Trainer(model.phones, data.lexicon.arrays, {}, options, rng)
    trainer.alignments = dict(data.alignments)
    trainer.structure_weights = with_mean_one(structure_weights)
    trainer.weights = with_mean_one(weights)
    grown = trainer.start(trainer.tree(data.frames, options.states), data.frames, model.front_end)
    stage = _Stage("Growing", options.gaussians, min(options.passes, _MOST_PASSES), ())
    grown, _ = trainer.run(grown, data.frames, stage)
    # Used alone, it must still adapt to each speaker. Its own Gaussians can make that first pass.
    return replace(grown, unadapted=grown.mixtures) if model.unadapted else grown
