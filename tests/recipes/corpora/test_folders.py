import numpy as np
import pytest
import soundfile

from decoding.runtime.errors import DataError
from hmm.features.audio import Recording
from recipes.corpora.layouts import read_subset
from tests.recipes.corpora.folders import write


def utterances(subset):
    return [
        (r.start, r.end, r.channel, subset.speakers[name], " ".join(subset.transcripts[name]))
        for name, r in subset.recordings.items()
    ]


def textgrid(tiers, short=False):
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', ""]
    lines += ["xmin = 0", "xmax = 3", "tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, intervals) in enumerate(tiers.items(), 1):
        lines += [f"item [{number}]:", 'class = "IntervalTier"', f'name = "{name}"', "xmin = 0"]
        lines += ["xmax = 3", f"intervals: size = {len(intervals)}"]
        for index, (start, end, text) in enumerate(intervals, 1):
            lines += [
                f"intervals [{index}]:",
                f"xmin = {start}",
                f"xmax = {end}",
                f'text = "{text}"',
            ]
    if short:
        lines[3:] = [x.split(" = ")[-1].removeprefix("tiers? ") for x in lines[3:] if x[-1] != ":"]
    return "\n".join(lines) + "\n"


def test_libritts(tmp_path):
    files = {
        "19/7/19_7_0.wav": 0.1,
        "19/7/19_7_0.original.txt": "Mr. X",
        "19/7/19_7_0.normalized.txt": "mister X",
        "19/7/19_7.trans.tsv": "19_7_0\tMr. X\tmister X",
        "20/1/20_1_0.wav": 0.1,
        "20/1/20_1_0.normalized.txt": "Go.",
    }
    found = read_subset(write(tmp_path, files))
    assert [row[3:] for row in utterances(found)] == [("19", "mister X"), ("20", "Go.")]


def test_vctk(tmp_path):
    files = {"wav48/p1/p1_1.wav": 0.1, "txt/p1/p1_1.txt": "Go.", "txt/p2/p2_1.txt": "No."}
    files |= {f"trimmed/p2/p2_1_mic{n}.flac": 0.1 for n in (1, 2)}
    found = read_subset(write(tmp_path, files))
    assert found.transcripts == {"p1_1": ("Go.",), "p2_1_mic1": ("No.",)}
    assert (found.speakers["p1_1"], found.speakers["p2_1_mic1"]) == ("p1", "p2")


def test_text_without_wav_scp_finds_the_audio_by_id(tmp_path):
    found = read_subset(write(tmp_path, {"text": "a go\nb no\n", "a.wav": 1, "more/b.flac": 1}))
    assert [r.path for r in found.recordings.values()] == [
        tmp_path / "a.wav",
        tmp_path / "more/b.flac",
    ]
    found = read_subset(write(tmp_path, {"text": "u go\n", "segments": "u b 0.5 1\n"}))
    assert found.recordings == {"u": Recording(tmp_path / "more/b.flac", 0.5, 1)}


def test_a_transcribed_file_of_unknown_kind_is_named(tmp_path, caplog):
    read_subset(write(tmp_path, {"a.wav": 0.1, "a.txt": "go", "b.dss": b"\0", "b.txt": "no"}))
    assert "b.dss" in caplog.text


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (
            "talk.srt",
            "1\n00:00:00,500 --> 00:00:01,000\n<i>Go</i>\non\n\n"
            "2\n00:00:02,000 --> 00:00:03,000\nNo\n",
        ),
        (
            "talk.en.vtt",
            "WEBVTT\n\n00:00.500 --> 00:01.000\nGo on\n\n00:02.000 --> 00:03.000\nNo\n",
        ),
        (
            "talk.TextGrid",
            textgrid({"text": [(0, 0.5, ""), (0.5, 1, "Go on"), (1, 2, " "), (2, 3, "No")]}),
        ),
        (
            "talk.TextGrid",
            textgrid({"text": [(0.5, 1, "Go on"), (2, 3, "No")]}, short=True).encode("utf-16"),
        ),
        (
            "talk.TextGrid",
            textgrid(
                {
                    "words": [(0.5, 0.7, "Go"), (0.7, 1, "on"), (1, 2, "sil"), (2, 3, "No")],
                    "phones": [(0, 3, "G")],
                }
            ),
        ),
    ],
)
def test_a_long_recording_is_cut_by_its_timed_text(tmp_path, name, content):
    write(tmp_path, {"talk.wav": 3, name: content})
    for path in (tmp_path, tmp_path / name):
        assert utterances(read_subset(path)) == [
            (0.5, 1, None, "talk", "Go on"),
            (2, 3, None, "talk", "No"),
        ]
    assert read_subset(tmp_path, whole=True).recordings == {
        "talk": Recording(tmp_path / "talk.wav")
    }
    assert read_subset(write(tmp_path, {"talk.lab": "Stop"})).transcripts == {"talk": ("Stop",)}


def test_tiers_are_speakers_unless_they_repeat_each_other(tmp_path, caplog):
    tiers = {"Ann": [(0, 2, "go")], "Bo": [(1, 3, "no")], "French": [(0, 2, "va")]}
    found = read_subset(write(tmp_path, {"a.wav": 3, "a.TextGrid": textgrid(tiers)}))
    assert utterances(found) == [(0, 2, None, "Ann", "go"), (1, 3, None, "Bo", "no")]
    assert '"French" has the times of "Ann"' in caplog.text


@pytest.mark.parametrize("keep", [0.1, 0.85])
def test_a_textgrid_that_is_cut_short_is_named(tmp_path, keep):
    text = textgrid({"Ann": [(0, 1, "go"), (1, 2, "no"), (2, 3, "so")]})
    with pytest.raises(DataError, match=r"a\.TextGrid"):
        read_subset(write(tmp_path, {"a.wav": 3, "a.TextGrid": text[: int(keep * len(text))]}))


def test_stm(tmp_path, caplog):
    stm = (
        ";; a comment\ncall A ann 0 1 <o,f0> { go / went } (uh)\ncall B bo 0 2 no\n"
        "call A gap 2 3 IGNORE_TIME_SEGMENT_IN_SCORING\nmono B cy 0 1 so\nlost 1 di 0 1 oh\n"
    )
    write(tmp_path, {"stm/all.stm": stm, "sph/mono.wav": 1})
    soundfile.write(tmp_path / "sph/call.wav", np.zeros((24000, 2)), 8000)
    expected = [(0, 1, 0, "ann", "go uh"), (0, 2, 1, "bo", "no"), (0, 1, None, "cy", "so")]
    assert utterances(read_subset(tmp_path)) == expected
    assert utterances(read_subset(tmp_path / "stm/all.stm")) == expected
    assert "(lost)" in caplog.text


@pytest.mark.parametrize(
    ("command", "part"),
    [
        ("sox a.flac -t wav -r 16000 -b 16 -c 1 - |", ()),
        (
            "/usr/bin/sox -V1 -t flac 'a.flac' -r16k -e signed-integer -t wav - remix 2 rate |",
            (None, None, 1),
        ),
        ("flac -cds a.flac | sox -t wav - -t wav - trim 1 2 trim 0.5 =1 |", (1.5, 2)),
        ("cat a.flac |", ()),
        ("sph2pipe -f wav -p -c 1 -t 1:2 a.flac |", (1, 2, 0)),
        (
            "ffmpeg -threads 1 -i a.flac -ar 16000 -map_channel 0.0.1 -f wav -threads 1 pipe:1 |",
            (None, None, 1),
        ),
        (
            "ffmpeg -v 8 -ss 1:00 -i a.flac -t 2.5 -acodec pcm_s16le -f wav - 2>/dev/null |",
            (60, 62.5),
        ),
        ('ffmpeg -i a.flac -af "pan=mono|c0=c1" -ss 1 -to 2 -f wav - |', (1, 2, 1)),
        ("mpg123 -q -w - a.flac |", ()),
        ("sox a.flac -t wav - speed 1.1 |", None),
        ("sox -v 0.5 a.flac -t wav - |", None),
        ("sox -r 8000 a.flac -t wav - |", None),
        ("sox a.flac b.flac -t wav - |", None),
        ("ffmpeg -i a.flac -af atempo=2 -f wav - |", None),
        ("ffmpeg -i a.flac -i b.flac -f wav - |", None),
        ("cat a.flac b.flac |", None),
        ("cat a.flac; cat b.flac |", None),
        ("cat $(ls) |", None),
    ],
)
def test_a_command_that_only_decodes_stands_for_its_file(tmp_path, command, part):
    found = read_subset(write(tmp_path, {"wav.scp": f"a {command}\n"})).recordings["a"]
    assert found == (Recording(command) if part is None else Recording(tmp_path / "a.flac", *part))


def test_segments_count_from_where_a_command_cuts(tmp_path):
    tables = {"wav.scp": "r sox a.wav -t wav - trim 10 5 |", "segments": "u r 1 2\nv r 3 -1"}
    found = read_subset(write(tmp_path, tables)).recordings.values()
    assert [(r.start, r.end) for r in found] == [(11, 12), (13, 15)]
