"""A 30-minute lattice of a million arcs through every method, against a quarter of it.

python -m tests.benchmarks.long_lattice [METHOD...]

Real lattices are joined end to end, then made ten times denser: each node gets three copies at
slightly different times, and some of the new arcs get other words. Methods that only combine get
two such systems. Each method runs in a process of its own, whose peak memory is reported.
"""

import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import decoding
from tests.benchmarks import kaldi_systems
from tests.benchmarks.kaldi_systems import cpu_seconds, print_header, print_row

MINUTES = {"warm-up": 0.5, "quarter": 7.5, "whole": 30}
COPIES, DENSER = 3, 10


def joined(system, minutes):
    """One lattice of the first utterances, and their ids."""
    columns, times, keys, nodes = [], [np.zeros(1)], [], 0
    for key, x in system.items():
        if times[-1][-1] >= 60 * minutes:
            break
        columns.append((x.source + nodes, x.target + nodes, x.word, x.acoustic, x.lm))
        times.append(x.times[1:] + times[-1][-1])
        keys.append(key)
        nodes += x.node_count - 1
    arrays = (np.concatenate(column) for column in zip(*columns, strict=True))
    return decoding.Lattice.from_sorted(*arrays, x.vocabulary, times=np.concatenate(times)), keys


def densified(lattice):
    random = np.random.default_rng(0)
    arc, pair = np.divmod(np.arange(lattice.arc_count * DENSER), DENSER)
    is_new = (pair > 0) & (lattice.word[arc] > 0) & (random.random(len(arc)) < 0.3)
    return decoding.Lattice.from_arcs(
        lattice.source[arc] * COPIES + pair // COPIES % COPIES,
        lattice.target[arc] * COPIES + pair % COPIES,
        np.where(is_new, random.integers(1, len(lattice.vocabulary), len(arc)), lattice.word[arc]),
        lattice.acoustic[arc] - (pair > 0) * random.exponential(12, len(arc)) - 36 * is_new,
        lattice.lm[arc],
        lattice.vocabulary,
        start=0,
        end=(lattice.node_count - 1) * COPIES,
        times=np.add.outer(lattice.times, [0, 0.01, 0.02]).ravel(),
        scales=kaldi_systems.SCALES,
    )


def prepare(folder):
    references, said = kaldi_systems.read_references(), {}
    for index, system in enumerate(kaldi_systems.read_systems()):
        lattices = {}
        for name, minutes in MINUTES.items():
            lattice, keys = joined(system, minutes)
            lattices[name], said[name] = (
                densified(lattice),
                [w for k in keys for w in references[k]],
            )
        decoding.write_lattices(folder / f"{index}.h5", lattices)
        print(f"system {index + 1}: {lattices['whole'].arc_count:,} arcs")
    return said["whole"]


def measure(name, folder, reference):
    method, seconds = decoding.METHODS[name], {}
    systems = [decoding.read_system(folder / f"{n}.h5") for n in range(1 + method.combines_only)]
    with threadpool_limits(1):
        for size in MINUTES:
            found, seconds[size] = cpu_seconds(method, [system[size] for system in systems])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    rate = decoding.count_errors(reference, found).wer
    growth = seconds["whole"] / seconds["quarter"]
    return f"{seconds['whole']:.1f}", f"{growth:.1f}", f"{peak:.2f}", f"{rate:.2f}"


if __name__ == "__main__":
    fresh = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as scratch, fresh:
        reference = fresh.submit(prepare, Path(scratch)).result()
        print_header("Method", "Seconds", "Times the quarter's", "Peak GB", "WER")
        for name in sys.argv[1:] or decoding.METHODS:
            print_row(f"`{name}`", *fresh.submit(measure, name, Path(scratch), reference).result())
