"""The labels with which diarised transcripts and captions say who speaks. They are never words."""

import re
from collections import Counter
from collections.abc import Sequence

from decoding.formats.source import Source
from decoding.runtime.errors import name_some

#: Shows as nothing. Our writers put it into words that would be taken for markup or a label.
JOINER = "\u2060"
_WHO = r"(?:speaker|spk|spkr)[ _-]?(?:\d+|[A-Z?]\b|turn|unknown)"
#: A label that says that it is one: ``[SPEAKER_00]:``, ``(speaker 1)``, ``Speaker A:``, ``>>``.
TAG = re.compile(rf"[\[(]{_WHO}[\])]:?|(?<!\S){_WHO} ?:|(?<!\S)SPEAKER_\d+\b|(?<!\S)>>+", re.I)
_CLOCK = r"[\[(]?\d+:\d\d(?::\d\d)?(?:\.\d+)?[\])]?"
_NAME = r"[^\W\d_][\w.'’-]*(?: [\w.'’-]+){0,2}"
_LABEL = re.compile(rf"\s*(?:- )?(?:\[({_NAME})\]|({_NAME})(?: {_CLOCK})?)(?::(?=\s|$)|：)")
_HEADING = re.compile(rf"\s*(?:({_NAME})\s\s+{_CLOCK}|{_WHO}(?: {_CLOCK})?:?)\s*", re.IGNORECASE)


def without_tags(text: str, source: Source) -> str:
    """A text without the labels that cannot be speech."""
    if not TAG.search(text):
        return text
    if "speaker labels left out" not in source.details:
        source.details.append("speaker labels left out")
    return TAG.sub(" ", text)


def names_in(lines: Sequence[str], turns: int | None = None) -> set[str]:
    """The names that open lines as ``Ann Lee:`` does: in half of the turns, or each time again."""
    found = Counter(name for line in lines if (name := _name(line)))
    total = sum(bool(line.strip()) for line in lines) if turns is None else turns
    if 2 * found.total() >= total and (found.total() > 1 or turns is not None):
        return set(found)
    recurring = {name for name, count in found.items() if count > 1 or name.isupper()}
    return set(found) if len(recurring) > 1 else {name for name in recurring if found[name] > 2}


def _name(line: str) -> str | None:
    found = _LABEL.match(line)
    name = found and (found[1] or found[2])
    return name if name and not any(word.islower() for word in name.split()) else None


def without_labels(lines: Sequence[str], source: Source, turns: int | None = None) -> list[str]:
    """The lines without speakers' names. A name is only inferred, so a warning lists them."""
    lines = ["" if _HEADING.fullmatch(line) else without_tags(line, source) for line in lines]
    if not (speakers := names_in(lines, turns)):
        return lines
    source.warn(f"taken for speakers' names, and not for words: {name_some(sorted(speakers))}")
    return [_LABEL.sub("", line, 1) if _name(line) in speakers else line for line in lines]


def with_tags_as_words(text: str) -> str:
    """Text to be written, with a `JOINER` in whatever `without_tags` would take out."""
    return TAG.sub(lambda tag: JOINER.join(tag[0]), text)


def as_words(cues: Sequence[str]) -> list[str]:
    """Cues to be written, with a `JOINER` in whatever `without_labels` would take out."""
    cues = list(map(with_tags_as_words, cues))
    speakers = names_in([line for cue in cues for line in cue.split("\n")], len(cues))

    def guarded(line: str) -> str:
        return JOINER + line if _name(line) in speakers or _HEADING.fullmatch(line) else line

    return ["\n".join(map(guarded, cue.split("\n"))) for cue in cues]
