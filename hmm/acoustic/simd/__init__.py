"""Vectors of 16 floats for numba kernels.

LLVM does not keep a tile of sums in registers by itself, which costs a matrix product most of its
speed. These are LLVM's portable vectors: one register with AVX-512, two with AVX2, four with NEON.
Arrays must be C-contiguous with 32-bit elements, and offsets count elements from the array's start.

The operations are those of `intrinsics`. A kernel names them as ``simd.load``, so that they and
numba are imported only when it is compiled.
"""

import os
from importlib import import_module
from typing import Any

from llvmlite import binding as llvm


def _features() -> str:
    """Those that numba compiles for."""
    if "NUMBA_CPU_FEATURES" in os.environ or os.environ.get("NUMBA_CPU_NAME") == "generic":
        return os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""


LANES = 16
#: Whether twenty vectors fit in registers. If not, a tile of sums is one vector wide.
ROOMY = "+avx512f" in _features()
#: The most rows of a tile. With AVX2, twelve registers of sums leave four for the factors.
TALLEST = 6
#: The columns of the tiles ``biased_1`` to ``biased_6``, and of ``added_1`` to ``added_6``.
BIASED_COLUMNS, ADDED_COLUMNS = (32, 48) if ROOMY else (16, 16)


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.intrinsics"), name)
