"""Finding words that systems wrote for all the words of a normalised transcript.

A vote is taken on "twenty one dollars", but a system wrote "$21". Each system's written words are
laid along the transcript, and the cheapest chain of them that covers it is chosen.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

from decoding.text.alignment import edit_operations
from decoding.text.characters import edges, is_written
from decoding.text.normalizer import Normalizer, attribute, phrases, plain_groups, plain_pieces
from decoding.text.spelling import Groups
from decoding.text.units import Rewrite, has_unspaced_script, split_characters

# What a unit costs that the first system wrote so (0), that another did, that some system wrote
# elsewhere, and that has to be changed or left out because no system wrote it.
_BY_ANOTHER, _ELSEWHERE, _WRONG = 10, 1_000, 100_000
_LONGEST_WORD = 8
_OPENING = re.compile("[“‘«「『《〈【（(\\[¿¡$€£¥]+$")


@dataclass(frozen=True, slots=True)
class Piece:
    """A written word, phrase or character, with its punctuation.

    Attributes:
        heard: The transcript's units that it lies over.
        errors: The edits between those and its own.
        glued: No space came before it.
        first: Nothing came before it.
        is_mark, is_filler: It stands for no units, as a dash or a tag; or as a dropped filler.
        case_is_incidental: It has capitals for opening a sentence, or because all words have.
        kept: It stands as, and where, it was written.
    """

    text: str
    heard: range
    errors: int = 0
    glued: bool = False
    first: bool = False
    is_mark: bool = False
    is_filler: bool = False
    case_is_incidental: bool = False
    kept: bool = True


def written_pieces(
    written: Sequence[str], heard: Sequence[str], rewrite: Rewrite | None, unit: str
) -> list[Piece]:
    """Cut a system's transcript into pieces, and lay them along the normalised one."""
    texts, glued, groups = _atoms(written, rewrite, unit)
    operations = edit_operations([piece for group in groups for piece in group or ()], heard)
    columns = [column for column, operation in enumerate(operations) if operation != "I"]
    heard_before = list(accumulate((operation != "D" for operation in operations), initial=0))
    shouts, passed, end = "".join(written).isupper(), 0, 0
    pieces: list[Piece] = []
    for places, group in phrases(groups):
        text = "".join(" " * (k > places.start and not glued[k]) + texts[k] for k in places)
        begin, end = (
            (columns[passed], columns[passed + len(group) - 1] + 1) if group else (end, end)
        )
        passed += len(group)
        opens = not pieces or pieces[-1].text[-1:] in ".?!"
        is_filler = not group and _is_filler(text, rewrite)
        pieces.append(
            Piece(
                text,
                range(heard_before[begin], heard_before[end]),
                errors=end - begin - operations.count("C", begin, end),
                glued=glued[places.start],
                first=not pieces,
                is_mark=not group and not is_filler,
                is_filler=is_filler,
                case_is_incidental=shouts
                or (opens and edges(text)[1][1:] == edges(text)[1][1:].lower()),
            )
        )
    return pieces


def _is_filler(text: str, rewrite: Rewrite | None) -> bool:
    """Whether it is dropped only because the user wants no fillers."""
    if not isinstance(rewrite, Normalizer) or rewrite.fillers:
        return False
    return bool(replace(rewrite, fillers=True)(text.split()))


def _atoms(
    written: Sequence[str], rewrite: Rewrite | None, unit: str
) -> tuple[list[str], list[bool], Groups]:
    """The least parts that can be replaced, whether each follows without a space, and its units."""
    written = [word for word in written if word]
    groups = plain_groups(written, rewrite, unit)
    if unit != "char" or not has_unspaced_script(written):
        return list(written), [False] * len(written), groups
    texts, glued, own = list[str](), list[bool](), Groups()
    for places, group in phrases(groups):
        parts = [_characters(written[place], rewrite) for place in places]
        atoms = [atom for part in parts for atom in part]
        texts += atoms
        glued += [k > 0 for part in parts for k in range(len(part))]
        own += attribute([plain_pieces([atom], rewrite, unit)[0] for atom in atoms], group)
    return texts, glued, own


def _characters(word: str, rewrite: Rewrite | None) -> list[str]:
    """Where punctuation is no unit, it stays with the character that it opens or closes."""
    if not isinstance(rewrite, Normalizer):
        return list(split_characters([word]))
    atoms, opening = list[str](), ""
    for part in split_characters([word]):
        if any(map(is_written, part)):
            atoms.append(opening + part)
            opening = ""
        elif not atoms or opening:
            opening += part
        else:
            opening = found[0] if (found := _OPENING.search(part)) else ""
            atoms[-1] += part.removesuffix(opening)
    return [*atoms[:-1], "".join(atoms[-1:]) + opening]


def cover(
    heard: Sequence[str],
    systems: Sequence[Sequence[Piece]],
    vocabulary: Iterable[str],
    rewrite: Rewrite | None,
    unit: str,
) -> list[Piece]:
    """The chain of pieces that spells `heard` best, from the earliest system that can."""
    starting: list[list[tuple[int, Piece]]] = [[] for _ in heard]
    known: dict[tuple[str, ...], Piece] = {}
    for word in vocabulary:
        for text in _characters(word, rewrite) if unit == "char" and word else [word]:
            piece = Piece(text, range(0), glued=unit == "char", case_is_incidental=text.isupper())
            known.setdefault(plain_pieces([text], rewrite, unit)[0], piece)
    written_only = bool(known) or len(systems) > 1
    for rank, pieces in enumerate(systems):
        for piece in pieces:
            if piece.heard and (written_only or not piece.errors):
                cost = (rank and _BY_ANOTHER + rank) * len(piece.heard) + _WRONG * piece.errors
                starting[piece.heard.start].append((cost, piece))
            if piece.heard and not piece.errors:
                known.setdefault(tuple(heard[piece.heard.start : piece.heard.stop]), piece)
    # best[k]: the cost of the cheapest chain over the first k units, and its last piece.
    best: dict[int, tuple[int, Piece]] = {0: (0, Piece("", range(0)))}
    for place, options in enumerate(starting):
        for stop in range(place + 1, min(place + _LONGEST_WORD, len(heard)) + 1):
            if written_only and (found := known.get(tuple(heard[place:stop]))):
                options.append(
                    (_ELSEWHERE * (stop - place), replace(found, heard=range(place, stop)))
                )
        last_resort = "" if written_only else heard[place]
        options.append(
            (_WRONG + _ELSEWHERE, Piece(last_resort, range(place, place + 1), glued=True))
        )
        for cost, piece in options:
            total = best[place][0] + cost
            if piece.heard.stop not in best or total < best[piece.heard.stop][0]:
                best[piece.heard.stop] = total, piece
    chain, place = [], len(heard)
    while place:
        chain.append(best[place][1])
        place = chain[-1].heard.start
    return [piece for piece in reversed(chain) if piece.text]
