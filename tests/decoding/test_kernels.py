"""Kernels are compiled once, with a word to the user, and again when what they hold changes."""

import subprocess
import sys

PROGRAM = """
import logging, sys
from decoding.runtime.jit import kernel
from inner import inner

@kernel
def outer(x):
    return 2 * inner(x)

logging.basicConfig(level="INFO", stream=sys.stdout)
print(outer(1), "scipy.linalg" in sys.modules)
"""
INNER = """
from decoding.runtime.jit import inner_kernel

@inner_kernel
def inner(x):
    return x + {}
"""


def test_a_kernel_is_compiled_once_and_again_when_a_kernel_that_it_calls_changes(tmp_path):
    def run(added):
        (tmp_path / "inner.py").write_text(INNER.format(added))
        return subprocess.check_output([sys.executable, tmp_path / "outer.py"], text=True)

    (tmp_path / "outer.py").write_text(PROGRAM)
    first, again, changed = run(1), run(1), run(20)
    assert first.count("Compiling") == 1 and first.split()[-2] == "4"
    assert again == "4 False\n"
    assert changed.count("Compiling") == 1 and changed.split()[-2] == "42"
