"""`tests/stored/run-v1` is the tiny recipe's folder from release 3f0fab2, less its large files."""

import json
import shutil
from pathlib import Path

import pytest

import recipes
from tests.recipes.experiment.runs import Command, outcome

STORED = Path(__file__).parents[2] / "stored" / "run-v1"


def test_an_old_recipe_gives_its_old_rows(tiny):
    old, new = json.loads((STORED / "results.json").read_text()), outcome(tiny.out)[1]
    assert old.keys() - {"seconds"} <= new.keys()
    for was, now in zip(old["rows"], new["rows"], strict=True):
        assert was.keys() == now.keys()
        for key in ("systems", "method", "set", "words", "hypothesis", "lattices"):
            assert was[key] == now[key]
        # Another processor rounds sums otherwise, which on two minutes of speech moves some words.
        assert now["wer"] == pytest.approx(was["wer"], abs=15)
    for name, system in old["systems"].items():
        assert system.keys() <= new["systems"][name].keys()


def test_an_old_folder_is_reported_and_then_done_again(tiny, tmp_path):
    out = shutil.copytree(STORED, tmp_path / "out")
    wer = json.loads((out / "results.json").read_text())["rows"][1]["wer"]
    assert f"{wer:.2f}" in recipes.write_run_report(out).read_text()
    assert "made by other code" in Command(*tiny.arguments(out)).finish()
    assert outcome(out)[1] == outcome(tiny.out)[1]
