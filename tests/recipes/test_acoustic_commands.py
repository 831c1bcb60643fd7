"""`train`, `align`, `recognize` and `leverage`, and the commands between them."""

import contextlib
import io
import json
import re
import shlex
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile

import decoding
import hmm
import mbrl
import recipes
from recipes.cli.main import main
from tests.hmm import toy
from tests.hmm.backoff import Backoff

TRUTH = toy.known_model(spread=1.5, gaussians=1)
SPOKEN = toy.sample(TRUTH, 40, speakers=2)
TOY = "data --features features.h5 --lexicon lexicon.txt"
SEARCH = "--lm lm.arpa --lm-scale 3 --word-penalty 0 --beam 30"


def run(line, status=0):
    """Standard output and standard error."""
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as stop,
    ):
        main(shlex.split(line))
    assert (stop.value.code or 0) == status, err.getvalue()
    return out.getvalue(), err.getvalue()


def write_table(path, rows):
    path.write_text("".join(f"{name} {value}\n" for name, value in rows.items()), "utf-8")


def write_foreign(path, features):
    Path(path).unlink(missing_ok=True)  # a command that failed may still hold it open
    with h5py.File(path, "w") as file:
        file.update(features)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Another tool's features of speech drawn from a known model, with that model."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    write_table(tmp_path / "data/text", {n: " ".join(s) for n, s in SPOKEN.transcripts.items()})
    write_table(tmp_path / "data/utt2spk", SPOKEN.speakers)
    write_foreign("features.h5", SPOKEN.features)
    (tmp_path / "lexicon.txt").write_text(toy.LEXICON_TEXT)
    Backoff.random(list(toy.ENTRIES), 2).read(tmp_path)
    TRUTH.save("true.h5")
    return tmp_path


@pytest.fixture(scope="module")
def voices(tmp_path_factory):
    pytest.importorskip("espeakng_loader")
    root = tmp_path_factory.mktemp("my 语音")
    recipes.synthesize_corpus(root, minutes=2)
    with contextlib.chdir(root):
        run("train train --lexicon lexicon.txt --front-end hlda --gaussians 300 --passes 3 -o m.h5")
    return root


def error_rate(reference, hypothesis):
    return json.loads(run(f"score {reference} {hypothesis} --json")[0])["wer"]


def test_a_model_from_audio_recognises_its_speech(voices, monkeypatch):
    monkeypatch.chdir(voices)
    facts = json.loads(run("info m.h5 --json")[0])
    assert (facts["features"], facts["dim"]) == ("mfcc at 16000 Hz", 39)
    run("recognize m.h5 train --lexicon lexicon.txt --lm lm.arpa -o train/heard.txt")
    assert error_rate("train/text", "train/heard.txt") < 25
    one = run("recognize m.h5 train/audio/m1-000.wav --lexicon lexicon.txt --lm lm.arpa")[0]
    assert re.fullmatch(r"m1-000( \S+)+\n", one)
    assert json.loads(run("info train/audio/m1-000.wav --json")[0])["sample_rate"] == 16000
    assert json.loads(run("info lm.arpa --json")[0])["order"] == 2
    assert json.loads(run("info lexicon.txt --json")[0])["format"] == "lexicon"


def test_bad_audio_is_named_and_the_rest_goes_on(voices, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(voices / "train/audio/m1-000.wav", "good.wav")
    words = decoding.read_transcripts(voices / "train/text")["m1-000"]
    for name, samples in (("silent", 16000), ("short", 500), ("void", 0)):
        soundfile.write(f"{name}.wav", np.zeros(samples), 16000)
    (tmp_path / "broken.wav").write_bytes(b"RIFF and no more")
    names = ["absent", "broken", "good", "short", "silent", "void"]
    write_table(tmp_path / "wav.scp", {name: f"{name}.wav" for name in names})
    write_table(tmp_path / "text", dict.fromkeys(names, " ".join(words)) | {"silent": ""})
    inputs = f"'{voices}/m.h5' . --lexicon '{voices}/lexicon.txt'"

    out, err = run(f"recognize {inputs} --lm '{voices}/lm.arpa'")
    assert [line.split()[0] for line in out.splitlines()] == ["good", "short", "silent"]
    assert "no features (3): absent, broken, void" in err and "broken.wav" in err
    assert "no path fits them (1): short" in err
    out, err = run(f"align {inputs}")
    assert [line.split()[4] for line in out.splitlines() if line.startswith("good")] == list(words)
    assert re.search(r"alignment failed.*\(1\): short", err)


def test_training_on_another_tools_features(folder):
    clear = toy.known_model(spread=4, gaussians=1)
    write_foreign("features.h5", toy.sample(clear, 40, speakers=2).features)
    run(f"train {TOY} --states 25 --gaussians 40 --passes 3 --front-end deltas -o new/m.h5")
    run(f"recognize new/m.h5 {TOY} {SEARCH} -o heard.trn")
    assert error_rate("data/text", "heard.trn") < 35
    run(f"train {TOY} --start new/m.h5 --smoothing 1e9 --forward-backward -o held.h5")
    held, start = (hmm.AcousticModel.load(name).mixtures for name in ("held.h5", "new/m.h5"))
    assert toy.same_mixtures(held, start, 1e-4)


def test_from_lattices_to_weights_to_the_next_system(folder):
    run(f"recognize true.h5 {TOY} {SEARCH} -o first.h5")
    printed = run(f"recognize true.h5 {TOY} {SEARCH}")[0]
    assert printed == run("decode first.h5 --method map")[0] != ""
    assert printed == run(f"recognize true.h5 {TOY} {SEARCH} --rescore first.h5")[0]
    run("weights --ref data/text first.h5 --share 0.4 -o weights.h5")
    run(f"leverage true.h5 weights.h5 {TOY} --passes 1 -o second.h5")
    speech = hmm.Speech(hmm.FeatureArchive("features.h5"), SPOKEN.speakers)
    data = hmm.align(TRUTH, speech, SPOKEN.transcripts, toy.LEXICON)
    options, weights = hmm.RetrainOptions(passes=1), mbrl.read_weights("weights.h5")
    expected = hmm.retrain(TRUTH, data, options, weights=weights).mixtures
    assert toy.same_mixtures(hmm.AcousticModel.load("second.h5").mixtures, expected)

    run(f"leverage true.h5 weights.h5 {TOY} --criterion mwe --lm lm.arpa --passes 1 -o third.h5")
    assert not toy.same_mixtures(hmm.AcousticModel.load("third.h5").mixtures, TRUTH.mixtures, 1e-4)
    run(f"recognize third.h5 {TOY} {SEARCH} --rescore first.h5 -o third.slf")
    run("combine first.h5 third.slf --method cnc -o both.txt")
    assert error_rate("data/text", "both.txt") < 30

    (folder / "data/text").write_text("s0-000 a a a a a\n")
    assert "s0-000: its words are not" in run(f"leverage true.h5 weights.h5 {TOY} -o x.h5", 1)[1]


@pytest.mark.parametrize(
    "output", ["x.TXT", "x.txt.gz", "x.ctm", "x.jsonl", "x.slf.gz", "lattices"]
)
def test_every_kind_of_output_holds_the_same_best_paths(output, folder):
    write_foreign("few.h5", dict(list(SPOKEN.features.items())[:4]))
    command = f"recognize true.h5 few.h5 --lexicon lexicon.txt {SEARCH} --phone-marks"
    run(f"{command} -o {output}")
    stored = run(f"decode {output} --method map")[0]
    assert sorted(stored.splitlines()) == run(command)[0].splitlines()


def test_align_writes_the_true_times_as_ctm_and_textgrid(folder):
    model = toy.known_model(spread=8, gaussians=1)
    model.save("clear.h5")
    states = [0] * 4 + [1, 2] + [6, 7, 7, 19] + [9, 10, 20, 20] + [0, 1, 2]
    write_foreign("features.h5", {"a/b": model.mixtures.means[states]})
    (folder / "data/utt2spk").unlink()
    (folder / "data/text").write_text('a/b "é"\n', "utf-8")
    (folder / "lexicon.txt").write_text('"é" a b\n', "utf-8")
    run(f"align clear.h5 {TOY} -o words.ctm --phones phones.ctm --textgrids grids")
    assert (folder / "words.ctm").read_text("utf-8") == 'a/b 1 0.060 0.080 "é"\n'
    assert (folder / "phones.ctm").read_text() == "a/b 1 0.060 0.040 a\na/b 1 0.100 0.040 b\n"
    grid = (folder / "grids/a%2Fb.TextGrid").read_text("utf-8")
    # Praat reads only the values, in order.
    assert re.findall(r"= (.*)", grid) == [
        '"ooTextFile"', '"TextGrid"', "0", "0.17", "2",
        '"IntervalTier"', '"words"', "0", "0.17", "3",
        "0.0", "0.06", '""', "0.06", "0.14", '"""é"""', "0.14", "0.17", '""',
        '"IntervalTier"', '"phones"', "0", "0.17", "4",
        "0.0", "0.06", '""', "0.06", "0.1", '"a"', "0.1", "0.14", '"b"', "0.14", "0.17", '""',
    ]  # fmt: skip


def test_words_of_the_lexicon_or_the_lm_alone_are_named(folder):
    Backoff.random([*list(toy.ENTRIES)[:-1], "it’s", "gnu"], 1).read(folder)
    err = run(f"recognize true.h5 {TOY} {SEARCH}")[1]
    assert re.search(r"warning: LM words.*apostrophe \(2\): it’s, gnu", err)
    assert re.search(r"warning: lexicon words.*apostrophe \(1\): it's", err)


@pytest.mark.parametrize(
    "command", ["train {} -o x.h5", "align true.h5 {}", "recognize true.h5 {} --lm lm.arpa -o x.h5"]
)
def test_bad_features_stop_a_command_by_name(command, folder):
    write_foreign("features.h5", SPOKEN.features | {"s1-001": np.full((20, 4), np.nan)})
    assert '"s1-001" has NaN in frame 0' in run(command.format(TOY), 1)[1]
    if "true.h5" in command:
        write_foreign("features.h5", {name: x[:, :3] for name, x in SPOKEN.features.items()})
        assert "3 dimensions, but the model expects 4" in run(command.format(TOY), 1)[1]
    assert not (folder / "x.h5").exists()


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        (f"train {TOY} -o data", 2, "is a folder"),
        (f"train {TOY} -o lm.arpa/m.h5", 2, "can be written"),
        (f"train {TOY} -o features.h5", 2, "overwrite"),
        (f"train {TOY} -o data/utt2spk", 2, "overwrite"),
        (f"train {TOY} --start true.h5 -o true.h5", 2, "overwrite"),
        (f"train {TOY} --start true.h5 --states 9 -o x.h5", 2, "keeps its own"),
        (f"train {TOY} --start true.h5 --criterion mpe -o x.h5", 2, "needs --lm"),
        (f"train {TOY} --criterion mpe -o x.h5", 2, "--start"),
        ("train data --lexicon lexicon.txt -o x.h5", 2, "no audio"),
        ("train features.h5 --lexicon lexicon.txt -o x.h5", 1, "no transcripts"),
        (f"align lexicon.txt {TOY}", 1, "lexicon.txt: cannot be read as HDF5"),
        (f"align absent.h5 {TOY}", 1, "absent.h5: No such file"),
        (f"align true.h5 {TOY} -o data/text", 2, "overwrite"),
        (f"align true.h5 {TOY.replace('data', 'data/wav.scp')} -o data/text", 2, "overwrite"),
        (f"align true.h5 {TOY} -o x.TextGrid", 2, "--textgrids"),
        (f"align true.h5 {TOY} --textgrids lm.arpa", 1, "lm.arpa"),
        (f"recognize true.h5 {TOY} --lm lexicon.txt", 1, "not an ARPA file"),
        (f"recognize true.h5 {TOY} --lm lm.arpa -o x.pdf", 2, "names no format"),
        (f"recognize true.h5 {TOY} --lm lm.arpa --beam 0", 2, "beam must be above 0"),
        (f"recognize true.h5 {TOY} --lm lm.arpa --max-active 9999999999", 2, "max_active"),
        (f"recognize true.h5 {TOY} --lm lm.arpa --rescore data/text", 1, "with times"),
        (f"recognize true.h5 {TOY} --lm lm.arpa --rescore absent.h5", 1, "absent.h5"),
        (f"leverage true.h5 true.h5 {TOY} -o x.h5", 1, "found acoustic model"),
    ],
)
def test_a_mistake_gets_a_message_and_changes_no_file(line, status, message, folder):
    (folder / "data/wav.scp").touch()
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    assert message in run(line, status)[1]
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before
