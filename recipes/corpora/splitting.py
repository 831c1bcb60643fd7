"""Dividing a corpus whose own division is missing, or is of no use for training."""

import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from statistics import median

from recipes.corpora.corpus import Subset, hold_out_speakers

_log = logging.getLogger(__name__)

_SHARE = 0.1
_MOST_UTTERANCES = 2000
_ENOUGH_SPEAKERS = 50
#: A held-out set has at least this many voices, if the corpus allows.
_VOICES = 10
#: Training loses the held-out sentences, unless they are more than this share of it.
_MOST_LOST = 0.2


def count_speakers(subset: Subset) -> int:
    """The number of known speakers."""
    return len({speaker for name, speaker in subset.speakers.items() if speaker != name})


def has_too_few_speakers(subsets: Mapping[str, Subset]) -> bool:
    """Whether the training set has few speakers, and the other sets over twice as many."""
    counts = {role: count_speakers(subset) for role, subset in subsets.items()}
    training = counts.pop("train")
    return 0 < training < _ENOUGH_SPEAKERS and sum(counts.values()) > 2 * training


def hold_out(subset: Subset) -> tuple[Subset, Subset]:
    """`hold_out_speakers`, whose 40 would be too few where they are single utterances."""
    share = min(round(_SHARE * len(subset.speakers)), _MOST_UTTERANCES)
    by_utterance = count_speakers(subset) < 2 and share > 40
    return hold_out_speakers(subset, count=share if by_utterance else None)


def split_by_speaker(pool: Subset) -> dict[str, Subset]:
    """About a tenth of the utterances each for dev and test, from many speakers of their own.

    In a crowd's corpus, a few speakers have said most of it. They stay in training, as one of them
    would fill a held-out set. The others are dealt in order of size, so dev and test are alike.
    """
    sizes = Counter(pool.speakers.values())
    wanted = min(_SHARE * sizes.total(), _MOST_UTTERANCES)
    largest = max(wanted / _VOICES, median(sizes.values()))
    small = sorted((name for name in sizes if sizes[name] <= largest), key=lambda n: (sizes[n], n))
    share = min(wanted / sum(sizes[name] for name in small), 1 / 3)
    count = 2 * max(int(share * len(small)), 1)
    chosen = [small[(2 * n + 1) * len(small) // (2 * count)] for n in range(count)]
    roles = {speaker: ("test", "dev", "dev", "test")[n % 4] for n, speaker in enumerate(chosen)}
    names = {
        role: [
            name for name, speaker in pool.speakers.items() if roles.get(speaker, "train") == role
        ]
        for role in ("train", "dev", "test")
    }
    # Many speakers read each sentence, and a language model that had seen it would flatter.
    held_out = {pool.transcripts.get(name) for name in (*names["dev"], *names["test"])}
    unseen = [name for name in names["train"] if pool.transcripts.get(name) not in held_out]
    if 0 < (lost := len(names["train"]) - len(unseen)) <= _MOST_LOST * len(names["train"]):
        _log.info("leaving out %d training utterances of sentences that are in dev or test", lost)
        names["train"] = unseen
    elif lost:
        _log.warning("%d training utterances are of sentences that are in dev or test too", lost)
    subsets = {role: pool.select(chosen) for role, chosen in names.items()}
    return subsets | {"train": replace(subsets["train"], faults=pool.faults)}
