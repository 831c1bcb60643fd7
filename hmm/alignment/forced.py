"""Forced alignment of whole sets of utterances."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from decoding.runtime.errors import DataError, name_some, warn_about
from decoding.runtime.jit import lean_kernel
from decoding.runtime.parallel import parallel_map
from hmm.acoustic.model import AcousticModel
from hmm.acoustic.tree import BEGIN, END, SILENCE, STATES_PER_PHONE
from hmm.alignment.alignment import Alignment
from hmm.alignment.graph import Graph, build_graph
from hmm.alignment.trellis import occupancies
from hmm.language.lexicon import EncodedLexicon, Pronunciations
from hmm.language.vocabulary import spelling_hint
from hmm.speech import Frames, Shard, Speech

Transcripts = Mapping[str, Sequence[str]]

_MAX_UNKNOWN_SHARE = 0.5


def encode_transcripts(
    speech: Speech, transcripts: Transcripts, lexicon: EncodedLexicon
) -> dict[str, np.ndarray]:
    """Number the words of each utterance, and name what is missing."""
    texts = {name: transcripts[name] for name in speech.speakers if name in transcripts}
    if not texts:
        raise DataError(
            f"{speech.features.path}: no utterance has a transcript; the features have ids like "
            f"{next(iter(speech.speakers))}, and the transcripts {next(iter(transcripts), 'none')}"
        )
    warn_about(
        "utterances skipped, as they have no transcript", sorted(speech.speakers.keys() - texts)
    )
    words = [word for text in texts.values() for word in text]
    unknown = [word for word in words if word not in lexicon.ids]
    names, hint = sorted(set(unknown)), spelling_hint(unknown, lexicon.ids)
    if len(unknown) > _MAX_UNKNOWN_SHARE * len(words):
        raise DataError(
            f"{len(unknown)} of the transcripts' {len(words)} words are not in the lexicon"
            f"{hint}: {name_some(names)}"
        )
    warn_about(f"words missing from the lexicon, modelled as unknown speech{hint}", names)
    return {name: lexicon.encode(text) for name, text in texts.items()}


def align_frames(
    model: AcousticModel, frames: Frames, lexicon: Pronunciations, texts: Mapping[str, np.ndarray]
) -> dict[str, Alignment]:
    """Align prepared features. Utterances that no path fits are absent from the result."""
    tasks = [(speaker, speaker.select(texts)) for speaker in frames.speakers()]
    results = parallel_map(partial(_align_shard, model, lexicon), tasks, "Aligning")
    return {name: found for result in results for name, found in result.items()}


def report_failures(texts: Mapping[str, object], alignments: Mapping[str, Alignment]) -> None:
    """Name the utterances that could not be aligned; it is an error if none could."""
    failed = [name for name in texts if name not in alignments]
    reason = "the transcript is too long for the audio, or does not match it"
    if not alignments:
        raise DataError(f"no utterance could be aligned ({reason}): {name_some(failed)}")
    warn_about(f"utterances skipped, as their alignment failed ({reason})", failed)


def _align_shard(
    model: AcousticModel, lexicon: Pronunciations, task: tuple[Shard, Mapping[str, np.ndarray]]
) -> dict[str, Alignment]:
    shard, texts = task
    return align_utterances(model, lexicon, shard.utterances(), texts)


def align_utterances(
    model: AcousticModel,
    lexicon: Pronunciations,
    utterances: Iterable[tuple[str, np.ndarray]],
    texts: Mapping[str, np.ndarray],
) -> dict[str, Alignment]:
    """`align_frames` for features that are at hand, in the calling thread."""
    alignments = {}
    for name, features in utterances:
        if name in texts and STATES_PER_PHONE * len(texts[name]) <= len(features):
            graph = build_graph(model, lexicon, texts[name])
            if found := occupancies(graph, model.mixtures, features):
                alignments[name] = from_path(graph, found[0].states)
    return alignments


def from_path(graph: Graph, path: np.ndarray) -> Alignment:
    """The alignment in which each frame is in the state of the graph that `path` gives."""
    rows = np.zeros((len(path) // STATES_PER_PHONE + 1, 6), np.int32)
    return Alignment(rows[: _phones_on(path, graph.contexts, graph.words, rows)].copy())


@lean_kernel
def _phones_on(path: np.ndarray, contexts: np.ndarray, words: np.ndarray, rows: np.ndarray) -> int:
    row = -1
    for t in range(len(path)):
        node, state = divmod(path[t], STATES_PER_PHONE)
        if t == 0 or (state == 0 and path[t] != path[t - 1]):
            row += 1
            rows[row, 0], rows[row, 1] = contexts[node, 0], contexts[node, 3]
            rows[row, 2] = words[node]
        rows[row, 3 + state] += 1
    return row + 1


def even_alignment(lexicon: Pronunciations, words: np.ndarray, frames: int) -> Alignment | None:
    """The flat start: first pronunciations between two silences, all states equally long."""
    rows = [(SILENCE, 0, -1)]
    for index, variant in enumerate(lexicon.variants[words]):
        phones = lexicon.phones[lexicon.offsets[variant] : lexicon.offsets[variant + 1]].tolist()
        rows += [
            (phone, BEGIN * (i == 0) + END * (i == len(phones) - 1), index)
            for i, phone in enumerate(phones)
        ]
    rows.append((SILENCE, 0, -1))
    states = STATES_PER_PHONE * len(rows)
    if states > frames:
        return None
    durations = np.diff(np.arange(states + 1) * frames // states).reshape(len(rows), -1)
    return Alignment(np.hstack([rows, durations]).astype(np.int32))
