"""The whole path from audio and text, with the real whisper-tiny and with stored output."""

import json
import shutil
from pathlib import Path

import pytest
import soundfile

import decoding
import mbrl
from decoding.text.hypothesis import Hypothesis
from recipes.experiment.run import run_recipe
from tests.recipes.experiment.names import NAMES, write_corpus

pytest.importorskip("transformers", reason="needs the extra neural")
pytest.importorskip("espeakng_loader")

RECIPE = '[auto]\ncriterion = "ml"\n[corpus]\ncommon_words = false\nshared_sentences = true\n'


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    write_corpus((root := tmp_path_factory.mktemp("first")) / "corpus")
    (root / "recipe.toml").write_text(RECIPE)
    return root


def run(root, out, **options):
    return run_recipe(root / "recipe.toml", root / out, corpus=root / "corpus", **options)


@pytest.fixture(scope="module")
def results(root):
    return run(root, "out", first="openai/whisper-tiny")


def test_the_ensemble_mends_what_whisper_cannot_spell(root, results):
    found = results["first"]
    assert found["ensemble"]["errors"] < found["first"]["errors"] / 2
    assert {word for word, _ in found["mended"]} >= {name.lower() for name in NAMES}
    dev = {r["role"]: r["errors"] for r in results["rows"] if r["set"] == "dev" and "role" in r}
    assert dev["ensemble"] <= min(dev["first"], dev["control"])
    assert "your recogniser, openai/whisper-tiny" in (root / "out/report.html").read_text()
    stored = json.loads((root / "out/ensemble/ensemble.json").read_text())["systems"][0]
    assert (stored["model"], len(stored["revision"])) == ("openai/whisper-tiny", 40)


def test_a_moved_ensemble_writes_what_the_run_scored_with_times(root, results):
    ensemble = mbrl.Ensemble.load(shutil.copytree(root / "out/ensemble", root / "moved"))
    found = ensemble.transcribe(sorted((root / "corpus/test").glob("*.wav")))
    scored = decoding.read_transcripts(root / "out" / results["first"]["ensemble"]["hypothesis"])
    assert {name: own.words for name, own in found.items()} == scored
    for name, own in found.items():
        assert own.words[0].istitle()
        seconds = soundfile.info(root / f"corpus/test/{name}.wav").duration
        assert own.times[0][0] == pytest.approx(0.2, abs=0.15)  # the silence before it
        assert seconds - 0.8 < own.times[-1][1] <= seconds


@pytest.fixture(scope="module")
def behind_a_service(root):
    """The service knows the training speech, and elsewhere mishears every verb."""
    (root / "service").mkdir()
    for role in ("train", "dev", "test"):
        text = (root / f"corpus/{role}/text").read_text()
        if role != "train":
            text = text.replace("likes", "lights").replace("paints", "pains")
        (root / f"service/{role}.txt").write_text(text)
    return run(root, "behind", first=root / "service", control=False)


def test_stored_output_is_mended_and_keeps_its_form(root, behind_a_service, mbrl_command):
    assert behind_a_service["auto"]["first_wer"] == {"train": 0, "dev": 25}
    assert behind_a_service["first"]["ensemble"]["wer"] < 25
    arguments = "transcribe", root / "behind/ensemble", root / "corpus/test"
    assert "--first" in mbrl_command(*arguments, status=2).stderr
    written = mbrl_command(*arguments, "--first", root / "service/test.txt").stdout
    assert written == (root / "behind/hyp/test/ensemble.written.txt").read_text()
    assert written.count(".\n") == 6


def test_a_new_name_is_kept_where_it_was_said_and_only_there(root, behind_a_service):
    ensemble = mbrl.Ensemble.load(root / "behind/ensemble")
    assert "zorbeck" not in ensemble.systems["S0"].vocabulary
    texts = decoding.read_transcripts(root / "corpus/test/text")
    claimed = {name: Hypothesis(("Zorbeck", *texts[name][1:])) for name in ("test0", "test2")}
    found = ensemble.transcribe([root / f"corpus/test/{n}.wav" for n in claimed], first=claimed)
    assert [own.words[0] for own in found.values()] == ["Zorbeck", "Vashti"]


def test_text_over_silence_is_dropped(root, behind_a_service):
    ensemble = mbrl.Ensemble.load(root / "behind/ensemble")
    words = tuple(decoding.read_transcripts(root / "corpus/test/text")["test0"])
    invented = {"test0": Hypothesis((*words, "Thanks", "for", "watching!"))}
    found = ensemble.transcribe(root / "corpus/test/test0.wav", first=invented)["test0"]
    assert len(found.words) == len(words)


def test_a_first_system_that_stands_alone_is_unchanged_and_gets_word_times(root):
    (root / "perfect").write_text("".join(p.read_text() for p in root.glob("corpus/*/text")))
    results = run(root, "alone", first=root / "perfect", control=False)
    assert results["ensemble"]["systems"] == ["perfect"]
    ensemble = mbrl.Ensemble.load(root / "alone/ensemble")
    found = ensemble.transcribe(root / "corpus/test/test1.wav", first=root / "perfect")["test1"]
    assert found.words == decoding.read_transcripts(root / "perfect")["test1"]
    assert found.times[0][0] == pytest.approx(0.2, abs=0.15)


def test_an_encoder_alone_gives_an_ensemble_of_our_own_systems(root):
    results = run(root, "encoded", encoder="openai/whisper-tiny", control=False)
    ensemble = mbrl.Ensemble.load(root / "encoded/ensemble")
    assert [spec.kind for spec in ensemble.features.values()] == ["encoder"]
    row = next(r for r in results["rows"] if (r.get("role"), r["set"]) == ("ensemble", "test"))
    assert row["wer"] < 25


def test_a_stored_ensemble_of_version_1_still_mends_a_services_words(root):
    stored = mbrl.Ensemble.load(Path(__file__).parents[2] / "stored" / "ensemble-v1-behind")
    said = decoding.read_transcripts(root / "corpus/test/text")
    heard = {name: Hypothesis((words[0], "pains", *words[2:])) for name, words in said.items()}
    found = stored.transcribe(sorted(root.glob("corpus/test/*.wav")), first=heard)
    assert sum(found[name].words == words for name, words in said.items()) >= 4
