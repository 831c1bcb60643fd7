"""The two kinds of mistake that a user can make, and how skipped items are reported."""

import logging
from collections.abc import Collection

_log = logging.getLogger(__name__)
_NAMES_SHOWN = 10


class DataError(ValueError):
    """Bad input. The message names the file, the place and the cause. The command exits with 1."""


class UsageError(ValueError):
    """Options that make no sense, alone or together. The command exits with 2."""


def name_some(names: Collection[str]) -> str:
    """Join the first few names, and count the rest."""
    shown = ", ".join(list(names)[:_NAMES_SHOWN])
    rest = len(names) - _NAMES_SHOWN
    return f"{shown} and {rest} more" if rest > 0 else shown


def warn_about(what: str, names: Collection[str]) -> None:
    """Log one warning that counts and names the items, if there are any."""
    if names:
        _log.warning("%s (%d): %s", what, len(names), name_some(names))
