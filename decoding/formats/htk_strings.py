"""HTK's rules for quoting strings, which SLF and MLF share."""

import re

from decoding.runtime.errors import DataError
from decoding.runtime.files import tidy_text

_FIELD = re.compile(
    r"""(?:\w+=)?(?:"(?:\\.|[^"\\])*+"|'(?:\\.|[^'\\\s]|\s(?!\s*\w+=))*+')(?!\S)|(?:\\.|\S)+"""
)
_ESCAPE = re.compile(rb"\\([0-3][0-7][0-7]|.)", re.DOTALL)


def split_quoted(line: str) -> list[str]:
    """Split at white space outside quotes. A quote that is never closed is an ordinary letter."""
    return _FIELD.findall(line)


def unquote(value: str) -> str:
    r"""Remove the quotes, and resolve ``\'`` and ``\ooo``, which is one byte of UTF-8."""
    if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        value = value[1:-1]
    if "\\" not in value:
        return value
    data = _ESCAPE.sub(lambda m: bytes([int(m[1], 8)]) if len(m[1]) == 3 else m[1], value.encode())
    try:
        return tidy_text(data.decode())
    except UnicodeDecodeError:
        raise DataError(f'the escaped bytes of "{value}" are not UTF-8') from None


def quote(value: str) -> str:
    """The inverse of `unquote`."""
    return re.sub(
        r"""^['"]|\\|(\s)""",
        lambda m: "".join(f"\\{byte:03o}" for byte in m[0].encode()) if m[1] else f"\\{m[0]}",
        value,
    )
