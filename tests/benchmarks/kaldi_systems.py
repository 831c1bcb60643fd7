"""The two Kaldi systems' lattices of libri5's dev set, which the decoding benchmarks share."""

import time
from pathlib import Path

import decoding

SHARED = Path(__file__).resolve().parents[3] / "shared"
NAMES = ("mfcc", "plp")
SCALES = decoding.Scales(lm_scale=12)


def lattice_path(name):
    return SHARED / f"lattices/{name}.lat.gz"


def read_systems():
    systems = [decoding.read_system(lattice_path(name)) for name in NAMES]
    return [{key: x.with_scales(SCALES) for key, x in system.items()} for system in systems]


def read_references():
    return decoding.read_transcripts(SHARED / "corpora/libri5/dev/text")


def cpu_seconds(function, *arguments, **options):
    """The function's result, and the CPU time that it took."""
    start = time.process_time()
    result = function(*arguments, **options)
    return result, time.process_time() - start


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells):
    print()
    print_row(*cells)
    print("|---" * len(cells) + "|")
