"""`mbrl lexicon`, `mbrl lm` and `mbrl add-words`."""

import json
import math
from pathlib import Path

import pytest

import decoding
import hmm
import mbrl
from decoding.systems.settings import Settings
from mbrl.ensemble.text_form import TextForm
from mbrl.systems.gmm import GmmSystem
from recipes.cli.main import main
from tests.hmm import toy
from tests.hmm.language.damage import VARIANTS
from tests.hmm.language.histories import as_backoff, assert_sums_to_one

TEXT = "The café is shut.\nMr. Lee paid $2, and the café opened!\n"
WORDS = {*"the café is shut mister lee paid two dollars and opened".split()}  # noqa: SIM905
MARKS = {"<s>", "</s>", "<unk>"}


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("text.txt", TEXT)

    def call(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        shown = capsys.readouterr()
        assert (stop.value.code or 0) == status, shown.err
        return shown.err if status else shown.out

    return call


def write(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)


def test_a_lexicon_and_a_model_of_one_text_have_the_same_words(run):
    assert "shut\tSH AH T\n" in run("lexicon text.txt")
    run("lexicon text.txt -o lexicon.txt")
    run("lm text.txt -o lm.arpa")
    lm = hmm.read_arpa("lm.arpa")
    assert set(hmm.read_lexicon("lexicon.txt")) == set(lm.vocabulary) - MARKS == WORDS
    assert ("<s>", "the", "café") in as_backoff(lm)
    assert run("lexicon --lm lm.arpa") == Path("lexicon.txt").read_text("utf-8")
    assert "café\tc a f é\n" in run("lexicon text.txt --letters")


@pytest.mark.parametrize(
    "content",
    [
        *(change(TEXT) for change in VARIANTS.values()),
        "".join(f"spk1-00{n} {line}\n" for n, line in enumerate(TEXT.splitlines())),
        "".join(f"<s> {line} </s> (an{n})\n" for n, line in enumerate(TEXT.splitlines())),
    ],
)
def test_text_is_read_however_it_was_saved(content, run):
    write("other", content)
    run("lm text.txt -o lm.arpa")
    run("lm other -o other.arpa")
    assert Path("other.arpa").read_bytes() == Path("lm.arpa").read_bytes()


def test_numbers_that_open_sentences_are_not_ids(run):
    write("years.txt", "1984 was the year.\n20 of them came.\n")
    assert "twenty\t" in run("lexicon years.txt")
    assert "twenty\t" not in run("lexicon years.txt --ids")


def test_what_is_given_keeps_its_case_and_its_phones(run):
    given = hmm.make_lexicon(["THE", "MR", "SHUT", "LEE", "DAY", "PIZZA", "CUCKOO", "FAN"], "en")
    hmm.write_lexicon("given.txt", given)
    run("lexicon text.txt --lexicon given.txt -o whole.txt")
    whole = hmm.read_lexicon("whole.txt")
    assert set(whole) == {w.upper() for w in WORDS - {"mister"}} | set(given)
    assert (whole["PAID"], whole.phones) == ((("P", "EY", "D"),), given.phones)
    run("lm text.txt --vocabulary given.txt -o lm.arpa")
    lm = hmm.read_arpa("lm.arpa")
    assert set(lm.vocabulary) - MARKS == set(given)
    assert ("MR", "LEE", "<unk>") in as_backoff(lm)


def test_mixing_takes_its_weights_from_dev_which_stays_out(run):
    write("dev.txt", "Go on, go on.\nThe zebra is here.\n")
    write("more.txt", "the zebra is here\n")
    hmm.write_arpa("given.arpa", hmm.estimate_lm([["GO", "ON", "GO", "ON"]] * 9, 2))
    facts = json.loads(run("lm text.txt more.txt --mix given.arpa --dev dev.txt -o lm.arpa --json"))
    lm = hmm.read_arpa("lm.arpa")
    assert set(lm.vocabulary) - MARKS == {word.upper() for word in WORDS} | {"GO", "ON"}
    assert (facts["lines_left_out"], facts["unknown"], facts["words"]) == (1, 2, 8)
    assert facts["weights"][1] > facts["weights"][0]
    assert_sums_to_one(lm, 1e-5)
    write("known.txt", "GO ON\n")
    alone = json.loads(run("lm --mix lm.arpa --dev known.txt --json"))
    assert alone["perplexity"] == pytest.approx(math.exp(-lm.score(["GO", "ON"]) / 3), abs=0.01)
    pruned = json.loads(run("lm --mix lm.arpa --max-ngrams 3 -o small.arpa --json"))
    assert 0 < sum(pruned["ngrams"][1:]) <= 3


def test_mandarin_is_modelled_by_characters(run):
    write("zh.txt", "我在银行付了25元。\n")
    run("lm zh.txt --language zh -o lm.arpa")
    assert ("二", "十", "五", "元") in as_backoff(hmm.read_arpa("lm.arpa"))


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("lm text.txt", 2, "--output"),
        ("lm text.txt -o text.txt", 2, "would overwrite an input"),
        ("lm text.txt --mix text.txt -o out", 2, "needs --dev, or --weights"),
        ("lm text.txt --mix text.txt --weights 1,0 -o out", 2, "2 numbers above 0"),
        ("lm empty.txt -o out", 1, "empty.txt: there are no words"),
        ("lm absent.txt -o out", 1, "absent.txt"),
        ("lexicon text.txt --language English -o out", 2, "not a language code"),
        ("lexicon -o out", 2, "give the text"),
        ("add-words . text.txt -o out", 2, "is a file, not a word"),
    ],
)
def test_mistakes_are_named_and_write_nothing(line, status, message, run):
    write("empty.txt", "\n")
    assert message in run(line, status)
    assert not Path("out").exists()


def test_align_looks_up_cased_and_punctuated_words(run):
    model = toy.known_model(spread=2.5, gaussians=1)
    spoken = toy.sample(model, 6, speakers=1)
    model.save("model.h5")
    spoken.speech(Path())
    write("words.txt", toy.LEXICON_TEXT)
    shown = []
    for folder, written in ("plain", " ".join), ("cased", lambda w: f"“{', '.join(w).title()}!”"):
        Path(folder).mkdir()
        write(
            f"{folder}/text", "".join(f"{n} {written(w)}\n" for n, w in spoken.transcripts.items())
        )
        shown.append(run(f"align model.h5 {folder} --features features.h5 --lexicon words.txt"))
    assert shown[0] == shown[1]
    assert [line.split()[4] for line in shown[1].splitlines()] == [
        word for words in spoken.transcripts.values() for word in words
    ]


def test_an_ensemble_recognises_a_word_once_it_is_added(run):
    model = toy.known_model(spread=2.5, gaussians=1)
    spoken = toy.sample(model, 12, speakers=1)
    speech = spoken.speech(Path())
    lexicon = hmm.Lexicon({word: own for word, own in toy.LEXICON.items() if word != "abd"})
    lm, search = hmm.estimate_lm([list(lexicon)], 1), hmm.SearchOptions(lm_scale=3, word_penalty=-8)
    systems = {name: GmmSystem(model, lexicon, lm, search=search) for name in ("A", "B")}
    combiner = Settings("cnc", (0.5, 0.5), ({}, {}), ("A", "B"))
    mbrl.Ensemble(systems, combiner, TextForm("none", "word", "normalize:none")).save("old")

    def heard(folder):
        system = mbrl.Ensemble.load(folder).systems["B"]
        recognizer = hmm.Recognizer(system.model, system.lexicon, system.lm, search)
        found = dict(recognizer.recognize(speech))
        return {name for name, own in found.items() if "abd" in decoding.best_path(own).words}

    write("new.txt", "ABD a b d\n")
    assert run("add-words old --lexicon new.txt -o new") == "abd\ta b d\n"
    assert heard("old") == set()
    assert (
        heard("new")
        == {name for name, words in spoken.transcripts.items() if "abd" in words}
        != set()
    )
    assert sorted(path.name for path in Path("new").glob("l*")) == ["lexicon.txt", "lm.arpa.gz"]
    assert run("add-words new Ab, ABB! -o new").startswith("abb\ta b")
    write("new.txt", "zed z e d\n")
    assert "phones that the system lacks: e, z" in run("add-words new --lexicon new.txt -o new", 1)


def test_a_learned_combiner_is_told_which_systems_can_say_the_new_words():
    lexicon = hmm.Lexicon({"a": [["a"]], "bad": [["b", "a", "d"]]})
    system = GmmSystem(toy.known_model(), lexicon, hmm.estimate_lm([list(lexicon)], 1))
    model = {"evidence": {"vocabularies": [None, "a bad"]}}
    combiner = Settings("learned", (0.5, 0.5), ({}, {}), ("A", "B"), parameters={"model": model})
    wider = mbrl.Ensemble({"A": system, "B": system}, combiner).add_words(["Dab"])
    assert wider.combiner.parameters["model"]["evidence"]["vocabularies"] == [None, "a bad dab"]
    assert model["evidence"]["vocabularies"] == [None, "a bad"]
