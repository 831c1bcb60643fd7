"""Word and phone times, as CTM and as Praat TextGrids."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import quote

import numpy as np

from decoding.formats.writing import write_transcripts
from decoding.runtime.files import StrPath, write_text
from decoding.text.hypothesis import Hypothesis
from hmm.acoustic.tree import SILENCE
from hmm.alignment.alignment import Alignment
from hmm.features.spec import FRAME_SHIFT

#: Begin and end in seconds, and a label, which is empty for silence.
Interval = tuple[float, float, str]


def word_intervals(
    alignment: Alignment, words: Sequence[str], *, frame_shift: float = FRAME_SHIFT
) -> list[Interval]:
    """The transcript's words and the pauses between them."""
    positions, bounds = alignment.word_frames()
    return _intervals(bounds, [words[at] if at >= 0 else "" for at in positions], frame_shift)


def phone_intervals(
    alignment: Alignment, phones: Sequence[str], *, frame_shift: float = FRAME_SHIFT
) -> list[Interval]:
    """The phones, named from the model's `phones`, and the pauses between them."""
    bounds = np.append(0, np.cumsum(alignment.durations.sum(axis=1)))
    # A long pause may pass through the silence model several times.
    silent = alignment.phones == SILENCE
    kept = ~(silent & np.append(False, silent[:-1]))
    labels = ["" if phone == SILENCE else phones[phone] for phone in alignment.phones[kept]]
    return _intervals(bounds[np.append(kept, True)], labels, frame_shift)


def _intervals(bounds: np.ndarray, labels: Sequence[str], shift: float) -> list[Interval]:
    times = (bounds * shift).round(2).tolist()
    return list(zip(times, times[1:], labels, strict=False))


def tier(intervals: Sequence[Interval], end: float) -> list[Interval]:
    """Labelled intervals in order, with pauses added so that they cover all from 0 to `end`."""
    covered, now = list[Interval](), 0.0
    for interval in (*(each for each in intervals if each[2]), (end, end, "")):
        covered += [(now, interval[0], "")] * (interval[0] > now) + [interval] * bool(interval[2])
        now = interval[1]
    return covered


def write_ctm(path: StrPath | None, utterances: Mapping[str, Sequence[Interval]]) -> None:
    """Write the labelled intervals of each utterance; to standard output without a `path`."""
    spoken = {name: [i for i in intervals if i[2]] for name, intervals in utterances.items()}
    hypotheses = {
        name: Hypothesis(tuple(i[2] for i in intervals), tuple(i[:2] for i in intervals))
        for name, intervals in spoken.items()
    }
    write_transcripts(path, hypotheses, format="ctm")


def write_textgrid(folder: StrPath, name: str, tiers: Mapping[str, Sequence[Interval]]) -> None:
    """Write ``folder/name.TextGrid`` in Praat's long text form."""

    def quoted(text: str) -> str:
        return '"' + text.replace('"', '""') + '"'

    span = ["xmin = 0", f"xmax = {max(intervals[-1][1] for intervals in tiers.values())}"]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *span]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (tier, intervals) in enumerate(tiers.items(), 1):
        fields = [
            'class = "IntervalTier"',
            f"name = {quoted(tier)}",
            *span,
            f"intervals: size = {len(intervals)}",
        ]
        for index, (begin, end, label) in enumerate(intervals, 1):
            fields += [
                f"intervals [{index}]:",
                f"    xmin = {begin}",
                f"    xmax = {end}",
                f"    text = {quoted(label)}",
            ]
        lines += [f"    item [{number}]:", *(f"        {field}" for field in fields)]
    safe = "".join(quote(letter, safe="") if letter in "/\\%:" else letter for letter in name)
    write_text(Path(folder) / f"{safe}.TextGrid", "\n".join(lines) + "\n")
