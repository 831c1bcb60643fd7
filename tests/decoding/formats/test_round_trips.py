"""Whatever we write, we read back equal."""

import io
import re
import sys
import tempfile
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import decoding
from decoding import DataError, Hypothesis, Lattice, UsageError
from decoding.formats.reading import read_content

ODD_IDS = ["u1", "my talk", "my_talk", "a (1)", "(x)", "d1/u1", "d2/u1", "C:\\x", ";;x", "#", "#x"]
ODD_IDS += [
    "the",
    "Talk",
    "0",
    "1",
    "id",
    "=1+1",
    "'=",
    "x.lat",
    "x.wav",
    "a,b",
    '"q"',
    "{",
    "录音",
]
ODD_IDS += ["WEBVTT", "N=1", "name", "Total", ".x", "a|b", "-1.5", "%20", "```", "u1:", "a\tb"]
ODD_WORDS = ["a", "Well,", "it's", "1", "0.5", "(u1)", ";;", '"', "<b>", "<unk>", "&amp;", "-->"]
ODD_WORDS += ["Note:", "{\\an8}", "=", "text", "x.wav", "w(2)", "\\", "|", "好。", "Speaker", "NaN"]
ODD_WORDS += ["SPEAKER_00:", ">>", "hyp=", "0,5", "[", "00:01", "NOTE", "#N/A"]
IDS = st.sampled_from(ODD_IDS) | st.text("ab1 _-./();#é", min_size=1, max_size=5).map(str.strip)
WORDS = st.lists(st.sampled_from(ODD_WORDS), max_size=6).map(tuple)
SETS = st.dictionaries(IDS.filter(bool), WORDS, min_size=1, max_size=3)


def timed(words, length=0.25):
    return Hypothesis(words, tuple((k * length, (k + 1) * length) for k in range(len(words))))


@pytest.mark.parametrize("extension", ["txt", "trn", "ctm", "jsonl", "csv", "tsv", "txt.gz"])
@given(transcripts=SETS)
def test_transcripts(extension, transcripts):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"out.{extension}")
        decoding.write_transcripts(path, {key: timed(own) for key, own in transcripts.items()})
        assert decoding.read_transcripts(path) == transcripts


@pytest.mark.parametrize("name", ["out.slf", "out.mesh", "out.h5", "slf", "mesh"])
@given(transcripts=SETS)
def test_lattices(name, transcripts):
    with tempfile.TemporaryDirectory() as folder:
        lattices = {key: Lattice.from_words(own) for key, own in transcripts.items()}
        decoding.write_lattices(Path(folder, name), lattices, format=None if "." in name else name)
        assert decoding.read_transcripts(Path(folder, name)) == transcripts


@pytest.mark.parametrize("extension", ["srt", "vtt"])
@given(words=st.lists(st.sampled_from(ODD_WORDS), max_size=30), length=st.sampled_from([0.25, 3]))
def test_subtitles(extension, words, length):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"my talk.{extension}")
        decoding.write_transcripts(path, {"my talk": timed(tuple(words), length)})
        assert decoding.read_transcripts(path) == {"my talk": tuple(words)}
        assert "<b>" not in (text := path.read_text("utf-8"))
        assert all(re.match(r"\d\d:", line) for line in text.split("\n") if "-->" in line)


def test_cues_end_at_sentences_pauses_and_clauses(tmp_path):
    text = (
        "Mr. Lee came in. He said that the figures for the third quarter were good, although "
        "nobody in the room had yet seen them"
    )
    spoken = timed(tuple(text.split()), 0.3)
    late = Hypothesis((*spoken.words, "Thanks"), (*spoken.times, (3600.5, 3600.6)))
    decoding.write_transcripts(tmp_path / "a.srt", {"a": late})
    assert (tmp_path / "a.srt").read_text().split("\n\n") == [
        "1\n00:00:00,000 --> 00:00:01,200\nMr. Lee came in.",
        "2\n00:00:01,200 --> 00:00:04,500\nHe said that the figures for\n"
        "the third quarter were good,",
        "3\n00:00:04,500 --> 00:00:07,200\nalthough nobody in the\nroom had yet seen them",
        "4\n01:00:00,500 --> 01:00:01,300\nThanks",
        "",
    ]


def test_subtitles_need_times_and_a_file_for_each_recording(tmp_path):
    both = {"a": timed(("x",)), "b": timed(("y",))}
    with pytest.raises(UsageError, match="holds one recording"):
        decoding.write_transcripts(tmp_path / "out.vtt", both)
    with pytest.raises(DataError, match="need word times"):
        decoding.write_transcripts(tmp_path / "out.vtt", {"a": ["x"]})
    decoding.write_transcripts(tmp_path / "out", both, format="vtt")
    assert decoding.read_transcripts(tmp_path / "out") == {"a": ("x",), "b": ("y",)}


def test_a_ctm_keeps_the_order_of_words_whose_times_go_back(tmp_path, caplog):
    heard = Hypothesis(("a", "b", "c", "d"), ((8, 9), (9, 10), (4, 5), (11, 12)))
    decoding.write_transcripts(tmp_path / "a.ctm", {"u1": heard})
    again = read_content(tmp_path / "a.ctm").hypotheses()["u1"]
    assert again.words == heard.words and all(a[0] <= b[0] for a, b in pairwise(again.times))
    assert "go back by 5.00 s" in caplog.text


def test_plain_ids_are_written_plainly(tmp_path):
    decoding.write_transcripts(tmp_path / "a.txt", {"talk": ["good", "day"], "call": []})
    assert (tmp_path / "a.txt").read_text() == "talk good day\ncall\n"


def test_no_cell_starts_a_formula(tmp_path):
    decoding.write_transcripts(tmp_path / "a.csv", {"@u1": ["=1+1"], "u2": ["-5", "degrees"]})
    assert (tmp_path / "a.csv").read_text() == "id,text\n'@u1,'=1+1\nu2,'-5 degrees\n"


def test_what_has_no_comments_says_that_an_id_was_changed(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    decoding.write_transcripts(None, {"my talk": ["é", "中"]})
    assert sys.stdout.buffer.getvalue() == "my_talk é 中\n".encode()
    decoding.write_lattices(tmp_path / "a.ark", {"my call": Lattice.from_words(["a"])})
    assert "my talk as my_talk" in caplog.text and "my call as my_call" in caplog.text
