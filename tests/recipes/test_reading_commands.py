"""Files that only make sense together, and what the commands say of how they read them."""

import json

import pytest

from recipes.cli.main import main

SAID, HEARD = "we left at noon\nit rained all day\n", "we left at night\nit rained all day\n"
WITH_IDS = "u1 we left at noon\nu2 it rained all day\n"
BOTH = "audio,reference,hypothesis\nu1.wav,we left at noon,we left\nu2.wav,it rained,it rained\n"
LONG = "task,worker,text\nu1,w1,a b\nu1,w2,a c\nu1,w3,d c\nu2,w4,e\nu2,w5,f\nu2,w6,f\n"
STM = "m 1 x 0 1 we left at noon\nm 1 x 1 9 it rained\n"
NLP = "token|speaker|ts|endTs|punctuation|case|tags\nWe|1||||UC|\nleft|1|||.|LC|\n"


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


@pytest.fixture
def mbrl(tmp_path, monkeypatch, capsys):
    """Write the files, and run a command line among them."""
    monkeypatch.chdir(tmp_path)

    def run(line, files, status=0):
        for name, text in files.items():
            (tmp_path / name).write_text(text, "utf-8")
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == status, printed.err
        return printed

    return run


@pytest.mark.parametrize(
    ("said", "heard", "options", "errors", "words", "message"),
    [
        (SAID, HEARD, "", 1, 8, "one sentence a line, 2 utterances"),
        ("we go\nwe stay\nno\n", "we go\n\nno\n\n", "", 2, 5, "3 utterances"),
        (SAID, "\n" + HEARD.replace("\n", "\n\n"), "", 1, 8, "2 utterances"),
        (SAID, HEARD.replace("\n", " "), "", 1, 8, "plain text"),
        ("a b\nc d\ne f\n", "a b c\nd e f\n", "", 0, 6, "do not correspond"),
        ("we left at noon so\nit ran\n", "we left\nat noon so it ran\n", "", 6, 7, "format prose"),
        ("WE LEFT AT NOON\n", "We left at noon.\n", "--normalize", 0, 4, "plain text"),
        ("¿Vienes hoy?\nसूरज निकला।\n", "¿Vienes ya?\nसूरज निकला।\n", "", 1, 4, "a line"),
        ("비가 많이 온다\n", "비가 조금 온다\n", "", 1, 3, "--input-format text"),
        ("我有3个苹果\n下雨了\n", "我有3个平果\n下雨了\n", "--unit char", 1, 9, "a line"),
        ("cats run\ndogs dig\n", "cats ran\ndogs dig\n", "", 1, 4, "could be Kaldi"),
        ("cats run\ndogs dig\n", "cats ran\ndogs dig\n", "--input-format text", 1, 2, "Kaldi"),
        ("ann go on\nbob stop\n", "bob stop\nann go in\n", "", 1, 3, "--input-format lines"),
        ("Interview Go on.\n", lines({"id": "Interview", "text": "Go in."}), "", 1, 2, "Kaldi"),
        ("[SPEAKER_00]: go on\n[SPEAKER_01]: no\n", "Ann: go on\nBob: no\n", "", 0, 3, "Ann, Bob"),
        (SAID, "2 it rained all day\n1 we left at night\n", "", 1, 8, "a line"),
        (SAID, "prediction,wer\nwe left at night,1\nit rained all day,0\n", "", 1, 8, "CSV"),
        (WITH_IDS, BOTH, "", 4, 8, "(id=audio,text=hypothesis)"),
        (WITH_IDS, BOTH, "--columns text=reference", 2, 8, "text=reference"),
        (BOTH, "u1 we left\nu2 it rained\n", "--ref-columns text=3", 0, 4, "text=hypothesis"),
        ("u1 a b\n", lines({"id": "u1", "text": "a b", "prediction": "a c"}), "", 1, 2, "predi"),
        (
            "u1 a b\n",
            lines({"audio_filepath": "u1.wav", "text": "a b", "hyp": ""}),
            "",
            2,
            2,
            "hyp",
        ),
        (
            "u1 a b\nu2 c\n",
            lines({"id": "u1", "text": None}, {"id": "u2", "text": "c"}),
            *("", 2, 3, "read as empty (1): u1"),
        ),
        ("So far.\n", "1\n00:00:02,000 --> 00:00:01,000\nSo far.\n", "", 0, 2, "ends before"),
        (NLP, NLP.replace("left", "let"), "--normalize", 1, 2, "Rev NLP"),
        (STM, "m 1 y 0.2 8.5 we left at noon it rained\n", "", 0, 6, "STM"),
        (STM, "m 1 y 0 0.9 we left at\nm 1 y 0.9 9 noon it rains\n", "", 1, 6, "STM"),
        ("m we left at noon it rained\n", STM, "", 0, 6, "STM"),
        (STM, "start,end,text\n0,1,we left at noon\n1,9,it rained\n", "", 0, 6, 'recording "m"'),
        (
            "m 1 x 0 2.5 go; stop\n",
            "m 1 0.0 1 go;\nm 1 1.0 1 stop\n",
            "--costs sclite",
            0,
            2,
            "CTM",
        ),
        ("{we're/we are} in (u1)\n", "we are in (u1)\n", "--costs sclite", 0, 3, "trn"),
        ("u1 a b\n", lines({"id": "u1", "text": "a b", "model_output": "c"}), "", 2, 2, "model_o"),
        ("u1 a b\n", lines({"id": "u1", "text": "a b", "pred": {"text": "c"}}), "", 2, 2, "pred"),
        ("u1 a b\n", lines({"id": "u1", "text": "a b", "v2": "so on"}), "", 0, 2, "and not v2"),
        ("1 go on\n2 no\n", "id,start,end,text\n1,0,2,go in\n2,2,3,no\n", "", 1, 3, "id=id"),
        ("u1 go\nu2 no\n", "u1\ts1\t0.5\tgo\nu2\ts1\t0.7\tso\n", "", 1, 2, "no header"),
        ("hyp go on no\n", "[00:01] go on\n[00:03] no\n", "", 0, 3, "time stamps left out"),
        ("hyp go on no\n", "0.00 1.50 go on\n1.50 2.00 no\n", "", 0, 3, "timed lines"),
        (STM, "m 1 y 0 8.5 er er er er we left at noon it rained\n", "", 4, 6, "STM"),
        ("u1 a\nu2 b\n", "u1 -1.5 a\nu2 -2.5 b\n", "", 2, 2, "opens with a number"),
        (WITH_IDS, WITH_IDS, "", 0, 8, "is the reference itself"),
        (WITH_IDS, "u1\nu2\n", "", 8, 8, "holds no words at all"),
        ("u1 go\n", "u1 SPEAKER_00: go\n", "", 1, 1, "looks like a speaker's label"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_score(mbrl, said, heard, options, errors, words, message):
    printed = mbrl(f"score ref hyp --json {options}", {"ref": said, "hyp": heard})
    result = json.loads(printed.out)
    assert (result["errors"], result["words"]) == (errors, words)
    assert message in printed.err
    assert "ref: the reference, read as " in printed.err and "hyp: read as " in printed.err


def test_sound_input_gets_no_warning(mbrl):
    assert "warning" not in mbrl("score a b", {"a": SAID, "b": HEARD}).err
    assert "warning" not in mbrl("score a.csv", {"a.csv": BOTH}).err


def test_one_file_with_both(mbrl):
    assert json.loads(mbrl("score a.csv --json", {"a.csv": BOTH}).out)["errors"] == 2
    files = {"b.csv": "n,x,y\nu1,a b,a c\n"}
    result = json.loads(mbrl("score b.csv --columns reference=x,text=y --json", files).out)
    assert (result["errors"], result["words"]) == (1, 2)
    files = {"c.jsonl": lines({"id": "u1", "text": "a b"})}
    assert "is the reference itself" in mbrl("score c.jsonl", files).err


def test_lines_are_never_matched_with_ids_by_guess(mbrl):
    error = mbrl("score ref hyp", {"ref": WITH_IDS, "hyp": HEARD}, status=1).err
    assert "hyp: has no utterance ids" in error and "--input-format" in error
    assert "names no format" in mbrl("score ref hyp --input-format docx", {}, status=2).err


def test_a_long_table_is_several_systems(mbrl):
    printed = mbrl("combine t.csv -m cnc", {"t.csv": LONG})
    assert printed.out == "u1 a c\nu2 f\n"
    assert "2 utterances, 6 sources" in printed.err
    assert mbrl("combine t.csv -m cnc --weights 5,1,1", {}).out == "u1 a b\nu2 e\n"
    scored = json.loads(mbrl("score ref t.csv --json", {"ref": "u1 a c\nu2 f\n"}).out)["systems"]
    assert {own["name"]: own["errors"] for own in scored} == {
        "t.csv:1": 2,
        "t.csv:2": 0,
        "t.csv:3": 1,
    }
    assert json.loads(mbrl("info t.csv --json", {}).out)["sources"] == 6
    assert "--columns system=1" in mbrl("convert t.csv out.txt", {}, status=1).err


def test_combining_keeps_first_words_and_channels(mbrl, tmp_path):
    files = {"a.txt": "rain stopped play\n", "b.txt": "rain stopped clay\n"}
    assert mbrl("combine a.txt b.txt a.txt --format lines", files).out == "rain stopped play\n"
    mesh = "numaligns 1\nposterior 1\nalign 0 {}\n"
    files = {"x.mesh": mesh.format("to 0.6 two 0.4"), "y.mesh": mesh.format("two 1")}
    assert mbrl("combine x.mesh y.mesh", files).out == "x two\n"
    files = {"m.srt": "1\n00:00:00,000 --> 00:00:01,000\ngo\n", "z.ctm": "m B 0.0 1.0 go\n"}
    mbrl("combine m.srt z.ctm -o out.ctm", files)
    assert (tmp_path / "out.ctm").read_text().startswith("m B ")


def test_a_list_of_lattices_is_not_taken_for_features(mbrl, tmp_path):
    files = {"a.ark": "u1 \n0 1 go 0,0,\n1\n\n", "lat.scp": "u1 a.ark:3\n"}
    mbrl("convert lat.scp out.txt --lm-scale 1", files)
    assert (tmp_path / "out.txt").read_text() == "u1 go\n"
    assert "is not found" in mbrl("decode lat.scp", {"lat.scp": "u1 b.ark:3\n"}, status=1).err
    mbrl("info lat.scp", {}, status=1)
