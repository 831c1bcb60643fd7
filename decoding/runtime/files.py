"""Reading users' text files, and writing any file so that nothing is lost."""

import codecs
import gzip
import os
import tempfile
import unicodedata
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from types import ModuleType

from decoding.runtime.errors import DataError, UsageError

StrPath = str | os.PathLike[str]

#: The most bytes of a file that is read whole. Binary lattices and HDF5 are not read whole.
LARGEST_FILE = 8 << 30
#: Real lattices and language models expand 3 to 30 times when unzipped.
MOST_EXPANSION = 100
_ALWAYS_UNZIPPED = 32 << 20
_CHUNK = 1 << 18
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)


def read_chunks(path: StrPath) -> Iterator[bytes]:
    """Yield a file's content piece by piece, unzipped if it is gzipped. Pipes work too."""
    try:
        with Path(path).open("rb") as file:
            chunks = iter(partial(file.read, _CHUNK), b"")
            first = next(chunks, b"")
            content = chain([first], chunks)
            yield from _unzip(content, path) if first.startswith(b"\x1f\x8b") else content
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}") from None


def fast_zlib() -> ModuleType:
    """ISA-L, which is over twice as fast as zlib, or else zlib: not every processor has a build."""
    return import_module("isal.isal_zlib" if find_spec("isal") else "zlib")


def _unzip(chunks: Iterator[bytes], path: StrPath) -> Iterator[bytes]:
    zlib = fast_zlib()
    stream, packed, unpacked = zlib.decompressobj(wbits=31), 0, 0
    try:
        for data in chunks:
            packed += len(data)
            while data or not stream.eof:
                if stream.eof:  # another member may follow, or padding
                    if not (data := data.lstrip(b"\0")):
                        break
                    stream = zlib.decompressobj(wbits=31)
                piece = stream.decompress(data, 4 * _CHUNK)
                data = stream.unused_data if stream.eof else stream.unconsumed_tail
                unpacked += len(piece)
                if unpacked > max(_ALWAYS_UNZIPPED, MOST_EXPANSION * (packed - len(data))):
                    raise DataError(
                        f"{path}: the gzip data expands more than {MOST_EXPANSION} times, which is "
                        "past the limit; if the file is genuine, unzip it first"
                    )
                if piece:
                    yield piece
                elif not data:
                    break
    except zlib.error as error:
        raise DataError(f"{path}: the gzip data is damaged ({error})") from None
    if not stream.eof:
        raise DataError(f"{path}: the gzip data is cut short (truncated)")


def join_chunks(chunks: Iterable[bytes], path: StrPath) -> bytes:
    """Gather a file's pieces, up to the size limit."""
    check_size(path)
    pieces, size = [], 0
    try:
        for piece in chunks:
            pieces.append(piece)
            if (size := size + len(piece)) > LARGEST_FILE:
                raise _too_large(path)
        return b"".join(pieces)
    except MemoryError:
        pieces.clear()
        raise DataError(f"{path}: too large for the memory available; split it") from None


def check_size(path: StrPath) -> None:
    """Refuse a file that is past the limit for reading whole, before any of it is gathered."""
    if Path(path).is_file() and Path(path).stat().st_size > LARGEST_FILE:
        raise _too_large(path)


def _too_large(path: StrPath) -> DataError:
    return DataError(f"{path}: larger than the limit of {LARGEST_FILE >> 30} GB; split it")


def read_bytes(path: StrPath) -> bytes:
    """Return a file's content, unzipped if it is gzipped."""
    return join_chunks(read_chunks(path), path)


def text_encoding(data: bytes, encoding: str | None = None) -> str:
    """The codec for a file that begins with `data`. A byte-order mark beats `encoding`."""
    for marks, name in _MARKS:
        if data.startswith(marks):
            return name
    try:
        "".encode(encoding or "utf-8")
    except (LookupError, UnicodeError):
        raise UsageError(f'--encoding: "{encoding}" is not a known encoding') from None
    return encoding or "utf-8"


def decode_text(data: bytes, path: StrPath, encoding: str | None = None) -> str:
    """Decode to NFC with ``\\n`` line ends. A byte-order mark beats `encoding`."""
    try:
        text = data.decode(text_encoding(data, encoding))
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"{path}:{line}: byte 0x{error.object[error.start]:02x} is not {error.encoding}; "
            "name the file's encoding with --encoding (such as cp1252 or gbk)"
        ) from None
    if "\0" in text:
        raise DataError(
            f"{path}: holds NUL bytes, so it is not text; if it is UTF-16 without a byte-order "
            "mark, say --encoding utf-16-le"
        )
    return tidy_text(text)


def tidy_text(text: str) -> str:
    """NFC, ``\\n`` line ends, and none of the marks that joining or old editors leave behind."""
    if "\r" in text:  # far faster than looking for both of the characters
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").removesuffix("\x1a"))


def read_text(path: StrPath, encoding: str | None = None) -> str:
    """Return a text file's content, whatever its byte-order mark, line ends or compression."""
    return decode_text(read_bytes(path), path, encoding)


def read_rows(path: StrPath, encoding: str | None = None) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the white-space-separated fields of each line that has any."""
    for number, line in enumerate(read_text(path, encoding).split("\n"), 1):
        if fields := line.split():
            yield number, fields


@contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it to `path` if the block succeeds."""
    target = Path(path)
    if target.is_dir():
        raise UsageError(f"{path}: is a folder; the output needs a file name")
    # A device or a pipe, such as /dev/stdout, must be written to and never replaced.
    is_stream = target.exists() and not target.is_file()
    if target.is_symlink() and not is_stream:
        target = target.resolve()
    folder = Path(tempfile.gettempdir()) if is_stream else target.parent
    folder.mkdir(parents=True, exist_ok=True)
    temporary = folder / f".{target.name[:50]}.{uuid.uuid4().hex[:8]}.part"
    try:
        yield temporary
        if is_stream:
            target.write_bytes(temporary.read_bytes())
        else:
            temporary.replace(target)
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary)):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from None
        raise
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: StrPath, text: str) -> None:
    """Write UTF-8 text, all or nothing. A name that ends in ``.gz`` is gzipped."""
    write_pieces(path, [text])


def write_pieces(path: StrPath, pieces: Iterable[str]) -> None:
    """Like `write_text`, for text that comes piece by piece."""
    with replacing(path) as temporary, temporary.open("wb") as file:
        zipped = Path(path).suffix == ".gz"
        with gzip.GzipFile("", "wb", 6, file, mtime=0) if zipped else file as stream:
            for piece in pieces:
                stream.write(piece.encode())


def refuse_overwrite(output: StrPath | None, *inputs: StrPath | None) -> None:
    """Raise a `UsageError` if `output` is one of the command's own inputs."""
    if output is None or not Path(output).exists():
        return
    for source in inputs:
        if source is not None and Path(source).exists() and Path(source).samefile(output):
            raise UsageError(f"{output}: the output would overwrite an input; choose another name")
