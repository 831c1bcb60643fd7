"""Word times for transcripts that have none, as when only a pretrained recogniser votes."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from decoding.text.hypothesis import Hypothesis
from hmm.alignment.forced import align_frames
from hmm.alignment.time_marks import word_intervals
from mbrl.systems.gmm import GmmSystem
from mbrl.systems.speech_set import SpeechSet
from mbrl.systems.system import Lattices, System


def with_times(
    found: Mapping[str, Hypothesis],
    systems: Mapping[str, System],
    speech: SpeechSet,
    lattices: Mapping[str, Lattices],
) -> dict[str, Hypothesis]:
    """Align them with the first of our own systems. Words that fit no path share the time evenly.

    A word that it cannot say is aligned as unknown speech.
    """
    untimed = {name: own for name, own in found.items() if own.words and own.times is None}
    system = next((own for own in systems.values() if isinstance(own, GmmSystem)), None)
    if not untimed or system is None:
        return dict(found)
    model, lengths = system.model, speech.features(system.feature_name).lengths
    lexicon, shift = system.lexicon.encoded(model.phones), model.front_end.spec.frame_shift
    texts = {name: lexicon.encode(own.words) for name, own in untimed.items()}
    aligned = align_frames(model, system.frames(speech, lattices), lexicon.arrays, texts)
    for name, own in untimed.items():
        if name in aligned:
            intervals = word_intervals(aligned[name], own.words, frame_shift=shift)
            times = [(begin, end) for begin, end, word in intervals if word]
        else:
            edges = np.linspace(0, lengths.get(name, 0) * shift, len(own.words) + 1)
            times = list(pairwise(edges.round(2).tolist()))
        untimed[name] = replace(own, times=tuple(times))
    return {**found, **untimed}
