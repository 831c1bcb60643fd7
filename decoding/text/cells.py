"""Users' text in a CSV or TSV cell, where a spreadsheet must not take it for a formula."""

import re

# Apostrophes may come first, so that text which already looks guarded comes back as it was.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")


def inert(text: str) -> str:
    """The text, behind an apostrophe if it could start a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def as_given(cell: str) -> str:
    """The reverse of `inert`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
