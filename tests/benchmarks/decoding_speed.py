"""Reading and `ibr` without the start-up, each format's reader, and the start-up itself.

python -m tests.benchmarks.decoding_speed

All times are CPU time on one core, the median of five runs. `beside_kaldi` has the peer.
"""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import decoding
from decoding.formats import symbols
from tests.benchmarks.kaldi_systems import SCALES, SHARED, cpu_seconds, lattice_path

RUNS = 5


def child_seconds(*command, runs=RUNS):
    def once():
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    return statistics.median(once() for _ in range(runs))


def own_seconds(function, *arguments, runs=RUNS):
    return statistics.median(cpu_seconds(function, *arguments)[1] for _ in range(runs))


def read_and_decode():
    symbols._shared_symbols.cache_clear()  # the symbol table is part of the work
    system = decoding.read_system(lattice_path("mfcc"))
    return decoding.decode_systems([system], "ibr", scales=[SCALES])


def main(folder):
    mbrl = (sys.executable, "-m", "recipes")
    read_and_decode()
    ours = own_seconds(read_and_decode)
    print(f"read and ibr {ours:.2f} s")
    whole = child_seconds(*mbrl, "decode", lattice_path("mfcc"), "--lm-scale", 12, "--jobs", 1)
    print(f"the whole command {whole:.2f} s, of which start-up {whole - ours:.2f} s")
    print(f"mbrl --help {child_seconds(*mbrl, '--help'):.2f} s")
    small = SHARED / "lattices/samples/trn/csrnab.hyp"
    print(f"mbrl score, 51 utterances {child_seconds(*mbrl, 'score', small, small):.2f} s")
    print(f"reading Kaldi binary {own_seconds(decoding.read_system, lattice_path('mfcc')):.2f} s")
    system = decoding.read_system(lattice_path("mfcc"))
    for name in ("x.h5", "x.slf", "x.ark", "slf-folder"):
        decoding.write_lattices(folder / name, system)
        seconds = own_seconds(lambda path: dict(decoding.read_system(path)), folder / name, runs=3)
        print(f"reading {name} {seconds:.2f} s")


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
