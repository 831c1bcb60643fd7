"""What `mbrl align` writes: word and phone times, by utterance or on each recording's clock."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from decoding.runtime.errors import DataError
from decoding.text.ids import ChannelId
from hmm.alignment.time_marks import Interval, tier
from hmm.features.audio import Recording, locate, read_header
from hmm.features.audio_files import name_files

#: For each utterance, its "words" and "phones".
Marks = Mapping[str, Mapping[str, list[Interval]]]


@dataclass(frozen=True)
class Timelines:
    """Intervals by the id that they have in a CTM, and the tiers of each TextGrid."""

    lines: Marks
    grids: Marks


def _seconds(recording: Recording | None) -> float:
    """The length of the audio; 0 if only its features are at hand."""
    with suppress(DataError):
        if recording:
            first, stop = locate(recording, header := read_header(recording.path))
            return (stop - first) / header.sample_rate
    return 0.0


def by_utterance(marks: Marks, recordings: Mapping[str, Recording], *, grids: bool) -> Timelines:
    """Times from each utterance's beginning. Its tiers run on past the last frame, to its end."""
    whole = {}
    for name, kinds in marks.items() if grids else ():
        end = _seconds(recordings.get(name)) or kinds["words"][-1][1]
        whole[name] = {kind: tier(intervals, end) for kind, intervals in kinds.items()}
    return Timelines(marks, whole)


def by_recording(
    marks: Marks, recordings: Mapping[str, Recording], speakers: Mapping[str, str]
) -> Timelines:
    """Times from the beginning of each audio file, under its name, with tiers for each speaker."""
    members: dict[Path, list[str]] = defaultdict(list)
    for name in sorted(marks.keys() & recordings, key=lambda n: (recordings[n].start or 0, n)):
        members[recordings[name].path].append(name)
    files = sorted(members)
    lines: dict[str, dict[str, list[Interval]]] = defaultdict(lambda: defaultdict(list))
    grids = {}
    for label, file in zip(name_files(files, files[0].parent), files, strict=True):
        voices: dict[str, dict[str, list[Interval]]] = defaultdict(lambda: defaultdict(list))
        channels = {recordings[name].channel or 0 for name in members[file]}
        for name in members[file]:
            start, channel = recordings[name].start or 0, (recordings[name].channel or 0) + 1
            moved = {
                kind: [(round(a + start, 6), round(b + start, 6), x) for a, b, x in intervals if x]
                for kind, intervals in marks[name].items()
            }
            voice = speaker = "" if speakers[name] == name else speakers[name]
            # A tier's intervals cannot overlap, though a speaker's segments may.
            count = 1
            while _overlaps(voices[voice]["words"], moved["words"]):
                voice = f"{speaker} {(count := count + 1)}".strip()
            key = ChannelId.of(label, str(channel), with_channel=len(channels) > 1)
            for kind, intervals in moved.items():
                voices[voice][kind] += intervals
                lines[key][kind] = sorted(lines[key][kind] + intervals)
        ends = [kinds["words"][-1][1] for kinds in voices.values() if kinds["words"]]
        end = max([_seconds(Recording(file)), *ends])
        grids[label] = {
            f"{voice} - {kind}" if voice and len(voices) > 1 else kind: tier(intervals, end)
            for voice, kinds in voices.items()
            for kind, intervals in kinds.items()
        }
    return Timelines(lines, grids)


def _overlaps(earlier: list[Interval], later: list[Interval]) -> bool:
    return bool(earlier and later) and later[0][0] < earlier[-1][1]
