"""What the systems so far get wrong in the training speech, and what each word then costs."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from decoding.lattices.lattice import Lattice
from decoding.networks.combination import combine_networks
from decoding.networks.network import ConfusionNetwork
from decoding.networks.pivot import confusion_network
from decoding.runtime.errors import DataError, warn_about
from decoding.runtime.parallel import parallel_map
from decoding.systems.deciding import Shard, join_systems, shards
from hmm.alignment.forced import Transcripts
from hmm.discriminative.examples import WordRivals
from hmm.settings import require, require_choices
from mbrl.weights.alignment import align_reference, score_reference
from mbrl.weights.losses import (
    power_loss,
    random_control,
    share_loss,
    soft_loss,
    threshold_loss,
    with_floor,
    with_insertions,
)
from mbrl.weights.word_weights import ScoredWords, WordWeights, gather_weights

System = Mapping[str, Lattice]


@dataclass(frozen=True, kw_only=True)
class Loss:
    """How posteriors become word weights. The defaults are the paper's equation 6.

    Attributes:
        rule: ``threshold`` selects the words below `alpha`, ``share`` the worst `share` of the
            words, ``soft`` weights each by one minus its posterior, and ``power`` by
            ``floor ** posterior``.
        floor: The least weight of any word.
        insertions: Whether an insertion counts against the words beside it.
        shuffle: With a seed here, the weights are dealt to words at random, as a control.
    """

    rule: Literal["threshold", "share", "soft", "power"] = "threshold"
    alpha: float = math.exp(-1)
    share: float = 0.32
    floor: float = 0.0
    insertions: bool = False
    shuffle: int | None = None

    def __post_init__(self) -> None:
        require_choices(self)
        require(self, "from 0 to 1", "alpha", "share", "floor")
        require(self, "at least 0", "shuffle")
        if self.rule == "power":
            require(self, "above 0", "floor")

    def __call__(self, scored: WordWeights) -> WordWeights:
        scored = with_insertions(scored) if self.insertions else scored
        if self.rule == "share":
            weights = share_loss(scored, share=self.share)
        elif self.rule == "soft":
            weights = soft_loss(scored)
        elif self.rule == "power":
            weights = power_loss(scored, floor=self.floor)
        else:
            weights = threshold_loss(scored, alpha=self.alpha)
        weights = with_floor(weights, floor=self.floor)
        return weights if self.shuffle is None else random_control(weights, seed=self.shuffle)


def ensemble_posteriors(
    systems: Sequence[System],
    transcripts: Transcripts,
    *,
    vocabulary: Collection[str] | None = None,
) -> WordWeights:
    """Each reference word's posterior under the confusion network combination of `systems`."""
    results = parallel_map(_score, _tasks(systems, transcripts), "Weighing words")
    return gather_weights((pair for result in results for pair in result), vocabulary)


def ensemble_rivals(
    systems: Sequence[System], transcripts: Transcripts
) -> dict[str, list[dict[str, float]]]:
    """The paper's equation 4: for each reference word, each wrong word's combined posterior.

    Each list also has the `insertions` before each word and after the last.
    """
    results = parallel_map(_rivals, _tasks(systems, transcripts), "Finding rivals")
    return dict(pair for result in results for pair in result)


def _tasks(systems: Sequence[System], transcripts: Transcripts) -> list[tuple[Shard, Transcripts]]:
    joined = join_systems(systems, [f"system {number + 1}" for number in range(len(systems))])
    wanted = {name: keys for name, keys in joined.items() if name in transcripts}
    if not wanted:
        raise DataError("the lattices and the transcripts have no utterance id in common")
    warn_about("no weights for utterances without a transcript", sorted(joined.keys() - wanted))
    return [(s, {name: transcripts[name] for name in s.keys}) for s in shards(systems, wanted)]


def _networks(shard: Shard) -> Iterator[tuple[str, ConfusionNetwork]]:
    for name, keys in shard.keys.items():
        lattices = [system[key] for system, key in zip(shard.systems, keys, strict=True) if key]
        yield name, combine_networks([confusion_network(lattice) for lattice in lattices])


def _score(task: tuple[Shard, Transcripts]) -> list[tuple[str, ScoredWords]]:
    shard, transcripts = task
    return [(n, score_reference(network, transcripts[n])) for n, network in _networks(shard)]


def _rivals(task: tuple[Shard, Transcripts]) -> list[tuple[str, list[dict[str, float]]]]:
    shard, transcripts = task
    found: list[tuple[str, list[dict[str, float]]]] = []
    for name, network in _networks(shard):
        words = transcripts[name]
        rivals, aligned = WordRivals(len(words)), align_reference(network, words)
        for slot, at, gap in zip(network.slots(), aligned.positions, aligned.passed, strict=True):
            right, losses = (words[at], rivals[at]) if at >= 0 else ("", rivals.insertions[gap])
            for word, posterior in slot.items():
                if word != right and posterior > 1e-3:
                    losses[word] = max(posterior, losses.get(word, 0))
        found.append((name, rivals))
    return found
