"""`weights` and `analyze`, and what `combine` and `tune` add for any recogniser's output."""

import json
import random
import shlex
import shutil
from pathlib import Path

import pytest

import decoding
import mbrl
from recipes.cli.main import main
from tests.mbrl.simulated import simulate

EXAMPLES = Path(__file__).parents[2] / "examples/recognisers"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in this process, in an empty folder, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        shown = capsys.readouterr()
        assert stop.value.code == status, shown.err
        return shown.err if status else shown.out

    return command


def write(**files):
    for name, text in files.items():
        Path(name.replace("_", ".")).write_text(text, "utf-8")


@pytest.fixture
def small(run):
    write(
        text="u One two, three.\n",
        a_ctm="u 1 0.02 0.02 one\nu 1 0.04 0.02 to\nu 1 0.06 0.02 three\n",
    )
    return "weights --ref text a.ctm --normalize"


def test_weights_as_json_lines_frames_and_utterances(run, small):
    assert json.loads(run(f"{small} -o w.jsonl --json"))["selected"] == 1
    record = json.loads(Path("w.jsonl").read_text())
    word = record["words"][1]
    assert (record["text"][slice(*word["span"])], word["weight"], word["begin"]) == (
        "two,",
        1,
        0.04,
    )
    assert json.loads(run("info w.jsonl --json"))["kind"] == "word weights"
    write(utt2num_frames="u 9\n")
    run(f"{small} -o w.ark --floor 0.25 --num-frames utt2num.frames")
    frames = "u [ 1.0 1.0 0.25 0.25 1.0 1.0 0.25 0.25 1.0 ]"
    assert Path("w.ark").read_text().split() == frames.split()
    run(f"{small} -o w.txt --level utterances")
    assert Path("w.txt").read_text() == "u 0.3333\n"


def test_the_losses_options(run, small):
    write(lexicon="ONE w ah n\nTHREE th r iy\n")
    run(f"{small} -o w.h5 --vocabulary lexicon --share 0.5")
    weights = mbrl.read_weights("w.h5")
    assert (weights.outside_vocabulary, weights.weights.sum(), weights["u"][1]) == (1, 1, 0)
    assert json.loads(run("info w.h5 --json"))["outside_vocabulary"] == 1
    assert "choose one" in run(f"{small} -o w.h5 --share 0.5 --alpha 0.5", 2)
    assert "overwrite" in run(f"{small} -o text", 2)
    assert "need word times" in run("weights --ref text text -o w.ark", 1)


def test_one_recording_in_three_formats_keeps_the_first_ones_form(run):
    write(
        a_json=json.dumps({"text": " Mr. Gray bought 300 bricks, he sad."}),
        b_srt="1\n00:00:00,000 --> 00:00:03,000\nMISTER GRAY BOUGHT THREE HUNDRED TRICKS HE SAID\n",
        c_txt="talk7 mister grey bought three hundred bricks he said\n",
    )
    assert (
        run("combine a.json b.srt c.txt --keep-form")
        == "talk7 Mr. Gray bought 300 bricks, he said.\n"
    )


def test_segments_join_systems_and_references_by_recording(run):
    write(
        segments="u2 r 5 7\nu1 r 0 2\n",
        text="u1 a b\nu2 c d\n",
        cut_txt="u2 c x\nu1 a b\n",
        whole_ctm="".join(f"r 1 {t} 0.5 {w}\n" for t, w in zip((0, 1, 5, 6), "abcd", strict=True)),
    )
    both = "cut.txt whole.ctm --segments segments --segments none"
    assert run(f"combine {both} --weights 0.4,0.6") == "r a b c d\n"
    rows = json.loads(run(f"analyze --ref text {both} --json"))["rows"]
    assert [row["errors"] for row in rows[:2]] == [1, 0]
    assert json.loads(run("score text cut.txt --segments segments --json"))["wer"] == 25


def test_the_command_that_analyze_recommends_works(run):
    references, systems = simulate(60, seed=1)
    decoding.write_transcripts("text", {k: [w.upper() for w in r] for k, r in references.items()})
    for name, system in zip("ab", systems, strict=True):
        decoding.write_transcripts(
            f"{name}.ctm", {k: decoding.best_path(x) for k, x in system.items()}
        )
    *_, fit, combine = run("analyze --ref text a.ctm b.ctm --normalize").splitlines()
    assert Path("analysis.html").exists()
    assert "the model is used" in run(fit.removeprefix("mbrl") + " --evaluations 6")
    assert json.loads(Path("params.json").read_text())["spelling"] == "normalize:en"
    run(combine.removeprefix("mbrl") + " -o out.jsonl")
    assert json.loads(run("score text out.jsonl --fold --json"))["wer"] < 1
    assert "mbrl tune" in run("combine a.ctm b.ctm -m learned", 2)
    write(params_json=Path("params.json").read_text().replace('"version": 2', '"version": 9'))
    assert "params.json: the model has version 9" in run(combine.removeprefix("mbrl"), 1)


def test_an_utterance_that_most_systems_lack_is_silence_or_skipped_as_asked(run):
    write(a_txt="u one two\nv thank you\n", b_txt="u one two\n", c_txt="u one two\n")
    assert run("combine a.txt b.txt c.txt --missing skip") == "u one two\nv thank you\n"
    assert run("combine a.txt b.txt c.txt --missing silence").split() == ["u", "one", "two", "v"]
    assert "expected silence or skip" in run("combine a.txt b.txt --missing vote", 2)


def two_that_differ(seed, right, wrong):
    """Each system is wrong once in a sentence, with words that no other sentence has."""
    chance, files = random.Random(seed), {"text": "", "a_txt": "", "b_txt": ""}
    for number in range(60):
        said = [f"{right}{seed}x{number}x{k}" for k in range(6)]
        files["text"] += f"s{number % 6}-{number} {' '.join(said)}\n"
        for name, place in zip(("a_txt", "b_txt"), chance.sample([1, 4], 2), strict=True):
            heard = [w.replace(right, wrong) if k == place else w for k, w in enumerate(said)]
            files[name] += f"s{number % 6}-{number} {' '.join(heard)}\n"
    write(**files)
    return {word for line in files["text"].splitlines() for word in line.split()[1:]}


def test_a_context_lm_settles_what_nothing_else_can(run):
    words = sorted(two_that_differ(1, "p", "q") | two_that_differ(0, "p", "q"))
    entries = [f"-2 {w}" for w in words] + [f"-7 {w.replace('p', 'q')}" for w in words]
    head = ["\\data\\", f"ngram 1={len(entries) + 2}", "", "\\1-grams:", "-99 <s>", "-1 </s>"]
    write(lm_arpa="\n".join([*head, *entries, "", "\\end\\", ""]))
    run("tune --ref text a.txt b.txt --context-lm lm.arpa --evaluations 6 -o p.json")
    two_that_differ(1, "p", "q")
    run("combine a.txt b.txt --params p.json --context-lm lm.arpa -o out.txt")
    assert json.loads(run("score text out.txt --json"))["errors"] < 6  # each system has 60
    assert "--context-lm" in run("combine a.txt b.txt --params p.json", 2)


def test_a_word_that_a_system_cannot_say_is_no_vote_against_it(run):
    def make(seed):
        """The second is right wherever it can be, and half of the last words are beyond it."""
        chance, files = random.Random(seed), {"text": "", "a_txt": "", "b_txt": ""}
        for number in range(80):
            one, other = (f"w{seed}x{number}x{k}" for k in range(2))
            beyond = chance.random() < 0.5
            ends = (one, one, other) if beyond else (other, one, other)
            known.extend([other] if beyond else [one, other])
            for name, end in zip(files, ends, strict=True):
                files[name] += f"s{number % 6}-{number} it is called {end} here\n"
        write(**files)

    known = ["it", "is", "called", "here"]
    make(1), make(0)
    write(words_txt="\n".join(known))
    run("tune --ref text a.txt b.txt --vocabulary none --vocabulary words.txt -o p.json")
    make(1)
    run("combine a.txt b.txt --params p.json -o out.txt")
    assert json.loads(run("score text out.txt --json"))["errors"] < 5  # each system has about 40


def test_analyze_gives_the_error_rate_that_combine_does(run):
    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)
    files = "whisper wav2vec2.h5 pocketsphinx.ctm --normalize"
    run(f"combine {files} --method cnc -o best.txt")
    wer = json.loads(run("score text best.txt --normalize --json"))["wer"]
    assert f"{wer:.2f}%  WER of the combination" in run(f"analyze --ref text {files}")


def test_real_output_of_three_recognisers(run):
    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)
    # The search over wav2vec2's matrices must find what the pipeline's own decoding found.
    assert json.loads(run("score wav2vec2 wav2vec2.h5 --json"))["wer"] < 5
    assert json.loads(run("info wav2vec2.h5 --json"))["utterances"] == 12
    assert "no system is one" in run(f"decode whisper --lm {arpa()}", 2)
    run("tune --ref text whisper --normalize -m map --calibrate -o p.json")
    raw, calibrated = (
        json.loads(run(f"decode whisper --json {how}").splitlines()[0])
        for how in ("--normalize", "--params p.json")
    )
    assert raw["words"] == calibrated["words"]
    assert raw["confidences"] != calibrated["confidences"]


def arpa():
    write(lm_arpa="\\data\\\nngram 1=2\n\n\\1-grams:\n-1 <s>\n-1 </s>\n\n\\end\\\n")
    return "lm.arpa"
