"""Install the last commit into fresh environments outside the checkout, and run `mbrl demo`.

    python -m tests.benchmarks.install wheel:python3.11 git:python3.13

Each argument is a source (``wheel`` or ``git``) and an interpreter. The demo runs with a cold
kernel cache, and with neither the environment nor the home folder writable.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
UV = Path(sys.executable).with_name("uv")
#: Root ignores permissions unless it gives up this capability.
BOUND_BY_PERMISSIONS = ["setpriv", "--bounding-set=-dac_override"] * (os.getuid() == 0)


def call(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def install(source, python, folder):
    options = {"cwd": folder, "env": os.environ | {"UV_NATIVE_TLS": "1"}}
    address = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call("git", "clone", "--quiet", ROOT, "clone", **options)
        call(UV, "build", "--quiet", "--wheel", "--out-dir", "dist", "clone", **options)
        address = next(folder.glob("dist/*.whl")).as_uri()
    call(UV, "venv", "--quiet", "--python", python, "env", **options)
    # Copies, as the permissions of links would be those of uv's cache too.
    arguments = "--quiet", "--link-mode=copy", "--python", "env", f"mbrl-asr[demo] @ {address}"
    call(UV, "pip", "install", *arguments, **options)


def children_cpu():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def check(source, python, folder):
    install(source, python, folder)
    for package in ("decoding", "hmm", "mbrl", "recipes"):
        assert list(folder.glob(f"env/lib/*/site-packages/{package}/py.typed")), package
    for name in ("home", "tmp"):
        (folder / name).mkdir()
    call("chmod", "-R", "a-w", folder / "env", folder / "home")
    settings = {"PATH": os.defpath, "HOME": folder / "home", "TMPDIR": folder / "tmp"}
    settings |= {key: value for key, value in os.environ.items() if key.startswith("OPENBLAS")}

    cpu, began = children_cpu(), time.monotonic()
    call(*BOUND_BY_PERMISSIONS, folder / "env/bin/mbrl", "demo", cwd=folder, env=settings)
    cpu, wall = children_cpu() - cpu, time.monotonic() - began

    results = json.loads((folder / "mbrl-demo/results.json").read_text())
    first = next(row for row in results["rows"] if row["set"] == "test")
    kernels = len(list(folder.glob("tmp/mbrl-kernels-*/*/*.nbi")))
    assert kernels and first["wer"] < 30 and (folder / "mbrl-demo/report.html").is_file()
    release = call(folder / "env/bin/python", "--version").strip()
    print(
        f"{source} on {release}: the demo took {cpu:.0f} s of CPU and {wall:.0f} s in all; "
        f"the first system's test WER is {first['wer']:.2f}%; "
        f"{kernels} kernels were cached"
    )


def main():
    wanted = [argument.partition(":")[::2] for argument in sys.argv[1:]]
    if not wanted or not all(source in ("wheel", "git") and python for source, python in wanted):
        sys.exit(__doc__)
    for source, python in wanted:
        with tempfile.TemporaryDirectory() as folder:
            check(source, python, Path(folder))


if __name__ == "__main__":
    main()
