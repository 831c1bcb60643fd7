"""Making files that are to be compared agree on what their utterances are.

On its own, a file may not show whether its lines begin with ids, whether it is one recording or a
sentence a line, or which recording it is. The reference and the other systems often do.
"""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from decoding.formats.content import Content
from decoding.formats.item import Item
from decoding.formats.reading import read_source
from decoding.formats.registry import input_format
from decoding.formats.spoken.stretches import id_of_file
from decoding.formats.transcripts.plain import Ids, evidence
from decoding.formats.transcripts.stm import as_recordings
from decoding.runtime.errors import DataError
from decoding.text.hypothesis import Hypothesis
from decoding.text.ids import ChannelId, FileId, LineId, SegmentId, match_ids

_log = logging.getLogger(__name__)
_USUAL_IDS = frozenset(
    "utt utterance rec recording talk audio clip sample meeting interview lecture alpha beta gamma "  # noqa: SIM905
    "delta foo bar baz".split()
)
#: In a small set, words that the files share but not line by line are mostly misplaced. In a
#: large one, errors alone make many such.
_LINES_CHECKED, _STRAY_WORDS = 2000, 0.2


def pair_up(contents: Sequence[Content], *, has_reference: bool = False) -> list[Content]:
    """The same contents, read and named so that their ids meet. A reference comes first."""
    paired = _with_or_without_ids(_numbered_alike(contents))
    paired = _by_position(paired)
    paired = _by_recording(paired, has_reference)
    return _with_channels(_one_recording(paired, has_reference))


def _numbered_alike(contents: Sequence[Content]) -> list[Content]:
    """Numbered rows with times are utterances after all, if another file's ids are numbers."""
    keys = (key for content in contents if not content.undecided for key in content.items)
    paired = list(contents)
    if any(c.numbered for c in contents) and any(type(k) is str and k.isdecimal() for k in keys):
        for index, content in enumerate(contents):
            if source := content.numbered:
                source.columns = {**source.columns, "id": source.numbered_by or "id"}
                found = read_source(source, content.format)
                paired[index] = next(own for own in found if own.part == content.part)
    return paired


def _reread(content: Content, name: str) -> Content:
    assert content.undecided is not None
    return replace(read_source(content.undecided, input_format(name))[0], path=content.path)


def _first_words(content: Content) -> list[str]:
    rows = content.undecided.rows() if content.undecided else ()
    return [fields[0] for _, fields in rows if not fields[0].startswith(";;")]


def _with_or_without_ids(contents: list[Content]) -> list[Content]:
    """Plain text has ids if its first words are the other files' ids."""
    doubtful = {index: _first_words(c) for index, c in enumerate(contents) if c.undecided}
    if not doubtful:
        return contents
    known = {key for c in contents if not c.undecided for key in c.items if type(key) is not LineId}
    known |= {key.recording for key in known if isinstance(key, ChannelId)}
    names = {id_of_file(content.path.name) for content in contents}
    with_ids = set()
    for index, firsts in doubtful.items():
        met = len(match_ids(set(firsts), known | names))
        if len(set(firsts)) == len(firsts) and met and 2 * met >= min(len(firsts), len(known)):
            with_ids.add(index)
            known |= set(firsts)
    unsure = [i for i in doubtful if (s := contents[i].undecided) and evidence(s) is Ids.UNSURE]
    if not known and len(unsure) == len(contents):
        _log.warning("%s", _both_readings(contents, are_ids := _are_ids(list(doubtful.values()))))
        with_ids = set(unsure) if are_ids else set()
    for index, firsts in doubtful.items():
        has_ids = index in with_ids or (index in unsure and known.issuperset(firsts))
        contents[index] = _reread(contents[index], "text" if has_ids else "lines")
    return contents


def _are_ids(firsts: list[list[str]]) -> bool:
    """Ids recur in every file, in any order; sentences that begin alike keep their places."""
    sets = sorted(map(set, firsts), key=len)
    if not all(own <= sets[-1] for own in sets):
        return False
    is_usual = all(word.lower() in _USUAL_IDS for word in sets[-1])
    return is_usual or len(firsts) == 1 or any(own != firsts[0] for own in firsts)


def _both_readings(contents: list[Content], are_ids: bool) -> str:
    names = ", ".join(dict.fromkeys(content.name for content in contents))
    readings = ["Kaldi transcripts with words for ids", "sentences without ids"]
    taken, other = readings if are_ids else readings[::-1]
    option = "lines" if are_ids else "text"
    return (
        f'{names}: read as {taken}, but could be {other} ("{_first_words(contents[0])[0]}" begins '
        f"the first line); for those, give --input-format {option}"
    )


def _is_positional(content: Content) -> bool:
    return isinstance(next(iter(content.items), None), LineId)


def _by_position(contents: list[Content]) -> list[Content]:
    """Files without ids are joined line by line if they can be, and else each is one recording."""
    own = [index for index, content in enumerate(contents) if _is_positional(content)]
    if not own:
        return contents
    named = [content for content in contents if not _is_positional(content)]
    lines = [list(contents[index].hypotheses().values()) for index in own]
    numbers = {str(number + 1) for number in range(max(map(len, lines)))}
    if numbered := [c for c in named if set(c.items) <= numbers and len(c.items) > 1]:
        lines += [list(content.hypotheses().values()) for content in numbered]
    places = _corresponding(lines) if len(numbered) == len(named) else None
    if places is None and (
        several := [content for content in named if len(_recordings(content)) > 1]
    ):
        raise DataError(
            f"{contents[own[0]].name}: has no utterance ids, so its lines cannot be matched with "
            f'those of {several[0].name}, such as "{next(iter(several[0].items))}"; if it has '
            "them, state its format (--input-format, --ref-format) or its columns (--columns id=)"
        )
    if places is None and not named:
        counts = ", ".join(f"{contents[i].name} {len(n)}" for i, n in zip(own, lines, strict=True))
        if min(map(len, lines)) > 1:
            _log.warning("the files' lines do not correspond (%s), so each is read whole", counts)
    for place, index in enumerate(own):
        content = contents[index]
        if places is None or len(places[place]) == 1:
            contents[index] = _whole(content)
        else:
            items = list(content.items.values())
            kept: dict[str, Item] = {LineId(n): items[at] for n, at in enumerate(places[place], 1)}
            contents[index] = replace(content, items=kept)
    return contents


def _corresponding(files: list[list[Hypothesis]]) -> list[list[int]] | None:
    """Which lines of each file go together. A blank line is an empty utterance, or mere space."""
    filled = [[at for at, line in enumerate(lines) if line.words] for lines in files]
    size = max(own[-1] + 1 if own else 1 for own in filled)
    fits = [filled] if len(set(map(len, filled))) == 1 and filled[0] else []
    if all(len(lines) >= size for lines in files):
        fits.insert(0, [list(range(size))] * len(files))
    if not fits:
        return None

    def shared(places: list[list[int]]) -> int:
        bags = [[_bag(lines[at]) for at in own] for lines, own in zip(files, places, strict=True)]
        return sum((a & b).total() for own in bags[1:] for a, b in zip(bags[0], own, strict=True))

    best = max(fits, key=shared) if len(fits) > 1 and fits[0] != fits[1] else fits[0]
    if 1 < len(best[0]) <= _LINES_CHECKED and len(files) > 1:
        # Two recognisers may break one recording into as many lines, but at other places.
        wholes = [sum(map(_bag, lines), Counter()) for lines in files]
        in_all = sum((wholes[0] & whole).total() for whole in wholes[1:])
        if in_all - shared(best) > max(_STRAY_WORDS * in_all, 2):
            _log.warning(
                "many words are on other lines in one file than in another; if each file is one "
                "recording, give --input-format prose"
            )
    return best


def _bag(line: Hypothesis) -> Counter[str]:
    return Counter("".join(filter(str.isalnum, word.lower())) for word in line.words)


def _whole(content: Content) -> Content:
    items: list[Item] = list(content.items.values())
    if len(items) > 1:
        lines = content.hypotheses().values()
        items = [Hypothesis(tuple(word for line in lines for word in line.words))]
    how = content.how.replace(content.format.title, "plain text", content.format.name == "lines")
    return replace(content, items={FileId(id_of_file(content.path.name)): items[0]}, how=how)


def _by_recording(contents: list[Content], has_reference: bool) -> list[Content]:
    """A system's STM segments are joined into recordings, unless the others are cut alike."""
    longest = contents[0] if has_reference else max(contents, key=lambda c: len(c.items))
    is_alike = [c.format.name == "stm" and _same_cuts(c, longest) for c in contents]
    for index, content in enumerate(contents):
        if content.format.name != "stm" or (has_reference and index == 0):
            continue
        if is_alike[index] if has_reference else all(is_alike):
            continue
        if all(type(key) is SegmentId for key in content.items):
            guide = contents[0].hypotheses() if has_reference else {}
            contents[index] = replace(content, items=as_recordings(content.hypotheses(), guide))
    return contents


def _same_cuts(content: Content, other: Content) -> bool:
    ends = {key: getattr(key, "end", None) for key in other.items}
    return all(
        key in ends and ends[key] in (None, getattr(key, "end", None)) for key in content.items
    )


def _recordings(content: Content) -> set[str]:
    return {getattr(key, "recording", key) for key in content.items}


def _one_recording(contents: list[Content], has_reference: bool) -> list[Content]:
    """Files that each hold one recording need not have the same name."""
    systems = contents[has_reference:]
    recordings = _recordings(contents[0])
    if len(recordings) != 1 or any(len(content.items) != 1 for content in systems):
        return contents
    keys = [next(iter(content.items)) for content in contents]
    common = keys[0] if has_reference else min(keys, key=lambda key: isinstance(key, FileId))
    if len(contents[0].items) > 1:
        (common,) = recordings
    for index, (key, content) in enumerate(zip(keys, contents, strict=True)):
        is_free = isinstance(key, FileId) or isinstance(common, FileId)
        if key != common and is_free and index >= has_reference:
            how = f'{content.how}, taken to be the recording "{common}"'
            contents[index] = replace(content, items={common: content.items[key]}, how=how)
    return contents


def _with_channels(contents: list[Content]) -> list[Content]:
    """Every system's ids learn the channel that any has, so that a written CTM keeps it."""
    keys = (key for content in reversed(contents) for key in content.items)
    known: dict[str, str] = {key: key for key in keys if type(key) is ChannelId}
    for index, content in enumerate(contents):
        if known and isinstance(content.items, dict):
            items: dict[str, Item] = {
                key if isinstance(key, ChannelId) or key not in known else known[key]: item
                for key, item in content.items.items()
            }
            contents[index] = replace(content, items=items)
    return contents
