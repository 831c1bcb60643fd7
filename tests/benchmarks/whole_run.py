"""`mbrl run` from several checkouts in turn: wall time, use of the cores, memory and disk.

python -m tests.benchmarks.whole_run CORPUS FOLDER CHECKOUT [CHECKOUT ...] [--recipe libri5]

Each run starts with no kernel compiled, and has all the cores. FOLDER must not exist yet.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from decoding.runtime.parallel import available_cores
from tests.benchmarks.kaldi_systems import print_header, print_row


def megabytes(folder):
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):  # scratch files come and go
                total += Path(parent, name).stat().st_size
    return total / 1e6


def measure(checkout, recipe, corpus, folder):
    folder.mkdir(parents=True)
    out, most, began = folder / "run", 0, time.perf_counter()
    settings = {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": str(folder / "kernels")}
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "recipes", "run", recipe, "--corpus", corpus, "--out", out],
            cwd=checkout,
            env=os.environ | settings,
            stdout=log,
            stderr=log,
        )
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            time.sleep(1)
            most = max(most, megabytes(out))
    wall, (_, status, usage) = time.perf_counter() - began, ended
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"the run failed; see {folder / 'log'}")
    rows = json.loads((out / "results.json").read_text("utf-8"))["rows"]
    ensemble = next(row for row in rows if (row["set"], row.get("role")) == ("test", "ensemble"))
    return (
        f"{wall:.0f}",
        f"{(usage.ru_utime + usage.ru_stime) / wall / available_cores():.0%}",
        f"{usage.ru_maxrss / 1000:.0f}",
        f"{megabytes(out):.0f}",
        f"{most:.0f}",
        f"{ensemble['wer']:.2f}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("corpus", "folder"):
        parser.add_argument(name, type=lambda text: Path(text).resolve())
    parser.add_argument("checkouts", nargs="+", type=lambda text: Path(text).resolve())
    parser.add_argument("--recipe", default="libri5")
    given = parser.parse_args()
    print_header("Checkout", "Wall, s", "Busy", "Memory, MB", "Left, MB", "Most, MB", "Test WER")
    for number, checkout in enumerate(given.checkouts):
        figures = measure(checkout, given.recipe, given.corpus, given.folder / str(number))
        print_row(checkout.name, *figures)
