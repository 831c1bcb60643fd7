"""Running kernels that an earlier process compiled, without importing numba.

Importing numba takes longer than decoding an hour of lattices. So each compiled form of a kernel
is also kept as an *entry*: object code that LLVM alone can load, which takes the tuple of Python
arguments and returns `NotImplemented` unless they have its types. Entries only save time. Where
there is none, or it is stale or damaged, numba runs the same code.
"""

import ctypes
import marshal
import os
import sys
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from decoding.runtime.files import replacing
from decoding.runtime.kernels.ingredients import checksum, ingredients

Entry = Callable[[tuple[Any, ...]], Any]

#: Entries read the structures of CPython and NumPy 2 on x86-64 Linux, where they are tested.
SUPPORTED = (
    (sys.platform, sys.implementation.name) == ("linux", "cpython")
    and os.uname().machine == "x86_64"
    and object.__basicsize__ == 16
    and np.__version__.startswith("2.")
)

_SCALARS = [f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)]
_SCALARS += ["float32", "float64"]
#: The Python objects whose addresses an entry is given, by the names of their symbols.
OBJECTS: dict[str, object] = {
    f"mbrl.{name}": value
    for name, value in {
        **{name: getattr(np, name) for name in ("ndarray", "True_", "False_")},
        **{name: getattr(np, name) for name in _SCALARS},
        **{repr(value): value for value in (None, NotImplemented, True, False)},
        **{kind.__name__: kind for kind in (int, float, tuple)},
    }.items()
}

_lock = threading.Lock()
_loaded: dict[str, Entry] = {}


def load_entries(function: Callable[..., Any]) -> list[Entry]:
    """The kernel's stored entries, ready to be called."""
    return [_loaded_entry(*stored) for stored in stored_code(function).items()]


def stored_code(function: Callable[..., Any]) -> dict[str, bytes]:
    """The object code of each of the kernel's entries, by its symbol."""
    found: dict[str, bytes] = {}
    for path in _paths(function):
        with suppress(OSError):
            content = path.read_bytes()
            if content[:4] == _seal(function, content[4:]):
                found |= marshal.loads(content[4:])
    return found


def can_store(function: Callable[..., Any]) -> bool:
    return any(_is_writable(path.parent) for path in _paths(function))


def store_code(function: Callable[..., Any], code: dict[str, bytes]) -> None:
    """Replace the kernel's stored entries, in the first place that takes them."""
    content = marshal.dumps(code)
    for path in _paths(function):
        with suppress(OSError), replacing(path) as temporary:
            temporary.write_bytes(_seal(function, content) + content)
            return


def _seal(function: Callable[..., Any], content: bytes) -> bytes:
    """Differs if the content is damaged, or the kernel or its tools have changed since."""
    return zlib.crc32(content, ingredients(function) ^ _tools()).to_bytes(4)


def _is_writable(folder: Path) -> bool:
    return os.access(next(p for p in (folder, *folder.parents) if p.exists()), os.W_OK)


def _paths(function: Callable[..., Any]) -> list[Path]:
    """Where numba would look too: in its stated folder, or beside the source and then at home."""
    source = Path(function.__code__.co_filename).absolute()
    # A closure's code also depends on its cells, which `ingredients` does not see.
    if not SUPPORTED or function.__closure__ or not checksum(str(source)):
        return []
    place = f"{function.__qualname__}-{function.__code__.co_firstlineno}"
    name = f"{source.stem}.{place}.{sys.implementation.cache_tag}-{_processor():08x}.entries"
    own = Path("mbrl", f"{source.parent.name}-{zlib.crc32(bytes(source.parent)):08x}", name)
    if stated := os.environ.get("NUMBA_CACHE_DIR"):
        return [stated / own]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return [source.parent / "__pycache__" / name, home / own]


@cache
def _processor() -> int:
    """The processor, and the settings that change what numba makes for it."""
    from llvmlite import binding as llvm

    settings = sorted(pair for pair in os.environ.items() if pair[0].startswith("NUMBA_"))
    features = llvm.get_host_cpu_features().flatten()
    return zlib.crc32(repr((llvm.get_host_cpu_name(), features, settings)).encode())


@cache
def _tools() -> int:
    import llvmlite

    numba = find_spec("numba")
    version = checksum(str(Path((numba and numba.origin) or "").with_name("_version.py")))
    ours = [checksum(str(Path(__file__).with_name(name))) for name in ("entries.py", "linking.py")]
    return zlib.crc32(repr((version, llvmlite.__version__, np.__version__, ours)).encode())


def _loaded_entry(symbol: str, code: bytes) -> Entry:
    from llvmlite import binding as llvm

    with _lock:
        if symbol not in _loaded:
            engine = _engine()
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            prototype = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)
            _loaded[symbol] = prototype(engine.get_function_address(symbol))
        return _loaded[symbol]


@cache
def _engine() -> Any:
    from llvmlite import binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    for symbol, value in OBJECTS.items():
        llvm.add_symbol(symbol, id(value))
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
