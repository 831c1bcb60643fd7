"""`auto` and the ensemble that it leaves: from a corpus to the transcript of a new file."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import kaldialign
import numpy as np
import pytest
import soundfile

import decoding
import hmm
import mbrl
import recipes
from decoding import DataError, UsageError
from recipes.cli.main import main
from tests.recipes.experiment.runs import checked_results, read_lines

OPTIONS = mbrl.AutoOptions(folds=2, systems=2)


@pytest.fixture(scope="module")
def run(tiny, tmp_path_factory):
    root = tmp_path_factory.mktemp("auto")
    (root / "folds.toml").write_text('extends = "auto"\nauto = { folds = 2, systems = 2 }')
    recipes.run_recipe(root / "folds.toml", root / "out", corpus=tiny.corpus)
    return root / "out"


@pytest.fixture(scope="module")
def ensemble(run):
    return mbrl.Ensemble.load(run / "ensemble")


@pytest.fixture
def moved(run, tmp_path):
    return shutil.copytree(run / "ensemble", tmp_path / "elsewhere")


@pytest.fixture
def command(capsys):
    def call(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        shown = capsys.readouterr()
        assert stop.value.code == status, shown.err
        return shown

    return call


def roles(run, part):
    rows = json.loads((run / "results.json").read_text())["rows"]
    found = [(row["role"], row) for row in rows if row["set"] == part and "role" in row]
    assert sorted(role for role, _ in found) == ["control", "ensemble", "first"]
    return dict(found)


def test_the_ensemble_is_on_dev_no_worse_than_its_first_system_or_its_control(tiny, run):
    checked_results(run, tiny.corpus)
    dev = roles(run, "dev")
    assert dev["ensemble"]["errors"] <= min(dev["first"]["errors"], dev["control"]["errors"])
    assert dev["ensemble"]["systems"] == roles(run, "test")["ensemble"]["systems"]


def test_transcribe_gives_the_runs_own_transcript_from_any_place(tiny, run, moved, command):
    shown = command("transcribe", moved, tiny.corpus / "test").out
    found = {key: words for key, *words in map(str.split, shown.splitlines())}
    assert found == read_lines(run / roles(run, "test")["ensemble"]["hypothesis"])
    for path in moved.rglob("*.*"):
        assert str(run.parent).encode() not in path.read_bytes()


def test_the_loop_without_a_store_gives_the_commands_ensemble(tiny, run, tmp_path):
    corpus = recipes.read_corpus(tiny.corpus)
    language = hmm.read_lexicon(corpus.lexicon), hmm.read_arpa(corpus.lm)
    mbrl.build_ensemble(corpus.train, corpus.dev, *language, OPTIONS).save(tmp_path / "own")
    own, stored = (
        json.loads((folder / "ensemble.json").read_text())
        for folder in (tmp_path / "own", run / "ensemble")
    )
    assert (own["files"], own["systems"]) == (stored["files"], stored["systems"])


def test_a_fold_is_trained_as_the_whole_was_and_has_not_heard_its_speakers(tiny, run):
    from hmm.alignment.alignment import load_alignments

    speakers = recipes.read_subset(tiny.corpus / "train").speakers
    whole = hmm.AcousticModel.load(run / "models/S0.h5")
    heard = []
    for fold in ("fold-1-of-2", "fold-2-of-2"):
        aligned = load_alignments(run / f"alignments/S0.{fold}.h5", len(whole.phones))
        heard.append({speakers[name] for name in aligned})
        model = hmm.AcousticModel.load(run / f"models/S0.{fold}.h5")
        assert model.unadapted and not np.allclose(
            model.front_end.transform, whole.front_end.transform
        )
    assert not heard[0] & heard[1] and heard[0] | heard[1] == set(speakers.values())

    # Its errors on the training speech are then as many as on new speech.
    references = read_lines(tiny.corpus / "train/text")
    lattices = decoding.read_system(run / "lattices/train/S0.unigram.2-folds.h5")
    held_out = decoding.total_errors(references, decoding.decode_systems([lattices], "map"))
    assert held_out.wer > roles(run, "dev")["first"]["wer"]


def test_the_control_never_reads_the_errors(tiny, run, tmp_path, monkeypatch, no_report):
    def shuffled(self, scored):
        return mbrl.random_control(mbrl.power_loss(scored, floor=0.01))

    out = shutil.copytree(run, tmp_path / "out")
    for path in (*out.glob("weights/*.h5"), *out.glob("models/S?[cp].*")):
        if not path.name.startswith("S0p"):
            path.unlink()
    monkeypatch.setattr(mbrl.Loss, "__call__", shuffled)
    recipes.run_recipe(run.parent / "folds.toml", out, corpus=tiny.corpus)
    control, leveraged = (
        (out / name).read_bytes() == (run / name).read_bytes()
        for name in ("models/S1p.1.h5", "models/S1c.1.h5")
    )
    assert control and not leveraged


@pytest.fixture(scope="module")
def joined(tiny, tmp_path_factory):
    """One voice's sentences with faint noise between them: the file, and each one's times."""
    subset, parts, spans = recipes.read_subset(tiny.corpus / "train"), [], {}
    for name in sorted(subset.recordings):
        if subset.speakers[name] == "m1":
            pause = 0.004 * np.random.default_rng(0).standard_normal(25 * 16000)
            parts += [pause, soundfile.read(subset.recordings[name].path)[0]]
            end = sum(map(len, parts)) / 16000
            spans[end - len(parts[-1]) / 16000, end] = subset.transcripts[name]
    path = tmp_path_factory.mktemp("long") / "a long one.flac"
    soundfile.write(path, np.concatenate(parts), 16000)
    return path, spans


def test_a_long_recording_gets_its_words_at_their_times(ensemble, joined):
    path, spans = joined
    [(name, found)] = ensemble.transcribe(path).items()
    assert name == "a_long_one" and len(spans) > 1
    middles = [(begin + end) / 2 for begin, end in found.times]
    assert middles == sorted(middles)
    assert all(any(a - 0.3 < middle < b + 0.3 for a, b in spans) for middle in middles)
    said = [word for words in spans.values() for word in words]
    assert kaldialign.edit_distance(said, list(found.words))["total"] < len(said) / 2
    assert all(0 < sure < 1 for sure in found.confidences)


@pytest.mark.parametrize("suffix", ["ctm", "jsonl", "srt", "vtt"])
def test_each_format_holds_the_same_words(run, ensemble, joined, command, tmp_path, suffix):
    output = tmp_path / f"a_long_one.{suffix}"
    command("transcribe", run / "ensemble", joined[0], "-o", output)
    expected = ensemble.transcribe(joined[0])["a_long_one"].words
    assert list(decoding.read_transcripts(output).values()) == [expected]


def test_silence_has_no_words_and_a_bad_recording_is_skipped(tiny, run, command, tmp_path):
    good = min(tiny.corpus.glob("test/audio/*"))
    (folder := tmp_path / "audio").mkdir()
    soundfile.write(folder / "zeros.wav", np.zeros(48000), 16000)
    soundfile.write(folder / "hiss.wav", np.random.default_rng(0).normal(0, 0.02, 88200), 44100)
    (folder / "bad.wav").write_text("no audio")
    shown = command("transcribe", run / "ensemble", folder, good, tmp_path / "gone.wav")
    found = {key: words for key, *words in map(str.split, shown.out.splitlines())}
    assert found.keys() == {"zeros", "hiss", good.stem}
    assert found[good.stem] and not found["zeros"] and not found["hiss"]
    assert "bad.wav" in shown.err and "gone.wav" in shown.err
    assert "bad.wav" in command("transcribe", run / "ensemble", folder / "bad.wav", status=1).err
    for arguments in (("-o", tmp_path / "x.srt"), ("-o", tmp_path / "x.h5"), ("-o", good)):
        command("transcribe", run / "ensemble", folder, good, *arguments, status=2)


def test_many_batches_lose_nothing(tiny, ensemble, monkeypatch):
    subset = recipes.read_subset(tiny.corpus / "test")
    whole = ensemble.transcribe(subset)
    monkeypatch.setattr("mbrl.ensemble.batches._BATCH", 1)
    assert ensemble.transcribe(subset) == whole
    monkeypatch.setattr("mbrl.ensemble.batches._LONGEST_SPEAKER", 12)
    monkeypatch.setattr("mbrl.ensemble.batches._SHORTEST_PART", 3)
    parts = ensemble.transcribe(subset, adapt="all")
    assert parts.keys() == whole.keys() and all(own.words for own in parts.values())


def test_every_damaged_or_missing_file_is_named(moved):
    for path in sorted(path for path in moved.rglob("*") if path.is_file()):
        content = path.read_bytes()
        place = content.index(b'"lm_scale": ') + 12 if path.name == "ensemble.json" else -9
        flipped = content[:place] + bytes([content[place] ^ 2]) + content[place + 1 :]
        for damaged in (flipped, content[: len(content) // 2], None):
            path.write_bytes(damaged) if damaged else path.unlink()
            with pytest.raises(DataError) as caught:
                mbrl.Ensemble.load(moved)
            assert str(caught.value).startswith(str(path))
        path.write_bytes(content)


def test_a_newer_ensemble_and_a_runs_folder_are_told_apart(run, moved):
    manifest = moved / "ensemble.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    with pytest.raises(DataError, match=r"ensemble\.json: format version 99"):
        mbrl.Ensemble.load(moved)
    with pytest.raises(DataError, match="did you mean"):
        mbrl.Ensemble.load(run)


def test_saving_replaces_an_ensemble_but_no_other_file(ensemble, moved):
    ensemble.save(moved)
    (moved / "notes.txt").write_text("mine")
    with pytest.raises(UsageError, match="not an ensemble's"):
        ensemble.save(moved)
    assert [path.name for path in moved.parent.iterdir()] == ["elsewhere"]
    with pytest.raises(UsageError, match="among the systems"):
        replace(ensemble, combiner=replace(ensemble.combiner, names=("other",)))


class Oracle:
    """A system that is no GMM: it knows each transcript, but for its last word."""

    features, needs, vocabulary = {}, (), None

    def __init__(self, corpus):
        self.said = {n: w for own in corpus.subsets.values() for n, w in own.transcripts.items()}

    def recognize(self, speech, earlier):
        return (
            (n, decoding.Lattice.from_words((*self.said[n][:-1], "?"))) for n in speech.speakers
        )


def test_any_system_can_stand_first(tiny):
    corpus = recipes.read_corpus(tiny.corpus)
    language = hmm.read_lexicon(corpus.lexicon), hmm.read_arpa(corpus.lm)
    options = mbrl.AutoOptions(criterion="ml", folds=1, control=False)
    built = mbrl.build_ensemble(corpus.train, corpus.dev, *language, options, first=Oracle(corpus))
    assert built.combiner.names[0] == "first"
    errors = decoding.total_errors(corpus.dev.transcripts, built.transcribe(corpus.dev)).errors
    assert errors <= len(corpus.dev.transcripts)


def test_a_stored_ensemble_of_version_1_transcribes(tiny):
    stored = mbrl.Ensemble.load(Path(__file__).parents[2] / "stored" / "ensemble-v1")
    subset = recipes.read_subset(tiny.corpus / "test")
    assert decoding.total_errors(subset.transcripts, stored.transcribe(subset)).wer < 70


def test_the_version_changes_with_the_code(command, tmp_path, monkeypatch):
    import recipes.release as module

    assert command("--version").out == f"mbrl {module.release()}\n"
    (tmp_path / "sample").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(module, "_PACKAGES", ("sample",))
    seen = set()
    for code in ("EMPHASIS = 0.97\n", "EMPHASIS = 0.00\n"):
        (tmp_path / "sample/__init__.py").write_text(code)
        seen.add(module.release.__wrapped__())
    assert len(seen) == 2
