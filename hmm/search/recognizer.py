"""Features in, word lattices out: by a search, or by rescoring lattices that exist."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.paths import best_path
from decoding.lattices.phones import PhoneMarks
from decoding.runtime.errors import DataError, name_some, warn_about
from decoding.runtime.parallel import parallel_map
from hmm.acoustic.model import AcousticModel
from hmm.acoustic.tree import NOISE
from hmm.alignment.alignment import Alignment
from hmm.alignment.forced import align_frames
from hmm.language.expansion import IMPOSSIBLE_WORD, NO_WORD, expand_histories
from hmm.language.lexicon import EMPTY_WORD, Lexicon
from hmm.language.ngram import SENTENCE_END, SENTENCE_START, LanguageModel
from hmm.language.vocabulary import spelling_hint
from hmm.search.arcs import score_arcs, trace_arcs
from hmm.search.beam import search
from hmm.search.lookahead import score_frames
from hmm.search.network import build_network
from hmm.search.options import SearchOptions
from hmm.search.traceback import trace_back
from hmm.search.units import build_units
from hmm.search.word_graph import VARIANT, WordGraph, spans_of, spell_spans
from hmm.search.workspace import Searched
from hmm.speech import Frames, Selections, Shard, Speech
from hmm.training.transforms import adapt_frames

_MARKS = {SENTENCE_START, SENTENCE_END, "<unk>", "<UNK>"}
_TAIL = 30  # audio that is cut inside a word may lose this many frames, but no more

_Found = list[tuple[str, Lattice | None]]


class Recognizer:
    """An acoustic model, a lexicon and a language model, ready to recognise speech."""

    def __init__(
        self,
        model: AcousticModel,
        lexicon: Lexicon,
        lm: LanguageModel,
        options: SearchOptions | None = None,
    ) -> None:
        self.model, self.options, self._lm = model, options or SearchOptions(), lm.automaton
        self._lexicon, self._shift = lexicon.encoded(model.phones), model.front_end.spec.frame_shift
        arrays = self._lexicon.arrays
        spoken = np.zeros(len(self._lexicon.vocabulary), bool)
        spoken[arrays.words[np.maximum.reduceat(arrays.phones, arrays.offsets[:-1]) > NOISE]] = True
        known = [
            -1 if word in _MARKS else lm.ids.get(word, -1) for word in self._lexicon.vocabulary
        ]
        self._lm_words = np.where(spoken & (np.array(known) >= 0), known, IMPOSSIBLE_WORD)
        self._lm_words[EMPTY_WORD] = NO_WORD
        if not self.vocabulary:
            raise DataError(
                "the language model and the lexicon have no word in common"
                f"{spelling_hint(lm.vocabulary, lexicon)}; the model has {name_some(lm.vocabulary)}"
            )

    @cached_property
    def vocabulary(self) -> frozenset[str]:
        """The words that can be recognised: those in both the lexicon and the language model."""
        return frozenset(self._lexicon.vocabulary[i] for i in np.flatnonzero(self._lm_words >= 0))

    def with_options(self, options: SearchOptions) -> "Recognizer":
        """The same recogniser, searching differently."""
        other = object.__new__(Recognizer)
        vars(other).update(vars(self), options=options)
        return other

    def recognize(
        self, speech: Speech | Frames, *, first_pass: Mapping[str, Lattice] | None = None
    ) -> Iterator[tuple[str, Lattice]]:
        """Yield each utterance's id and lattice. One in which no word fits gets an empty one.

        A speaker-adaptive model first adapts to each speaker, trusting the best paths of
        `first_pass` or else of a quick search of its own. `Frames` are taken as they are.
        """
        pieces = self.adapt(speech, first_pass).pieces()
        self.prepare()
        found = self._collect(parallel_map(self._search_piece, pieces, "Recognising"))
        return _naming_unfinished(found, pieces, self._shift)

    def rescore(
        self,
        speech: Speech | Frames,
        lattices: Mapping[str, Lattice],
        *,
        first_pass: Mapping[str, Lattice] | None = None,
    ) -> Iterator[tuple[str, Lattice]]:
        """Like `recognize`, but trying only the words of `lattices`, between their own times."""
        pieces = self.adapt(speech, first_pass or lattices).pieces()
        absent = [name for piece in pieces for name in piece.ids if name not in lattices]
        if len(absent) == sum(len(piece.ids) for piece in pieces):
            raise DataError(f"the lattices are not for these utterances: {name_some(absent)}")
        warn_about("utterances skipped, as they have no lattice to rescore", absent)
        tasks = Selections(pieces, lattices)
        light = self.with_options(self.options)
        vars(light).pop("_network", None)  # so that a cluster is not sent it
        return self._collect(parallel_map(light._rescore_piece, tasks, "Rescoring"))

    def prepare(self) -> None:
        """Build the search network now, rather than at the first search."""
        _ = self._network

    def _supervision(
        self, frames: Frames, lattices: Mapping[str, Lattice] | None = None
    ) -> dict[str, Alignment]:
        """Align unadapted `frames` to the best paths of `lattices`, or of a quick search."""
        plain = replace(self.model, mixtures=self.model.unadapted or self.model.mixtures)
        found: Iterable[tuple[str, Lattice]]
        if lattices is None:
            self.prepare()
            beam, active = 0.8 * self.options.beam, max(self.options.max_active // 3, 1)
            quick = self.with_options(
                replace(
                    self.options, beam=beam, max_active=active, lattice_beam=0, phone_marks=False
                )
            )
            quick.model = plain
            found = quick.recognize(frames)
        else:
            found = lattices.items()
        texts = {name: self._lexicon.encode(best_path(lattice).words) for name, lattice in found}
        return align_frames(plain, frames, self._lexicon.arrays, texts)

    def adapt(
        self, speech: Speech | Frames, first_pass: Mapping[str, Lattice] | None = None
    ) -> Frames:
        """The features as the model scores them; they serve all that were trained on from it."""
        if isinstance(speech, Frames):
            return speech
        frames = speech.prepare(self.model.front_end)
        if self.model.unadapted is None:
            return frames
        return adapt_frames(self.model, frames, self._supervision(frames, first_pass), brief=True)

    @cached_property
    def _network(self) -> Searched:
        units, codes = build_units(self.model, self._lexicon.arrays)
        network = build_network(self._lexicon.arrays, codes, self._lm, self._lm_words)
        return Searched(network, units, self._lexicon.arrays, self._lm, 0, 0, 0, 0, 0)

    def _collect(self, results: Iterable[_Found]) -> Iterator[tuple[str, Lattice]]:
        empty = []
        for found in results:
            for name, lattice in found:
                if lattice is None:
                    empty.append(name)
                    yield name, Lattice.from_words(()).with_scales(self.options.scales)
                else:
                    yield name, replace(lattice, vocabulary=self._lexicon.vocabulary)
        warn_about("utterances with an empty lattice, as no path fits them", empty)

    def _search_piece(self, piece: Shard) -> _Found:
        return [(name, self._search(features)) for name, features in piece.utterances()]

    def _search(self, features: np.ndarray) -> Lattice | None:
        scale = float(self.options.lm_scale)
        for widening in (1, 3):
            searched = self._network._replace(
                lm_scale=scale,
                word_penalty=float(self.options.word_penalty),
                beam=widening * scale * self.options.beam,
                word_beam=widening * scale * self.options.word_beam,
                max_active=widening * self.options.max_active,
            )
            starts, ends = search(searched, score_frames(self.model, features))
            graph = trace_back(searched, starts, ends, scale * self.options.lattice_beam + 1e-3)
            if graph and len(features) - graph.frames <= _TAIL:
                break
        return graph and self._lattice(graph, features)

    def _rescore_piece(self, task: tuple[Shard, Mapping[str, Lattice]]) -> _Found:
        piece, lattices = task
        return [
            (name, self._rescore(name, features, lattices[name]))
            for name, features in piece.utterances()
            if name in lattices
        ]

    def _rescore(self, name: str, features: np.ndarray, lattice: Lattice) -> Lattice | None:
        if lattice.times is None:
            raise DataError(f"{name}: rescoring with an acoustic model needs a lattice with times")
        spans = spans_of(lattice, self._lexicon, len(features), self._shift)
        if not len(spans) or not len(arcs := spell_spans(spans, self._lexicon.arrays)):
            return None
        lazy = self.model.mixtures.emissions(features)
        acoustic = score_arcs(self.model, self._lexicon.arrays, lazy, arcs)
        return self._lattice(WordGraph(arcs, acoustic), features)

    def _lattice(self, graph: WordGraph, features: np.ndarray) -> Lattice | None:
        arrays, options = self._lexicon.arrays, self.options
        source, target, frames = graph.nodes(arrays)
        words = arrays.words[graph.arcs[:, VARIANT]]
        beam = options.lm_scale * options.lattice_beam
        found = expand_histories(
            source, target, self._lm_words[words], graph.acoustic, self._lm, options.scales, beam
        )
        if found is None:
            return None
        lattice = Lattice.from_sorted(
            found.source,
            found.target,
            words[found.arcs],
            # Scores are no more exact than this, and an archive then takes half the room.
            graph.acoustic[found.arcs].astype(np.float32),
            found.lm.astype(np.float32),
            self._lexicon.vocabulary,
            times=frames[found.nodes] * self._shift,
            scales=options.scales,
            phones=self._phone_marks(graph.arcs, features, found.arcs)
            if options.phone_marks
            else None,
        )
        return replace(
            lattice, vocabulary=()
        )  # put back on arrival: it is far larger than the rest

    def _phone_marks(
        self, arcs: np.ndarray, features: np.ndarray, wanted: np.ndarray
    ) -> PhoneMarks:
        arrays = self._lexicon.arrays
        used, index = np.unique(wanted, return_inverse=True)
        paths = trace_arcs(self.model, arrays, self.model.mixtures.emissions(features), arcs[used])
        offsets, phones, frames = paths.phones(arrays, arcs[used])
        return PhoneMarks(offsets, phones, frames * self._shift, self.model.phones).take(index)


def _naming_unfinished(
    found: Iterable[tuple[str, Lattice]], pieces: list[Shard], shift: float
) -> Iterator[tuple[str, Lattice]]:
    lengths, unfinished = (length for piece in pieces for length in np.diff(piece.offsets)), []
    for (name, lattice), length in zip(found, lengths, strict=True):
        if lattice.times is not None and 0 < round(lattice.times[-1] / shift) < length - _TAIL:
            unfinished.append(name)
        yield name, lattice
    warn_about("utterances not recognised to their end; try a wider beam", unfinished)
