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
        (cues("<u>no</u>", "<u>no</u>", "<i>no</i> no", "no no"), "no no no no"),
        (cues('<font color="red">so</font> far', 'so <font color="red">far</font>'), "so far"),
        (cues(*("a\nb\nc\nd\ne".replace(w, f"<u>{w}</u>") for w in "abcde")), "a b c d e"),
        (cues("a b", "a b", "a b\nc", "c", "c\nd e"), "a b c d e"),
        (cues("we", "we ran", "we ran off", "then"), "we ran off then"),
        (cues("la la\nla la", "la la\nla la"), "la la la la la la la la"),
        (cues(" the", " tea", "pot", " fell", "."), "the teapot fell."),
        (cues("[SPEAKER_01]: so far", ">> so good", "(speaker 0) yes"), "so far so good yes"),
        (cues("Ann Lee: so far", "BOB: at 10:30"), "so far at 10:30"),
        (cues("Note: so far", "so good", "a<br>b"), "Note: so far so good a b"),
        (cues("a", "b", "c").replace("00:00:02,000\n", "soon\n"), "a b c"),
        ("0:00:00.000,0:00:01.500\nso far\n\n0:00:01.500,0:00:02.000\nso\n", "so far so"),
        ("[00:00.000 --> 00:01.000]  so far\n[1.00s -> 2.00s] so good\n", "so far so good"),
    ],
)
def test_subtitles_as_people_have_them(tmp_path, text, words):
    assert read(tmp_path, "a.srt", text)["a"].words == tuple(words.split())


def test_a_word_without_times_stays_in_its_segment(tmp_path):
    early = {"start": 2, "end": 3, "text": "At 9.", "words": [word("At", 2, 2.5), {"word": "9."}]}
    late = {
        "start": 50,
        "end": 52,
        "text": "12 came",
        "words": [{"word": "12"}, word("came", 51, 52)],
    }
    heard = read(tmp_path, "a.json", {"segments": [early, late]})["a"]
    assert heard.times == ((2, 2.5), (2.5, 3), (50, 51), (51, 52))


def word(text, start, end):
    return {"word": text, "start": start, "end": end}


def test_the_text_is_read_with_the_times_of_its_bare_words(tmp_path):
    words = [word(w, k, k + 1) for k, w in enumerate(["Pay", "2", "50", "or", "10", "more"])]
    heard = read(tmp_path, "a.json", {"text": "Pay $2.50 - or 10% more!", "words": words})["a"]
    assert heard.words == ("Pay", "$2.50", "-", "or", "10%", "more!")
    assert (heard.times[1][0], heard.times[2][1], heard.times[4]) == (1, 3, (4, 5))


def test_a_script_without_spaces_keeps_its_words_times(tmp_path):
    words = [word("今日", 0, 1), word("は", 1, 2), word("晴れ", 30, 31)]
    heard = read(tmp_path, "a.json", {"text": "今日は、晴れ。", "words": words})["a"]
    assert (heard.words, heard.times) == (("今日", "は、", "晴れ。"), ((0, 1), (1, 2), (30, 31)))


def test_whisper_cpp_cuts_words_and_characters(tmp_path):
    segments = [
        {"text": " a tea", "words": [word(" a", 0, 1), word(" tea", 1, 2)]},
        {"text": "pot fell", "words": [word("pot", 2, 3), word(" fell", 3, 4)]},
    ]
    heard = read(tmp_path, "a.json", {"text": " a tea\npot fell\n", "segments": segments})["a"]
    assert (heard.words, heard.times[1]) == (("a", "teapot", "fell"), (1, 3))
    layout = b'{"transcription": [{"offsets": {}, "text": "%s", "tokens": [{"text": "\xe4\xb8"}]}]}'
    (tmp_path / "b.json").write_bytes(layout % "中文".encode())
    assert read_transcripts(tmp_path / "b.json") == {"b": ("中文",)}
    (tmp_path / "b.json").write_bytes(layout % "café".encode("cp1252"))
    with pytest.raises(DataError, match="--encoding"):
        read_transcripts(tmp_path / "b.json")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ({"text": "a b", "segments": [], "words": None}, {"t": "a b"}),
        ('{"chunks": [\n {"text": "a b", "timestamp": [0, 1]}\n]}', {"t": "a b"}),
        ('// made today\n{\n"segments": [{"text": "a b", "start": NaN},]\n}', {"t": "a b"}),
        ('```json\n{\n"results": [{"alternatives": [{"transcript": "a b"}]}]}\n```', {"t": "a b"}),
        ([{"start": 0, "end": 1, "text": "a"}, {"start": 1, "end": 2, "text": "b"}], {"t": "a b"}),
        ([{"id": k, "start": k, "end": k + 1, "text": "ab"[k]} for k in (1, 0)], {"t": "a b"}),
        ([{"id": k, "start": 0, "end": 2, "text": "ab"[k]} for k in (0, 1)], {"0": "a", "1": "b"}),
        ([{"text": "a"}, {"text": "b"}], {"1": "a", "2": "b"}),
        (["a", "b c"], {"1": "a", "2": "b c"}),
        ({"u1": "a", "u2": "b c"}, {"u1": "a", "u2": "b c"}),
        ({"u1": {"ref": "x", "hyp": "a"}, "u2": {"ref": "y", "hyp": ""}}, {"u1": "a", "u2": ""}),
        ({"wer": 1, "samples": [{"utt_id": "u1", "transcription": "x", "pred": "a"}]}, {"u1": "a"}),
        ({"id": ["u1", "u2"], "text": ["a", "b"]}, {"u1": "a", "u2": "b"}),
        ({"id": {"0": "u1", "1": "u2"}, "text": {"0": "a", "1": "b"}}, {"u1": "a", "u2": "b"}),
        ([{"audio": {"path": "c/u1.mp3"}, "sentence": "a"}], {"u1": "a"}),
        ([{"file": f"{d}/u.wav", "text": d} for d in "ab"], {"a/u.wav": "a", "b/u.wav": "b"}),
        (
            [
                {
                    "session_id": "m",
                    "speaker": "B",
                    "start_time": "10",
                    "end_time": 11,
                    "words": "c",
                },
                {"session_id": "n", "speaker": "A", "start_time": 0, "end_time": 1, "words": "d"},
                {
                    "session_id": "m",
                    "speaker": "A",
                    "start_time": "2",
                    "end_time": 3,
                    "words": "a b",
                },
            ],
            {"m": "a b c", "n": "d"},
        ),
    ],
)
def test_json_in_the_shapes_that_people_save(tmp_path, content, expected):
    assert {k: " ".join(h.words) for k, h in read(tmp_path, "t.json", content).items()} == expected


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
        ("a.json", {"segments": 3}, "list of objects"),
        pytest.param("a.json", '{"segments": ' + "[" * 100_000, "nested deeper", id="nested"),
        ("a.json", [NEMO[0], NEMO[0]], "used twice"),
        (
            "a.json",
            {"audio_filepath": "a", "pred_text_x": "", "pred_text_y": ""},
            "several systems",
        ),
        ("a.srt", cues("a").replace("00:00:01,000", "soon"), r"a\.srt:2: expected times"),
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
