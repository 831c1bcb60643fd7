"""Long recordings with timed text beside them: SRT, WebVTT, STM and Praat's TextGrids."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from decoding.formats.recognisers.subtitles import read_cues
from decoding.formats.source import Source
from decoding.formats.transcripts.stm import read_stm
from decoding.runtime.errors import DataError, warn_about
from decoding.scoring.choices import first_choice, parse_choices
from decoding.text.ids import SegmentId
from hmm.features.audio import read_header
from hmm.features.audio_files import as_id, is_audio_name
from recipes.corpora.tables import TableReader

_log = logging.getLogger(__name__)

#: In the order in which they are believed, where a recording has several.
SUFFIXES = (".stm", ".textgrid", ".srt", ".vtt")
_NOT_SPEECH = re.compile(
    r"\b(phon\w*|segments?|syllables?|notes?|comments?|translat\w*|gloss\w*)\b"
)
_WORD_TIER = re.compile(r"(?:(.*?)\s*-\s*)?words?", re.I)
_TEXT_TIER = re.compile(
    r"(text|transcri\w*|utterances?|sentences?|ort\w*|speech|silences)\W*\d*", re.I
)
_PAUSES = ("sil", "sp", "<sil>", "<eps>", "<p:>", "silent")
#: A tier of single words is cut into utterances at pauses of this many seconds.
_PAUSE = 0.5


class Cue(NamedTuple):
    """One utterance of a recording."""

    start: float
    end: float
    words: tuple[str, ...]
    speaker: str | None = None
    channel: int | None = None


def read_timed(
    paths: Sequence[Path], audio: Mapping[str, Path], reader: TableReader
) -> dict[str, tuple[Path, list[Cue]]]:
    """For each recording, by its id in `audio`, its file among `paths` and its cues."""
    by_stem: dict[str, list[str]] = defaultdict(list)
    for key, file in audio.items():
        by_stem[as_id(file.stem).lower()].append(key)

    def owner(label: str, path: Path) -> str | None:
        # Subtitles are also named talk.mp3.srt, or talk.en.vtt.
        for stem in (label, label.rpartition(".")[0]):
            names = by_stem.get(as_id(stem).lower(), [])
            names = [name for name in names if audio[name].parent == path.parent] or names
            if len(names) == 1:
                return names[0]
        return None

    cues: dict[str, list[Cue]] = {}
    sources: dict[str, Path] = {}
    strays: list[str] = []
    for path in sorted(
        paths, key=lambda path: (SUFFIXES.index(path.suffix.lower()), len(path.name))
    ):
        try:
            for label, found in _read(path, reader).items():
                if (name := owner(label, path)) is None:
                    strays.append(f"{path} ({label})")
                elif name not in cues:
                    cues[name], sources[name] = _on_channels(found, audio[name]), path
                elif sources[name].suffix == path.suffix and found != cues[name]:
                    _log.warning(
                        "%s has two transcripts; %s is used, and %s is not",
                        name,
                        sources[name],
                        path,
                    )
        except DataError as error:
            reader.faults.append(str(error))
    warn_about("timed transcripts with no audio file of their name", strays)
    return {name: (sources[name], found) for name, found in cues.items()}


def _read(path: Path, reader: TableReader) -> dict[str, list[Cue]]:
    if path.suffix.lower() == ".textgrid":
        found = {path.stem: list(_read_textgrid(path, reader))}
    elif path.suffix.lower() == ".stm":
        found = _read_stm(path, reader)
    else:
        stretches = read_cues(Source(path, encoding=reader.encoding))
        found = {
            path.stem: [Cue(s.begin or 0, s.end or 0, tuple(s.text.split())) for s in stretches]
        }
    return {label: [cue for cue in cues if cue.words] for label, cues in found.items()}


def _read_stm(path: Path, reader: TableReader) -> dict[str, list[Cue]]:
    found = defaultdict(list)
    for key, spoken in read_stm(Source(path, encoding=reader.encoding)):
        assert isinstance(key, SegmentId)
        try:
            words = first_choice(parse_choices(spoken.words))
        except DataError as error:
            raise DataError(f"{path}: the segment at {key.begin:g} s: {error}") from None
        number = int(key.channel) if key.channel.isdecimal() else "ab".find(key.channel.lower()) + 1
        label = Path(key.recording).stem if is_audio_name(key.recording) else key.recording
        found[label].append(Cue(key.begin, key.end, words, key.speaker, max(number - 1, 0)))
    return found


def _on_channels(cues: list[Cue], audio: Path) -> list[Cue]:
    """An STM names a channel even for a file that holds only that one, or both of them mixed."""
    try:
        if all(cue.channel is None for cue in cues) or read_header(audio).channels > 1:
            return cues
    except DataError:  # it is named when it is read
        return cues
    return [cue._replace(channel=None) for cue in cues]


def _read_textgrid(path: Path, reader: TableReader) -> Iterator[Cue]:
    """A tier is a speaker, as for the Montreal Forced Aligner, unless its name says otherwise."""
    tiers = [t for t in _tiers(path, reader) if t[1] and not _NOT_SPEECH.search(t[0].lower())]
    sentences = [tier for tier in tiers if not _WORD_TIER.fullmatch(tier[0])]
    taken: dict[tuple[float, float], str] = {}
    for name, intervals in sentences or tiers:
        spans = [interval[:2] for interval in intervals]
        if all(span in taken for span in spans):
            _log.warning(
                '%s: the tier "%s" has the times of "%s", and is passed over',
                path,
                name,
                taken[spans[0]],
            )
            continue
        taken |= dict.fromkeys(spans, name)
        by_word = _WORD_TIER.fullmatch(name)
        speaker = by_word[1] if by_word else None if _TEXT_TIER.fullmatch(name) else name
        cues: list[Cue] = []
        for start, end, text in intervals:
            if by_word and cues and start - cues[-1].end < _PAUSE:
                cues[-1] = cues[-1]._replace(end=end, words=(*cues[-1].words, *text.split()))
            else:
                cues.append(Cue(start, end, tuple(text.split()), speaker))
        yield from cues


def _tiers(path: Path, reader: TableReader) -> list[tuple[str, list[tuple[float, float, str]]]]:
    from praatio.utilities.errors import PraatioException
    from praatio.utilities.textgrid_io import parseTextgridStr

    text = Source(path, encoding=reader.encoding).text
    try:
        if "ooTextFile" not in text[:200]:
            raise ValueError("it does not begin as one; save it from Praat as a text file")
        grid: dict[str, Any] = parseTextgridStr(text.rstrip() + "\n", includeEmptyIntervals=True)
        tiers = [
            (tier["name"].strip(), [(float(a), float(b), label) for a, b, label in tier["entries"]])
            for tier in grid["tiers"]
            if tier["class"] == "IntervalTier"
        ]
    except (PraatioException, ValueError, IndexError, KeyError, TypeError, AttributeError) as error:
        raise DataError(f"{path}: not a readable TextGrid ({error})") from None
    sizes = [int(size) for size in re.findall(r"intervals: size = (\d+)", text)]
    if sizes and sizes != [len(intervals) for _, intervals in tiers]:
        raise DataError(f"{path}: the TextGrid has fewer intervals than it says; is it cut short?")
    return [
        (name, [each for each in intervals if each[2].strip() not in ("", *_PAUSES)])
        for name, intervals in tiers
    ]
