"""Reading users' text files, and writing any file so that nothing is lost."""

import codecs
import gzip
import os
import unicodedata
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from decoding.runtime.errors import DataError, UsageError

StrPath = str | os.PathLike[str]


def read_bytes(path: StrPath) -> bytes:
    """Return a file's content, unzipped if it is gzipped."""
    try:
        data = Path(path).read_bytes()
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise DataError(f"{path}: the gzip data is damaged or cut short ({error})") from None
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}") from None


def decode_text(data: bytes, path: StrPath, encoding: str | None = None) -> str:
    """Decode to NFC with ``\\n`` line ends. A byte-order mark beats `encoding`."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data.startswith(codecs.BOM_UTF8) or encoding is None:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except LookupError:
        raise UsageError(f'--encoding: "{encoding}" is not a known encoding') from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"{path}:{line}: byte 0x{data[error.start]:02x} is not {error.encoding}; "
            "name the file's encoding with --encoding (such as cp1252 or gbk)"
        ) from None
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))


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
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield temporary
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: StrPath, text: str) -> None:
    """Write UTF-8 text, all or nothing."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def refuse_overwrite(output: StrPath | None, *inputs: StrPath | None) -> None:
    """Raise a `UsageError` if `output` is one of the command's own inputs."""
    if output is None or not Path(output).exists():
        return
    for source in inputs:
        if source is not None and Path(source).exists() and Path(source).samefile(output):
            raise UsageError(f"{output}: the output would overwrite an input; choose another name")
