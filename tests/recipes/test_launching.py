"""The command beside other distributions, and under other locales."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
TEXT = "u1 żółw 明天\n"


def launch(folder, *arguments, launcher=ROOT / "mbrl_asr.py", **environment):
    (folder / "text").write_text(TEXT, encoding="utf-8")
    # As an installed script does it: the launcher's folder comes last on the path.
    script = (
        f"import sys; sys.path.append({str(launcher.parent)!r}); import mbrl_asr as m; m.main()"
    )
    command = [sys.executable, "-c", script, *arguments]
    done = subprocess.run(command, capture_output=True, cwd=folder, env=os.environ | environment)
    assert b"Traceback" not in done.stderr, done.stderr
    return done.returncode, done.stdout.decode(), done.stderr.decode()


def test_a_package_that_hides_ours_is_named_and_passed_over(tmp_path):
    (tmp_path / "other/decoding").mkdir(parents=True)
    (tmp_path / "other/decoding/__init__.py").touch()
    status, out, err = launch(tmp_path, "score", "text", "text", PYTHONPATH=str(tmp_path / "other"))
    assert (status, "0.00%" in out) == (0, True)
    assert 'hides our package "decoding"' in err


def test_a_package_that_was_installed_over_ours_stops_the_command(tmp_path):
    shutil.copy(ROOT / "mbrl_asr.py", tmp_path)
    for package in ("decoding", "hmm", "mbrl", "recipes"):
        (tmp_path / package).mkdir()
        shutil.copy(ROOT / package / "__init__.py", tmp_path / package)
    (tmp_path / "mbrl/__init__.py").write_text('__version__ = "0.2.0"\n')
    status, _, err = launch(tmp_path, "--help", launcher=tmp_path / "mbrl_asr.py")
    assert status == 1
    assert 'called "mbrl"' in err and "environment of its own" in err


@pytest.mark.parametrize(
    "locale",
    [
        {"PYTHONIOENCODING": "cp1252"},
        {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
    ],
)
def test_redirected_output_is_utf8(tmp_path, locale):
    assert "ref żółw 明天" in launch(tmp_path, "score", "text", "text", "--align", **locale)[1]
    assert launch(tmp_path, "--help", **locale)[0] == 0


def test_a_transcript_on_standard_output_reads_back(tmp_path):
    assert launch(tmp_path, "decode", "text", "-m", "map", PYTHONIOENCODING="latin-1")[1] == TEXT


def test_a_missing_argument_is_a_usage_error(tmp_path):
    """It is not with some pairs of typer and click, which the lower bound keeps out."""
    status, _, err = launch(tmp_path, "score")
    assert (status, "Missing argument" in err) == (2, True)
