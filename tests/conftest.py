import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real corpora, lattices and other tools' results beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("needs the real corpora and lattices in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def mbrl_command():
    """Run `mbrl` in a process of its own, check its exit status, and return the process."""

    def run(*arguments, status=0):
        command = [sys.executable, "-m", "recipes", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, encoding="utf-8")
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stderr
        return done

    return run
