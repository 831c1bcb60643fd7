"""Other models' scores of the competing words, found once and used in every update."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.runtime.errors import DataError
from decoding.runtime.parallel import parallel_map
from hmm.acoustic.model import AcousticModel
from hmm.discriminative.examples import ArcScores, Example, Examples
from hmm.language.lexicon import EncodedLexicon
from hmm.search.arcs import score_arcs
from hmm.speech import Frames, Selections, Shard
from hmm.training.retraining import AlignedSpeech


def competitor_scores(
    model: AcousticModel,
    data: AlignedSpeech,
    lattices: Mapping[str, Lattice],
    frames: Frames | None = None,
) -> dict[str, np.ndarray]:
    """`model`'s scores of the words that compete when a system is trained on `data` and `lattices`.

    `frames` are the speech as `model` sees it, if not that of `data`: with another front end, or
    one fold's speakers only. Join the folds' results with ``|``. The scores serve any training
    with the same alignments, lexicon and lattices.
    """
    tasks = Selections((frames or data.frames).speakers(), Examples(data, lattices))
    results = parallel_map(partial(_score, model, data.lexicon), tasks, "Scoring competitors")
    return {name: scores for found in results for name, scores in found.items()}


def optimism(own: ArcScores, held_out: ArcScores) -> dict[str, np.ndarray]:
    """How much better a model scores each arc than one that has not heard its speaker."""
    names = [name for name in own if name in held_out]
    for name in names:
        check_scores(name, held_out[name], len(own[name]))
    return {name: own[name] - held_out[name] for name in names}


def check_scores(name: str, scores: np.ndarray, arcs: int) -> None:
    """Refuse stored scores that do not belong to an utterance's arcs."""
    if len(scores) != arcs:
        raise DataError(f"{name}: its competitor scores are for other lattices or alignments")


def _score(
    model: AcousticModel, lexicon: EncodedLexicon, task: tuple[Shard, Mapping[str, Example]]
) -> dict[str, np.ndarray]:
    shard, examples = task
    found = {}
    for name, features in shard.utterances():
        if name not in examples:
            continue
        if len(features) != (aligned := examples[name].alignment.durations.sum()):
            raise DataError(f"{name}: it has {len(features)} frames, but {aligned} are aligned")
        lazy = model.mixtures.emissions(features)
        scores = score_arcs(model, lexicon.arrays, lazy, examples[name].arcs(lexicon))
        # An arc with too few frames is impossible under every model, so 0 does as well here.
        found[name] = np.where(np.isfinite(scores), scores, 0).astype(np.float32)
    return found
