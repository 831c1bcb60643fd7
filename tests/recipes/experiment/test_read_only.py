"""A read-only install and a read-only home."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from decoding.runtime.kernels.numba_cache import _spare_cache

ROOT = Path(__file__).parents[3]
#: Root ignores permissions unless it gives up this capability.
BOUND_BY_PERMISSIONS = ["setpriv", "--bounding-set=-dac_override"] * (os.getuid() == 0)


@pytest.mark.skipif(os.getuid() == 0 and not shutil.which("setpriv"), reason="needs setpriv")
def test_kernels_are_cached_though_neither_install_nor_home_can_be_written(tmp_path):
    install, home, temporary = tmp_path / "install", tmp_path / "home", tmp_path / "tmp"
    for package in ("decoding", "hmm", "mbrl", "recipes"):
        shutil.copytree(ROOT / package, install / package, ignore=lambda *_: ["__pycache__"])
    home.mkdir()
    temporary.mkdir()
    (tmp_path / "u.slf").write_text(
        "VERSION=1.0\nN=2 L=2\nI=0\nI=1\nJ=0 S=0 E=1 W=no a=-2\nJ=1 S=0 E=1 W=yes a=-1\n"
    )
    settings = {"HOME": home, "TMPDIR": temporary, "PYTHONPATH": install, "NUMBA_DEBUG_CACHE": "1"}
    command = [*BOUND_BY_PERMISSIONS, sys.executable, "-m", "recipes", "decode", "u.slf"]

    def decode():
        environment = {"PATH": os.environ["PATH"], **settings}
        return subprocess.check_output(
            [*command, "--method", "map"], cwd=tmp_path, env=environment, text=True
        )

    subprocess.run(["chmod", "-R", "a-w", install, home], check=True)
    try:
        first, second = decode(), decode()
    finally:
        subprocess.run(["chmod", "-R", "u+w", install, home], check=True)
    assert "u yes" in first.splitlines() and "u yes" in second.splitlines()
    assert f"data saved to '{temporary}" in first
    assert f"data loaded from '{temporary}" in second and "data saved" not in second
    assert not list(install.rglob("__pycache__")) and not list(home.iterdir())


def test_a_spare_cache_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    Path(_spare_cache()).chmod(0o777)
    with pytest.raises(PermissionError):
        _spare_cache()
