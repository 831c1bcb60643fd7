"""What a run leaves, checked with another scorer."""

import shlex

import h5py
import pytest

import recipes
from hmm import FeatureArchive
from mbrl.building.training import Trainer
from tests.recipes.experiment.runs import (
    SETTINGS,
    TINY,
    Command,
    checked_results,
    outcome,
    read_lines,
)

ENSEMBLE = """
[ensemble]
first = "A"
starts = ["B"]
candidates = [
    { criterion = "ml", retrain = { smoothing = 20 } },
    { criterion = "ml", loss = { rule = "soft", floor = 0.2 } },
]
"""


def test_a_run_reports_each_system_and_combination_on_both_sets(tiny):
    results = checked_results(tiny.out, tiny.corpus)
    lines = [(["A"], "cn"), (["B"], "cn"), (["Ac"], "cn")]
    lines += [(["A", "Ac"], method) for method in ("cnc", "ibr", "ideal")]
    assert [(r["systems"], r["method"], r["set"]) for r in results["rows"]] == [
        (*line, part) for line in lines for part in ("dev", "test")
    ]
    assert results["seconds"]["features"] > 0
    assert 0 < results["selection"]["share"] < 1
    assert all(0 < row["wer"] < 75 for row in results["rows"])
    assert f"{results['rows'][1]['wer']:.2f}" in (tiny.out / "report.html").read_text()


def test_two_workers_leave_the_same_bytes_as_one(tiny, tmp_path):
    said = Command(*tiny.arguments(tmp_path), "--jobs", 2).finish()
    assert outcome(tmp_path) == outcome(tiny.out)
    assert "\x1b" not in said  # bars are for terminals


def test_an_ensemble_has_a_control_and_never_loses_on_dev(tiny, finished, tmp_path):
    (recipe := tmp_path / "rounds.toml").write_text(TINY + ENSEMBLE)
    recipes.run_recipe(recipe, finished, corpus=tiny.corpus)
    results = checked_results(finished, tiny.corpus)
    roles = [row for row in results["rows"] if "role" in row]
    assert sorted((row["role"], row["set"]) for row in roles) == [
        (role, part) for role in ("control", "ensemble", "first") for part in ("dev", "test")
    ]
    dev = {row["role"]: row for row in roles if row["set"] == "dev"}
    first = next(r for r in results["rows"] if (r["systems"], r["set"]) == (["A"], "dev"))
    kept = [entry["system"] for entry in results["rounds"] if entry["kept"]]
    assert dev["ensemble"]["systems"] == ["A", *kept]
    assert dev["control"]["errors"] <= first["errors"]
    assert {path.stem for path in finished.glob("models/B?.?.h5")} == {
        "Bc.1",
        "Bc.2",
        "Bp.1",
        "Bp.2",
    }
    assert dev["ensemble"]["errors"] <= first["errors"] - len(kept)


def test_a_system_is_repelled_from_the_first_ones_words_and_its_control_from_its_own(
    tiny, finished, tmp_path, monkeypatch, no_report
):
    sources, repelled = {}, Trainer.repelled

    def spy(self, system, *judge):
        sources[system.name] = [done.path.name.split(".")[0] for done in system.repelled_from]
        return repelled(self, system, *judge)

    monkeypatch.setattr(Trainer, "repelled", spy)
    candidate = '{ regrow = true, use = ["structure"], repulsion = [0.3, 0.6] }'
    (recipe := tmp_path / "repel.toml").write_text(
        f'{TINY}[ensemble]\nfirst = "A"\nstarts = ["B"]\ncandidates = [{candidate}]'
    )
    systems = recipes.run_recipe(recipe, finished, corpus=tiny.corpus)["systems"]
    assert sources == {"Bc.1": ["A"], "Bp.1": ["Bp"]}
    for facts in (systems["Bc"], systems["Bp"]):
        errors = facts["dev_errors_by_repulsion"]
        assert facts["repulsion"] == (0, 0.3, 0.6)[errors.index(min(errors))]


def test_the_learned_combiner_is_fitted_on_dev_alone(tiny, finished, tmp_path, mbrl_command):
    (recipe := tmp_path / "learned.toml").write_text(TINY + ENSEMBLE + 'method = "learned"')
    recipe.write_text(recipe.read_text().replace('"ibr", "ideal"]', '"learned"]'))
    recipes.run_recipe(recipe, finished, corpus=tiny.corpus)
    rows = checked_results(finished, tiny.corpus)["rows"]
    pair = {(r["method"], r["set"]): r for r in rows if r["systems"] == ["A", "Ac"]}
    assert pair["learned", "dev"]["errors"] <= pair["cnc", "dev"]["errors"]
    ensemble = next(r for r in rows if (r.get("role"), r["set"]) == ("ensemble", "dev"))
    assert ensemble["method"] == ("learned" if len(ensemble["systems"]) > 1 else "cn")
    assert ensemble["errors"] <= rows[0]["errors"]

    # The stored file gives the test row again, with no reference in sight.
    lattices = [finished / f"lattices/test/{name}.h5" for name in ("A", "Ac")]
    params, again = finished / pair["learned", "dev"]["params"], tmp_path / "again.txt"
    mbrl_command("combine", *lattices, "--params", params, "-o", again)
    assert read_lines(again) == read_lines(finished / pair["learned", "test"]["hypothesis"])


def test_a_recipe_with_its_own_archives_needs_no_audio(tiny, tmp_path, no_report):
    for part in ("train", "dev", "test"):
        (tmp_path / part).mkdir()
        for table in ("text", "utt2spk"):
            (tmp_path / part / table).write_bytes((tiny.corpus / part / table).read_bytes())
        with h5py.File(tmp_path / f"{part}.h5", "w") as file:
            file.update(FeatureArchive(tiny.out / f"features/{part}.mfcc.h5"))
    (recipe := tmp_path / "own.toml").write_text(f"""
        features.mine = {{ train = "train.h5", dev = "dev.h5", test = "test.h5" }}
        systems.A = {{ features = "mine", front_end = "deltas" }}
        {SETTINGS}
        [corpus]
        train = "train"
        dev = "dev"
        test = "test"
        lexicon = '{tiny.corpus / "lexicon.txt"}'
        lm = '{tiny.corpus / "lm.arpa"}'
    """)
    recipes.run_recipe(recipe, tmp_path / "out")
    # They are the same numbers as our own features, so they give the same system.
    assert checked_results(tmp_path / "out", tmp_path)["rows"] == outcome(tiny.out)[1]["rows"][:2]

    before = (tmp_path / "out/lattices/test/A.h5").read_bytes()
    with h5py.File(tmp_path / "new.h5", "w") as file:
        file.update({n: 0.9 * x for n, x in FeatureArchive(tmp_path / "test.h5").items()})
    (tmp_path / "new.h5").replace(tmp_path / "test.h5")
    recipes.run_recipe(recipe, tmp_path / "out")
    assert (tmp_path / "out/lattices/test/A.h5").read_bytes() != before


@pytest.mark.demo
def test_the_demo_opens_with_its_gain_and_ends_with_a_transcript(mbrl_command, tmp_path):
    pytest.importorskip("espeakng_loader")
    shown = mbrl_command("demo", "--out", tmp_path).stdout.splitlines()
    rows = [r for r in checked_results(tmp_path, tmp_path / "corpus")["rows"] if r["set"] == "test"]
    roles = {row["role"]: row for row in rows if "role" in row}
    assert (
        f"{roles['first']['wer']:.2f}" in shown[1] and f"{roles['ensemble']['wer']:.2f}" in shown[2]
    )
    assert roles["ensemble"]["words"] >= 2000
    assert 2 < roles["ensemble"]["wer"] < 25
    assert len(roles["ensemble"]["systems"]) > 1
    assert mbrl_command(*shlex.split(shown[-2])[2:]).stdout == shown[-1] + "\n"
    assert "<svg" in (tmp_path / "report.html").read_text()
