"""A compiled kernel runs without numba, on just the arguments that it was compiled for."""

import os
import subprocess
import sys

import numpy as np
import pytest

from decoding.runtime.kernels.entries import SUPPORTED

pytestmark = pytest.mark.skipif(not SUPPORTED, reason="entries are made only on x86-64 Linux")

KERNELS = """
import collections, sys
import numpy as np
from decoding.runtime.jit import inner_kernel, lean_kernel

Pair = collections.namedtuple("Pair", "rows factor")
SQUARE = np.arange(16).reshape(4, 4)

@inner_kernel
def bonus():
    return {bonus}

@lean_kernel
def weigh(pair, added, negate):
    total = 0.0
    for i in range(pair.rows.shape[0]):
        for j in range(pair.rows.shape[1]):
            total += pair.rows[i, j] * (i + 1)
    total = total * pair.factor + added + bonus()
    return -total if negate else total, pair.rows.size, negate

@lean_kernel
def refuse(x):
    if x < 0:
        raise ValueError("below zero")
    return x
"""
#: Each differs from the first in one way. Were the first's entry to take it, the sum would be off.
CALLS = [
    "Pair(SQUARE, 2.0), 1, False",
    "Pair(SQUARE.astype(np.int32), 2.0), 1, False",
    "Pair(SQUARE.astype(float), 2.0), 1, False",
    "Pair(SQUARE.T, 2.0), 1, False",
    "Pair(SQUARE[::-2, 1:], 2.0), 1, False",
    "Pair(SQUARE, np.float32(2)), np.int8(-3), np.True_",
    "Pair(SQUARE, 2), np.uint64(2**63), True",
]


@pytest.fixture
def run(tmp_path):
    def run(*expressions, bonus=0):
        (tmp_path / "kernels.py").write_text(KERNELS.format(bonus=bonus))
        program = (
            f"from kernels import *; print([{', '.join(expressions)}, 'numba' in sys.modules])"
        )
        settings = {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
        settings["NUMBA_CACHE_DIR"] = str(tmp_path / "cache")
        return subprocess.check_output(
            [sys.executable, "-B", "-c", program],
            env=os.environ | settings,
            text=True,
            stderr=subprocess.STDOUT,
        ).strip()

    return run


def test_every_kind_of_argument_gets_its_own_entry_and_then_needs_no_numba(run):
    square, expected = np.arange(16).reshape(4, 4), []
    for call in CALLS:
        (rows, factor), added, negate = eval(
            call, {"Pair": lambda *p: p, "SQUARE": square, "np": np}
        )
        total = float(np.arange(1, len(rows) + 1) @ rows.sum(axis=1) * factor) + int(added)
        expected.append((-total if negate else total, rows.size, bool(negate)))
    calls = [f"weigh({call})" for call in CALLS]
    assert run(calls[0]) == str([expected[0], True])
    assert run(*calls) == str([*expected, True])
    assert run(*calls[::-1]) == str([*expected[::-1], False])
    assert run("weigh(Pair(SQUARE, 2.0), 2**64 - 1, False)[0]") == str([2.0**64, True])
    with pytest.raises(subprocess.CalledProcessError):  # numba itself refuses the other byte order
        run("weigh(Pair(SQUARE.astype('>i8'), 2.0), 1, False)")


def test_a_stale_or_damaged_entry_is_made_again(run, tmp_path):
    call = f"weigh({CALLS[0]})[0]"
    assert (run(call), run(call, bonus=100)) == ("[761.0, True]", "[861.0, True]")
    (path,) = tmp_path.rglob("*.entries")
    path.write_bytes(path.read_bytes()[:-50] + bytes(50))
    assert (run(call, bonus=100), run(call, bonus=100)) == ("[861.0, True]", "[861.0, False]")


def test_a_kernel_that_can_raise_stays_with_numba(run):
    assert run("refuse(1)") == "[1, True]"
    with pytest.raises(subprocess.CalledProcessError) as failure:
        run("refuse(-1)")
    assert "ValueError: below zero" in failure.value.output


def test_decoding_kaldi_lattices_imports_no_compiler_after_the_first_time(tmp_path):
    from tests.decoding.formats.samples import U1, kaldi_binary

    (tmp_path / "lat.1").write_bytes(kaldi_binary("u1", U1))
    command = [sys.executable, "-X", "importtime", "-m", "recipes", "decode", tmp_path / "lat.1"]
    first, second = (subprocess.run(command, capture_output=True, text=True) for _ in range(2))
    assert first.stdout == second.stdout and second.stdout.startswith("u1")
    imported = {line.rpartition("|")[2].strip() for line in second.stderr.splitlines()}
    assert "numpy" in imported and not imported & {"numba", "scipy", "h5py", "rapidfuzz"}
