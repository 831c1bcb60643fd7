"""Runs the walk-throughs as they are printed, and holds the API reference to the packages."""

import doctest
import importlib
import re
import shlex
import shutil
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from recipes.cli.main import main
from tests.docs.api_reference import PACKAGES, PAGE

ROOT = Path(__file__).parents[2]
_, *SECTIONS = re.split(r"^## ", (ROOT / "docs/walkthroughs.md").read_text("utf-8"), flags=re.M)
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def run_commands(block, capsys):
    for command in block.split("$ ")[1:]:
        line, _, expected = command.replace("\\\n", "").partition("\n")
        program, *arguments = shlex.split(line)
        assert program == "mbrl"
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        shown = capsys.readouterr()
        assert stop.value.code == 0, shown.err
        assert doctest.OutputChecker().check_output(expected, shown.out, LOOSELY), shown.out


@pytest.mark.parametrize("section", SECTIONS, ids=lambda text: text.partition("\n")[0])
def test_a_walkthrough(section, tmp_path, monkeypatch, capsys):
    if "synthesize_corpus" in section:
        pytest.importorskip("espeakng_loader")
    shutil.copytree(ROOT / "examples/recognisers", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", section, flags=re.M | re.S)
    assert any(kind == "console" for kind, _ in blocks)
    with threadpool_limits(1):
        for kind, block in blocks:
            if kind == "toml":  # its first line is a comment with its name
                Path(block.split()[1]).write_text(block, "utf-8")
            elif kind == "console":
                run_commands(block, capsys)
            else:
                test = doctest.DocTestParser().get_doctest(block, {}, kind, None, 0)
                assert doctest.DocTestRunner(optionflags=LOOSELY).run(test).failed == 0


def test_the_api_reference_has_just_the_public_names():
    listed = set(re.findall(r"^### (\S+)", PAGE.read_text("utf-8"), flags=re.M))
    public = {f"{p}.{name}" for p in PACKAGES for name in importlib.import_module(p).__all__}
    assert listed == public, "run: python -m tests.docs.api_reference"
