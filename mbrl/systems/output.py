"""A recogniser that we cannot run, such as a hosted service, as a system: its stored output."""

import bisect
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

from decoding.formats.reading import read_content
from decoding.lattices.paths import best_path
from decoding.runtime.errors import DataError, UsageError, name_some, warn_about
from decoding.runtime.files import StrPath
from decoding.text.alignment import edit_operations
from decoding.text.hypothesis import Hypothesis
from decoding.text.ids import match_ids
from hmm.features.audio import Recording, read_header
from mbrl.systems.files import FolderReader, FolderWriter
from mbrl.systems.foreign import ForeignSystem, Speller, Written
from mbrl.systems.speech_set import SpeechSet
from mbrl.systems.system import Lattices, System

#: Longer recordings are transcribed in several batches, and text is not shared out between those.
_LONGEST_UNTIMED = 2900.0
_LONGEST_LEAD_IN = 600.0
_NO_OUTPUT = "this ensemble builds on another recogniser; give its output for this audio as --first"


@dataclass(frozen=True, eq=False)
class OutputSystem(ForeignSystem):
    """An ensemble keeps none of the output: that of new audio is given beside the audio.

    Attributes:
        output: The words of each recording, by its id. See `match_output`.
        placer: The system whose words show where text without times falls in a long recording.
    """

    output: Written | None = None
    placer: str | None = None

    @property
    def needs(self) -> Collection[str]:
        return [self.placer] if self.placer else []

    def write(self, speech: SpeechSet, earlier: Mapping[str, Lattices]) -> Written:
        if self.output is None:
            raise UsageError(_NO_OUTPUT)
        pieces: dict[str, list[tuple[float, str]]] = defaultdict(list)
        for name in speech.recordings:
            source, start = speech.origins.get(name, (name, 0.0))
            pieces[source].append((start, name))
        written: dict[str, Hypothesis] = {}
        for source, own in pieces.items():
            starts, names = zip(*sorted(own), strict=True)
            whole = self.output.get(source, Hypothesis(()))
            if names == (source,) or not whole.words:
                bounds = [0, *[len(whole.words)] * len(names)]
            elif whole.times:
                bounds = _by_time(whole, starts, speech.recordings[names[-1]])
            elif self.placer and starts[0] < _LONGEST_LEAD_IN and starts[-1] < _LONGEST_UNTIMED:
                ours = [best_path(earlier[self.placer][name]).words for name in names]
                bounds = self._by_words(whole, ours)
            else:
                raise DataError(f"{source}: is so long that its --first output needs word times")
            written |= {n: _part(whole, *b) for n, b in zip(names, pairwise(bounds), strict=True)}
        return written

    def _by_words(self, whole: Hypothesis, ours: Sequence[Sequence[str]]) -> list[int]:
        """Cut the text where its alignment to our own words passes from one piece to the next."""
        spelled = self.speller.spell({w: Hypothesis((w,)) for w in set(whole.words)})
        theirs = [(k, unit) for k, word in enumerate(whole.words) for unit in spelled[word].words]
        operations = edit_operations([w for own in ours for w in own], [u for _, u in theirs])
        passed = accumulate(step != "D" for step in operations)
        reached = [0, *(n for n, step in zip(passed, operations, strict=True) if step != "I")]
        places = [*(k for k, _ in theirs), len(whole.words)]
        cuts = (places[reached[count]] for count in accumulate(map(len, ours[:-1])))
        return [0, *cuts, len(whole.words)]

    def save(self, files: FolderWriter) -> dict[str, Any]:
        return {"kind": "output", "placer": self.placer, **self.speller.save(files)}


def load_output(stored: Mapping[str, Any], files: FolderReader) -> OutputSystem:
    """The reverse of `OutputSystem.save`."""
    return OutputSystem(Speller.load(stored, files), placer=stored["placer"])


def with_output(
    systems: Mapping[str, System],
    output: StrPath | Written | None,
    recordings: Mapping[str, Recording],
) -> tuple[dict[str, System], dict[str, Recording]]:
    """The systems with `output` for those that need it, and the recordings which it covers."""
    waiting = {n: s for n, s in systems.items() if isinstance(s, OutputSystem) and s.output is None}
    if bool(waiting) != (output is not None):
        raise UsageError(_NO_OUTPUT if waiting else "this ensemble takes no --first output")
    if output is None:
        return dict(systems), dict(recordings)
    if isinstance(output, Mapping):
        found = match_output(output, recordings, "first")
    else:
        found = match_output(read_output(Path(output)), recordings, output)
    filled = {name: replace(own, output=found) for name, own in waiting.items()}
    return {**systems, **filled}, {name: recordings[name] for name in recordings if name in found}


def read_output(path: Path, encoding: str | None = None) -> dict[str, Hypothesis]:
    """A recogniser's output in any format, as written."""
    return dict(read_content(path, encoding=encoding).hypotheses())


def match_output(
    output: Written, recordings: Mapping[str, Recording], place: object
) -> dict[str, Hypothesis]:
    """Each recording's part of `output`: by its id, or by its file's name and its times.

    Those without any are named and left out; if that is most of them, it is an error of `place`.
    """
    found = {name: output[key] for name, key in match_ids(recordings, output).items()}
    rest = {name: own for name, own in recordings.items() if name not in found}
    files = match_ids({str(own.path) for own in rest.values()}, output)
    for name, recording in rest.items():
        if (key := files.get(str(recording.path))) is None:
            continue
        whole, start, end = output[key], recording.start or 0.0, recording.end
        if not start and end is None:
            found[name] = whole
        elif whole.times or not whole.words:
            middles = _middles(whole)
            stop = len(middles) if end is None else bisect.bisect(middles, end)
            found[name] = _part(whole, bisect.bisect(middles, start), stop, start)
        else:
            raise DataError(f'{place}: "{key}" has no times, so the part for {name} is not known')
    absent = [name for name in recordings if name not in found]
    if 2 * len(absent) > len(recordings):
        raise DataError(
            f"{place}: has no output for {len(absent)} of {len(recordings)} recordings, such as "
            f"{name_some(absent[:3])}; its ids are like {name_some(list(output)[:3])}"
        )
    warn_about(f"{place}: recordings for which there is no output", absent)
    return found


def _middles(whole: Hypothesis) -> list[float]:
    return list(accumulate(((begin + end) / 2 for begin, end in whole.times or ()), max))


def _by_time(whole: Hypothesis, starts: Sequence[float], last: Recording) -> list[int]:
    """Each piece has the words up to the next one's start. The last one's end at its own."""
    header, middles = read_header(last.path), _middles(whole)
    edges = [*starts, starts[-1] + header.samples / header.sample_rate]
    return [bisect.bisect_left(middles, edge) for edge in edges]


def _part(whole: Hypothesis, first: int, stop: int, start: float = 0.0) -> Hypothesis:
    times = whole.times and tuple((a - start, b - start) for a, b in whole.times[first:stop])
    return Hypothesis(
        whole.words[first:stop], times or None, whole.confidences and whole.confidences[first:stop]
    )
