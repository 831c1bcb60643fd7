"""Making an entry (see `entries`) of a kernel that numba has compiled.

The entry checks and unpacks its arguments, releases the GIL, calls the kernel's own optimised
code, and packs the result. Only a kernel that needs nothing of numba's runtime can have one: it
allocates nothing, raises nothing, and returns numbers or nothing.
"""

import ctypes
import hashlib
import logging
import struct
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir
from numba import types as numba_types
from numba.core import cgutils
from numba.np.numpy_support import as_dtype

from decoding.runtime.kernels.entries import OBJECTS, can_store, store_code, stored_code
from decoding.runtime.kernels.ingredients import ingredients

types: Any = numba_types  # whose stubs lack most attributes
_log = logging.getLogger(__name__)

_BYTE, _INT, _SIZE = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_POINTER = _BYTE.as_pointer()

# Where fields lie in any object, in a NumPy scalar or a float, in an array, and in a dtype.
_TYPE, _VALUE = 8, 16
_DATA, _NDIM, _SHAPE, _STRIDES, _DTYPE, _FLAGS = 16, 24, 32, 40, 56, 64
_KIND, _BYTE_ORDER, _ITEM_SIZE = 24, 26, 40
_C_ORDER, _FORTRAN_ORDER, _ALIGNED, _WRITEABLE = 0x1, 0x2, 0x100, 0x400


class _Unfit(Exception):
    """The kernel can run only through numba."""


def store_entry(function: Callable[..., Any], compiled: Any) -> None:
    """Keep an entry for one of a dispatcher's overloads, if it can have one and has none yet."""
    identity = function.__module__, function.__qualname__, ingredients(function), compiled.signature
    symbol = f"mbrl.entry.{hashlib.sha256(repr(identity).encode()).hexdigest()[:24]}"
    if not can_store(function) or symbol in (known := stored_code(function)):
        return
    try:
        code = _object_code(compiled, symbol)
    except Exception as error:  # also should numba's internals move, as an entry only saves time
        _log.debug("%s runs only through numba: %r", function.__qualname__, error)
        return
    store_code(function, known | {symbol: code})


def _object_code(compiled: Any, symbol: str) -> bytes:
    context = compiled.target_context
    module = llvm.parse_assembly(str(_Entry(context, compiled.fndesc, symbol).module))
    module.link_in(compiled.library._get_module_for_linking(), preserve=True)
    for value in (*module.functions, *module.global_variables):
        is_exception = "pickle" in value.name
        if is_exception or value.name.startswith(("NRT_", "numba_", "numba.dynamic")):
            raise _Unfit(value.name)
        if not value.is_declaration and value.name != symbol:
            value.linkage = "internal"
    code: bytes = context.codegen()._tm.emit_object(module)
    process = ctypes.CDLL(None)
    # LLVM ends the process over a symbol that it cannot find.
    if not all(name in OBJECTS or hasattr(process, name) for name in _undefined_symbols(code)):
        raise _Unfit
    return code


def _undefined_symbols(elf: bytes) -> Iterator[str]:
    table, size, count = struct.unpack_from("<Q10xHH", elf, 0x28)
    sections = [struct.unpack_from("<4xI16xQQI", elf, table + size * n) for n in range(count)]
    for kind, start, length, link in sections:
        symbols = elf[start : start + length] if kind == 2 else b""
        for name, section in struct.iter_unpack("<I2xH16x", symbols):
            if name and not section:
                first = sections[link][1] + name
                if (text := elf[first : elf.index(0, first)]) != b"_GLOBAL_OFFSET_TABLE_":
                    yield text.decode()


class _Entry:
    """Writes ``PyObject *entry(PyObject *arguments)`` into its `module`."""

    def __init__(self, context: Any, kernel: Any, symbol: str) -> None:
        self._context, self.module = context, context.create_module(symbol)
        entry = ir.Function(self.module, ir.FunctionType(_POINTER, [_POINTER]), symbol)
        self._builder = builder = ir.IRBuilder(entry.append_basic_block())
        self._refusal = entry.append_basic_block()
        with builder.goto_block(self._refusal):
            builder.ret(self._new_reference("NotImplemented"))
        values = self._items(entry.args[0], kernel.argtypes)
        convention = context.call_conv
        kind = convention.get_function_type(kernel.restype, kernel.argtypes)
        callee = ir.Function(self.module, kind, kernel.llvm_func_name)
        thread = self._call("PyEval_SaveThread", _POINTER)
        _, result = convention.call_function(
            builder, callee, kernel.restype, kernel.argtypes, values
        )
        self._call("PyEval_RestoreThread", ir.VoidType(), thread)
        builder.ret(self._packed(result, kernel.restype))

    def _call(self, name: str, result: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        return self._builder.call(cgutils.get_or_insert_function(self.module, kind, name), values)

    def _object(self, name: str) -> Any:
        if (symbol := f"mbrl.{name}") not in OBJECTS:
            raise _Unfit
        return self.module.globals.get(symbol) or ir.GlobalVariable(self.module, _BYTE, symbol)

    def _new_reference(self, name: str) -> Any:
        self._call("Py_IncRef", ir.VoidType(), self._object(name))
        return self._object(name)

    def _field(self, pointer: Any, offset: int, kind: Any) -> Any:
        address = self._builder.gep(pointer, [_SIZE(offset)])
        return self._builder.load(self._builder.bitcast(address, kind.as_pointer()))

    def _is(self, pointer: Any, *names: str) -> Any:
        found = cgutils.false_bit
        for name in names:
            same = self._builder.icmp_unsigned("==", pointer, self._object(name))
            found = self._builder.or_(found, same)
        return found

    def _require(self, condition: Any) -> None:
        rest = self._builder.append_basic_block()
        self._builder.cbranch(condition, rest, self._refusal)
        self._builder.position_at_end(rest)

    def _require_that(self, value: Any, relation: str, number: int) -> None:
        self._require(self._builder.icmp_signed(relation, value, value.type(number)))

    def _unpacked(self, given: Any, kind: Any) -> Any:
        builder, own = self._builder, self._field(given, _TYPE, _POINTER)
        if isinstance(kind, types.BaseTuple):
            self._require_that(
                self._call("PyType_IsSubtype", _INT, own, self._object("tuple")), "!=", 0
            )
            return self._context.make_tuple(builder, kind, self._items(given, kind.types))
        if type(kind) is types.Array and isinstance(kind.dtype, types.Number | types.Boolean):
            self._require(self._is(own, "ndarray"))
            return self._array(given, kind)
        if kind == types.none:
            self._require(self._is(given, "None"))
            return self._context.get_dummy_value()
        if kind == types.boolean:
            self._require(self._is(given, "True", "False", "True_", "False_"))
            return self._is(given, "True", "True_")
        if kind == types.int64:
            self._require(self._is(own, "int", "int64"))
            overflow = cgutils.alloca_once_value(builder, _INT(0))
            value = self._call("PyLong_AsLongLongAndOverflow", _SIZE, given, overflow)
            self._require_that(builder.load(overflow), "==", 0)
            return value
        self._require(self._is(own, kind.name, *["float"] * (kind == types.float64)))
        return self._field(given, _VALUE, self._context.get_value_type(kind))

    def _items(self, given: Any, kinds: Any) -> list[Any]:
        self._require_that(self._call("PyTuple_Size", _SIZE, given), "==", len(kinds))
        return [
            self._unpacked(self._call("PyTuple_GetItem", _POINTER, given, _SIZE(index)), kind)
            for index, kind in enumerate(kinds)
        ]

    def _array(self, given: Any, kind: Any) -> Any:
        builder, wanted = self._builder, as_dtype(kind.dtype)
        dtype, flags = self._field(given, _DTYPE, _POINTER), self._field(given, _FLAGS, _INT)
        self._require_that(self._field(given, _NDIM, _INT), "==", kind.ndim)
        self._require_that(self._field(dtype, _KIND, _BYTE), "==", ord(wanted.kind))
        self._require_that(self._field(dtype, _ITEM_SIZE, _SIZE), "==", wanted.itemsize)
        self._require_that(self._field(dtype, _BYTE_ORDER, _BYTE), "!=", ord(">"))
        order = {"C": _C_ORDER, "F": _FORTRAN_ORDER, "A": 0}[kind.layout]
        looked_at = _ALIGNED | _WRITEABLE | _C_ORDER | _FORTRAN_ORDER * (kind.layout != "C")
        needed = _ALIGNED * kind.aligned | _WRITEABLE * kind.mutable | order
        self._require_that(builder.and_(flags, _INT(looked_at)), "==", needed)
        shape, strides = (
            [self._field(self._field(given, at, _POINTER), 8 * n, _SIZE) for n in range(kind.ndim)]
            for at in (_SHAPE, _STRIDES)
        )
        array = self._context.make_array(kind)(self._context, builder)
        data = self._field(given, _DATA, array.data.type)
        layout = {"shape": shape, "strides": strides, "itemsize": wanted.itemsize}
        self._context.populate_array(array, data=data, meminfo=None, **layout)
        return array._getvalue()

    def _packed(self, value: Any, kind: Any) -> Any:
        builder, kind = self._builder, types.unliteral(kind)
        if kind == types.none:
            return self._new_reference("None")
        if kind == types.boolean:
            return self._call("PyBool_FromLong", _POINTER, builder.zext(value, _SIZE))
        if isinstance(kind, types.Integer):
            widened = (builder.sext if kind.signed else builder.zext)(value, _SIZE)
            maker = "PyLong_FromLongLong" if kind.signed else "PyLong_FromUnsignedLongLong"
            return self._call(maker, _POINTER, widened)
        if isinstance(kind, types.Float):
            return self._call("PyFloat_FromDouble", _POINTER, builder.fpext(value, ir.DoubleType()))
        if not isinstance(kind, types.BaseAnonymousTuple):
            raise _Unfit
        packed = self._call("PyTuple_New", _POINTER, _SIZE(len(kind)))
        for index, own in enumerate(kind.types):
            item = self._packed(builder.extract_value(value, index), own)
            self._call("PyTuple_SetItem", _INT, packed, _SIZE(index), item)
        return packed
