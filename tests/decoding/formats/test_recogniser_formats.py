import contextlib
import json
import logging
import random

import pytest

import decoding
from decoding import DataError, best_path, read_system, read_transcripts
from decoding.formats.reading import read_content

WHISPER = {
    "text": " A well-known café.",
    "segments": [
        {
            "id": 0,
            "start": 0.0,
            "end": 2.0,
            "text": " A well-known café.",
            "avg_logprob": -0.2,
            "words": [
                {"word": " A", "start": 0.0, "end": 0.25, "probability": 0.9},
                {"word": " well", "start": 0.25, "end": 0.5, "probability": 0.8},
                {"word": "-known", "start": 0.5, "end": 1.0, "probability": 0.5},
                {"word": " café.", "start": 1.5, "end": 2.0, "probability": 1.0},
            ],
        }
    ],
    "language": "en",
}
SRT = """1
00:00:00,000 --> 00:00:01,000
<i>A</i> well-known

2
00:00:01,500 --> 00:00:02,000
café.
"""
VTT = """WEBVTT - a title
Kind: captions

NOTE a remark
over two lines

STYLE
::cue { color: red }

intro
00:00.000 --> 00:01.000 align:start
<v Speaker 1>A <c.loud>well-known</c>

00:01.500 --> 00:02.000
caf&eacute;.
"""
SAID = ("A", "well-known", "café.")
CHUNKS = [
    {"text": " A well-known", "timestamp": [0.0, 1.0]},
    {"text": " café.", "timestamp": [1.5, None]},
]
NEMO = [
    {"audio_filepath": "/a/talk.wav", "offset": 1.5, "duration": 0.5, "pred_text": "café."},
    {"audio_filepath": "/a/talk.wav", "offset": 0, "duration": 1, "pred_text": "A well-known"},
]
CPP = [
    {"offsets": {"from": 0, "to": 1000}, "text": " A well-known"},
    {"offsets": {"from": 1500, "to": 2000}, "text": " café."},
]
SAMPLES = {
    "talk.json": json.dumps(WHISPER, indent=1, ensure_ascii=False),
    "talk.wav.json": json.dumps({"systeminfo": "", "transcription": CPP}),
    "talk.flac.json": json.dumps({"text": " A well-known café.", "chunks": CHUNKS}),
    "manifest.json": "".join(json.dumps(line) + "\n" for line in NEMO),
    "talk.srt": SRT,
    "talk.vtt": VTT,
}


def read(tmp_path, name, content):
    text = content if isinstance(content, str) else json.dumps(content)
    (tmp_path / name).write_text(text, "utf-8")
    return {key: best_path(lattice) for key, lattice in read_system(tmp_path / name).items()}


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_every_format_gives_the_same_words_and_times(tmp_path, name, encoding, newline):
    (tmp_path / name).write_text(SAMPLES[name], encoding, newline=newline)
    talk = best_path(read_system(tmp_path / name)["talk"])
    assert talk.words == SAID
    assert (talk.times[0][0], talk.times[1][1], talk.times[2][0]) == (0.0, 1.0, 1.5)


def test_whisper_probabilities_become_confidences(tmp_path):
    assert read(tmp_path, "a.json", WHISPER)["a"].confidences == (0.9, 0.5, 1.0)
    bare = {"segments": [{"start": 0, "end": 3, "text": "a bcd", "avg_logprob": -0.6931472}]}
    heard = read(tmp_path, "a.json", bare)["a"]
    assert (heard.times, heard.confidences) == (((0, 1), (1, 3)), pytest.approx((0.5, 0.5)))


def test_a_word_that_whisperx_could_not_align_takes_the_gap(tmp_path):
    words = [{"word": "in", "start": 0, "end": 1, "score": 0.5}, {"word": "2014"}]
    words.append({"word": "then", "start": 3, "end": 4, "score": 1.0})
    heard = read(tmp_path, "a.json", {"segments": [{"text": "in 2014 then", "words": words}]})["a"]
    assert (heard.times[1], heard.confidences[1]) == ((1, 3), 0.75)


def test_pipeline_output_by_character_by_line_and_without_times(tmp_path):
    chunks = [{"text": c, "timestamp": [k, k + 1]} for k, c in enumerate("HI YOU")]
    heard = read(tmp_path, "a.json", {"text": "HI YOU", "chunks": chunks})["a"]
    assert (heard.words, heard.times) == (("HI", "YOU"), ((0, 2), (3, 6)))
    assert len(read(tmp_path, "a.json", {"text": " word" * 20_000})["a"].words) == 20_000
    both = [{"id": "x", "text": "", "chunks": []}, {"audio": "y.mp3", "text": "b"}]
    assert {k: h.words for k, h in read(tmp_path, "a.json", both).items()} == {"x": (), "y": ("b",)}


def test_a_clock_that_starts_again_is_not_believed(tmp_path, caplog):
    chunks = [{"text": "a", "timestamp": [28, 30]}, {"text": "b", "timestamp": [0, 2]}]
    with caplog.at_level(logging.WARNING):
        assert read(tmp_path, "a.json", {"text": "a b", "chunks": chunks})["a"].times is None
    assert "start again" in caplog.text


def test_a_nemo_manifest_is_a_system_and_a_reference(tmp_path):
    line = {"audio_filepath": "C:\\x\\u1.wav", "text": "said", "pred_text": "heard"}
    assert read(tmp_path, "m.json", line)["u1"].words == ("heard",)
    assert decoding.read_references(tmp_path / "m.json") == {"u1": ("said",)}
    timed = line | {"offset": 5, "word": [{"word": "heard", "start": 0.5, "end": 1.0}]}
    assert read(tmp_path, "m.json", timed)["u1"].times == ((5.5, 6.0),)
    read(tmp_path, "m.json", line | {"beams": [["heard", -1.0], ["hard", -1.0]]})
    network = decoding.confusion_network(read_system(tmp_path / "m.json")["u1"])
    assert network.slots() == [pytest.approx({"heard": 0.5, "hard": 0.5})]


def cues(*texts):
    return "".join(
        f"{k + 1}\n00:00:0{k},000 --> 00:00:0{k + 1},000\n{t}\n\n" for k, t in enumerate(texts)
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (cues("no", "no", "1984", "", "<unk> a < b"), "no no 1984 <unk> a < b"),
        (cues("one", "two").replace("\n\n", "\n"), "one two"),
        (cues("one", "two\nthree").replace("\n", "\n\n"), "one two three"),
        (cues("<u>one</u> two", "one <u>two</u>", "<u>three</u>"), "one two three"),
        ("WEBVTT\n\n" + cues("a<00:00:00.500> b", "a b", "a b\nc<00:00:02.500> d"), "a b c d"),
        ("", ""),
    ],
)
def test_subtitles_as_people_have_them(tmp_path, text, words):
    assert read(tmp_path, "a.srt", text)["a"].words == tuple(words.split())


def test_plain_text_is_told_from_text_with_ids(tmp_path):
    assert read(tmp_path, "talk.txt", "Hello there.\nIt rains.\n")["talk"].words[-1] == "rains."
    assert list(read(tmp_path, "talk.txt", "Utt1 Hello there.\n")) == ["Utt1"]
    (folder := tmp_path / "out").mkdir()
    for name, text in {"u1": "hello there", "u2": "", "u3": "hello\n3 times"}.items():
        (folder / f"{name}.txt").write_text(text)
    expected = {"u1": ("hello", "there"), "u2": (), "u3": ("hello", "3", "times")}
    assert read_transcripts(folder) == expected


def test_a_whisper_folder_with_every_format_is_read_from_its_json(tmp_path, caplog):
    for name in ("talk.json", "talk.srt", "talk.vtt"):
        (tmp_path / name).write_text(SAMPLES[name], "utf-8")
    (tmp_path / "talk.txt").write_text(" ".join(SAID), "utf-8")
    (tmp_path / "talk.tsv").write_text("start\tend\ttext\n0\t2000\tA\n")
    assert read_content(tmp_path).hypotheses()["talk"].confidences == (0.9, 0.5, 1.0)
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.json", {"segments": [{"text": "a", "start": "0"}]}, '"start" is "0"'),
        ("a.json", '{"segments": [{"text": "a", "start": NaN}]}', '"start" is NaN'),
        ("a.json", '// a remark\n{"text": "a"}', "not valid JSON"),
        ("a.json", {"segments": 3}, "list of objects"),
        ("a.json", [{"text": "a"}, {"text": "b"}], 'need an "id"'),
        pytest.param("a.json", '{"segments": ' + "[" * 100_000, "nested deeper", id="nested"),
        ("a.json", [NEMO[0], NEMO[0]], "used twice"),
        ("a.json", [NEMO[0], NEMO[1] | {"audio_filepath": "/b/talk.wav"}], "share a name"),
        (
            "a.json",
            {"audio_filepath": "a", "pred_text_x": "", "pred_text_y": ""},
            "several systems",
        ),
        ("a.srt", cues("a", "b").replace("00:00:02,000", "soon"), r"a\.srt:6: expected times"),
        ("a.srt", cues("a", "b").replace("00:00:02", "00:00:00"), r"a\.srt:6: the cue ends"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, name, content, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, name, content)


@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files_are_read_or_refused_but_never_crash(tmp_path, name):
    chance, outcomes = random.Random(name), set()
    pieces = ["null", "[]", "{}", "-1", "1e999", '""', "true", "\n", "-->", "9" * 30, "<", ":", ""]
    for _ in range(200):
        first = chance.randrange(len(text := SAMPLES[name]))
        text = text[:first] + chance.choice(pieces) + text[first + chance.randrange(6) :]
        with contextlib.suppress(DataError):
            outcomes.add(tuple(h.words for h in read(tmp_path, name, text).values()))
    assert (SAID,) in outcomes
