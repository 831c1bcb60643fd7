"""A mistake in a recipe is named by its file and its key."""

import codecs

import pytest

from decoding import DataError, UsageError
from recipes.experiment.recipe import builtin_recipes, read_recipe
from tests.recipes.experiment.runs import TINY, Command

ROUNDS = """
ensemble.first = "G0"
ensemble.candidates = [{ criterion = "ml" }]
"""
MISTAKES = {
    "serch = {}": 'unknown setting "serch"; did you mean "search"?',
    "search.beem = 3": 'search: unknown setting "beem"; did you mean "beam"?',
    "search = 3": "search: expected a table, found 3",
    'search.beam = "8,5"': "search.beam: expected a number, found '8,5'",
    "search.beam = -1": "search: beam must be above 0",
    "search.beam = nan": "search: beam must be above 0",
    f"search.beam = 1{'0' * 400}": "search.beam: expected a number",
    f"search.max_active = {2**63}": "search.max_active: expected a whole number",
    "search.max_active = 1.5": "search.max_active: expected a whole number",
    "search.max_active = true": "search.max_active: expected a whole number",
    "train.states = 0": "train: states must be at least 1",
    "train.state = 5": 'train: unknown setting "state"; did you mean "states"?',
    "corpus.train_share = 2": "corpus: train_share must be from 0 to 1",
    'features.plp.kind = "plq"': "features.plp",
    'features.plp.train = "a.h5"': "features.plp: give either a kind, or an archive",
    'figures = "G1c"': "figures: expected a list",
    'figures = ["X"]': 'figures: no system "X"',
    'combinations = [{ systems = ["G0"] }]': "combinations[1]: a combination needs at least two",
    'combinations = [{ methods = ["cnc"] }]': 'combinations[1]: "systems" is missing',
    'ensemble = { first = "G0" }': 'ensemble: "starts" is missing',
    'systems.G0.front_end = "pca"': "systems.G0.front_end: expected one of deltas, hlda",
    'systems.G0.features = "x"': 'systems.G0: no features "x"',
    "systems.G0.train.dim = 0": "systems.G0.train: dim must be at least 1",
    'systems.G1.start = "H1"': 'systems.G1: no system "H1" is defined before this',
    "systems.G1c.loss.alpha = 2": "systems.G1c.loss: alpha must be from 0 to 1",
    'systems.G1c.against = ["G0", 1]': "systems.G1c.against[2]: expected text",
    'systems."../up".features = "plp"': '"../up" cannot name a file',
    'systems."G0.ml".features = "plp"': "systems.G0.ml: the run makes a system of this name",
    f'{ROUNDS}ensemble.starts = ["H0"]\nensemble.method = "ideal"': "ensemble: ideal reads",
    "auto.folds = 0": "auto: folds must be at least 1",
    "auto.folds = 2": "combinations: [auto] chooses its own systems",
    f'{ROUNDS}ensemble.starts = ["H0"]\nsystems.H0c.start = "H0"': "systems.H0c: the run makes",
    "format_version = 2": "format version 2",
    "search.beam = 8,5": "not valid TOML",
    f"x = {'[' * 5000}{']' * 5000}": "not valid TOML",
}


@pytest.mark.parametrize("line", MISTAKES, ids=[line.splitlines()[-1][:40] for line in MISTAKES])
def test_a_mistake_is_named(tmp_path, line):
    (path := tmp_path / "bad.toml").write_text(f'extends = "paper"\n{line}\n')
    with pytest.raises(DataError) as caught:
        read_recipe(path)
    assert str(caught.value).startswith(f"{path}: {MISTAKES[line]}")


def test_recipes_that_extend_each_other_or_nothing(tmp_path):
    (path := tmp_path / "a.toml").write_text('extends = "a.toml"')
    with pytest.raises(DataError, match="in a circle"):
        read_recipe(path)
    path.write_text('extends = "gone.toml"')
    with pytest.raises(UsageError, match=r"gone\.toml"):
        read_recipe(path)


def test_the_command_refuses_a_bad_recipe_before_it_makes_a_folder(tmp_path):
    (path := tmp_path / "bad.toml").write_text("search.beem = 3")
    assert '"beem"' in Command("run", path, "--out", tmp_path / "out").finish(1)
    assert "--corpus" in Command("run", "paper", "--out", tmp_path / "out").finish(2)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + TINY.encode(),
        TINY.encode("utf-16"),
        TINY.replace("\n", "\r\n").encode(),
        TINY.replace(" = ", "\u00a0=\u3000").encode(),
    ],
    ids=["byte-order mark", "UTF-16", "CRLF", "other spaces"],
)
def test_a_recipe_reads_the_same_however_it_was_saved(tmp_path, saved):
    (path := tmp_path / "tiny.toml").write_text(TINY)
    clean = read_recipe(path)
    path.write_bytes(saved)
    assert read_recipe(path) == clean


@pytest.mark.parametrize("name", builtin_recipes())
def test_each_built_in_recipe_reads(name):
    recipe = read_recipe(name)
    assert recipe.systems or recipe.auto
