"""`mbrl run` from several checkouts: wall time, use of the cores, memory and disk.

python -m tests.benchmarks.whole_run CORPUS FOLDER CHECKOUT [CHECKOUT ...] [--recipe libri5]

Each run starts with no kernel compiled. The runs take turns of a few seconds, each with all the
cores, so that a machine whose speed drifts treats them alike. FOLDER must not exist yet.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from decoding.runtime.parallel import available_cores
from tests.benchmarks.kaldi_systems import print_header, print_row

TURN = 5  # seconds


def megabytes(folder):
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):  # scratch files come and go
                total += Path(parent, name).stat().st_size
    return total / 1e6


class Run:
    def __init__(self, checkout, recipe, corpus, folder):
        folder.mkdir(parents=True)
        self.name, self.out, self.log = checkout.name, folder / "run", folder / "log"
        self.wall, self.most, self.usage = 0, 0, None
        settings = {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": str(folder / "kernels")}
        options = ["--corpus", corpus, "--out", self.out]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "recipes", "run", recipe, *options],
                cwd=checkout,
                env=os.environ | settings,
                stdout=log,
                stderr=log,
            )
        os.kill(self.process.pid, signal.SIGSTOP)

    def take_turn(self):
        began = time.perf_counter()
        os.kill(self.process.pid, signal.SIGCONT)
        while not (ended := os.wait4(self.process.pid, os.WNOHANG))[0]:
            if time.perf_counter() - began > TURN:
                os.kill(self.process.pid, signal.SIGSTOP)
                break
            time.sleep(0.1)
        else:
            self.process.returncode, self.usage = os.waitstatus_to_exitcode(ended[1]), ended[2]
        self.wall += time.perf_counter() - began
        self.most = max(self.most, megabytes(self.out))
        if self.process.returncode:
            raise SystemExit(f"a run failed; see {self.log}")

    def figures(self):
        rows = json.loads((self.out / "results.json").read_text("utf-8"))["rows"]
        ensemble = next(r for r in rows if (r["set"], r.get("role")) == ("test", "ensemble"))
        busy = (self.usage.ru_utime + self.usage.ru_stime) / self.wall / available_cores()
        sizes = self.usage.ru_maxrss / 1000, megabytes(self.out), self.most
        return (
            f"{self.wall:.0f}",
            f"{busy:.0%}",
            *(f"{s:.0f}" for s in sizes),
            f"{ensemble['wer']:.2f}",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("corpus", "folder"):
        parser.add_argument(name, type=lambda text: Path(text).resolve())
    parser.add_argument("checkouts", nargs="+", type=lambda text: Path(text).resolve())
    parser.add_argument("--recipe", default="libri5")
    given = parser.parse_args()
    runs = [
        Run(checkout, given.recipe, given.corpus, given.folder / str(number))
        for number, checkout in enumerate(given.checkouts)
    ]
    try:
        while waiting := [run for run in runs if not run.usage]:
            for run in waiting:
                run.take_turn()
    finally:
        for run in runs:
            run.process.kill()
    print_header("Checkout", "Wall, s", "Busy", "Memory, MB", "Left, MB", "Most, MB", "Test WER")
    for run in runs:
        print_row(run.name, *run.figures())
