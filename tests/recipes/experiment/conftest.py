import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

import recipes
from tests.recipes.experiment.runs import TINY


def pytest_configure(config):
    config.addinivalue_line("markers", "demo: runs the whole demo; skip with -m 'not demo'")


@dataclass
class Tiny:
    """The tiny recipe, its corpus, and the folder of an undisturbed run in one thread."""

    recipe: Path
    corpus: Path
    out: Path

    def arguments(self, out):
        return "run", self.recipe, "--corpus", self.corpus, "--out", out


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    pytest.importorskip("espeakng_loader")
    root = tmp_path_factory.mktemp("tiny")
    found = Tiny(root / "tiny.toml", root / "the corpus", root / "out")
    found.recipe.write_text(TINY)
    recipes.synthesize_corpus(found.corpus, minutes=2)
    recipes.run_recipe(found.recipe, found.out, corpus=found.corpus)
    return found


@pytest.fixture
def finished(tiny, tmp_path):
    """A copy of the undisturbed run's folder."""
    return shutil.copytree(tiny.out, tmp_path / "out")


@pytest.fixture
def no_report(monkeypatch):
    """The report takes longer than the few steps that such a test does again."""
    monkeypatch.setattr("recipes.report.write_run_report", lambda folder: None)
