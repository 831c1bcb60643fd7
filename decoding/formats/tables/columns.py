"""Which of a table's columns holds what: as the user states, by name, or else by content."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from decoding.formats.source import Source
from decoding.formats.tables import names
from decoding.formats.transcripts.plain import looks_like_id
from decoding.runtime.errors import DataError

Row = Mapping[str, Any]
_ROWS_SAMPLED = 300
_NUMBER = re.compile(r"[-+]?[\d.,:]*\d(?:[eE][-+]?\d+)?%?")
_PHRASE = re.compile(r"[^\W\d_]\S*\s+\S*[^\W\d_]|[\u0e00-\u0eff\u3040-\u9fff]{2}")


@dataclass(frozen=True, slots=True)
class Columns:
    """The names of the columns that are read. Each of `texts` is a system."""

    id: str | None
    texts: tuple[str, ...]
    source: str | None = None
    begin: str | None = None
    end: str | None = None
    duration: str | None = None
    confidence: str | None = None


class Table:
    """Rows by column name, each with its line. Without a header, the names are "1", "2"..."""

    def __init__(self, source: Source, rows: list[tuple[int, Row]], *, headed: bool = True):
        self.source, self.rows, self.headed = source, rows, headed
        self.names = list(dict.fromkeys(name for _, row in rows for name in row))
        self.option = "--ref-columns" if source.as_reference else "--columns"

    def choose(self, *, needs_text: bool = True) -> Columns:
        """Give each role its column, or say why that cannot be done."""
        begin = self._stated("start") or self._first(names.BEGINS)
        end = self._stated("end") or self._first(names.ENDS)
        if not self.headed and len(self.names) == 3 and self._are_spans("1", "2"):
            begin, end = begin or "1", end or "2"  # Audacity's labels
        source = self._stated("source") or self._first(names.SOURCES)
        key = self._stated("id") or self._named_id(source)
        texts = self._texts({key, source, begin, end}, needs_text)
        if key is None and needs_text and not (begin and end):
            key = self._unnamed_id({source, *texts})
        if source is None and key is not None and not self.headed and self._repeats(key):
            others = [name for name in self.names if name not in (key, *texts)]
            source = others[0] if len(others) == 1 else None
        confidence = self._stated("confidence") or self._first(names.CONFIDENCES)
        duration = self._first(names.DURATIONS)
        return Columns(key, texts, source, begin, end, duration, confidence)

    def _texts(self, taken: set[str | None], needed: bool) -> tuple[str, ...]:
        is_reference, stated = self.source.as_reference, self.source.columns
        if is_reference and "reference" in stated:
            return (self._find(stated["reference"]),)
        if "text" in stated:
            listed = [stated["text"]] if stated["text"] in self.names else stated["text"].split("+")
            return tuple(map(self._find, listed))
        taken = taken | {self._stated("reference")}
        free = [name for name in self.names if name not in taken and self._may_be_text(name)]
        said, heard, either = (
            [name for name in free if names.text_role(name) == role]
            for role in ("reference", "hypothesis", "text")
        )
        either.sort(key=lambda name: names.TEXTS.index(names.plain(name)))
        free = [name for name in free if names.text_role(name) or not names.is_known(name)]
        unnamed = [n for n in free if n not in said + heard + either and self._holds_phrases(n)]
        idle = []
        if any(map(self._holds_phrases, said + heard + either)):  # so a "label" may be a class
            weak = [name for name in said + heard if names.is_weak(name)]
            idle = [n for n in weak if not (self._holds_phrases(n) or self._shares_words(n, free))]
        unread = [name for name in heard if name in idle] + self._odd_hypotheses(taken)
        said, heard = ([name for name in own if name not in idle] for own in (said, heard))
        if is_reference:
            chosen = said or either or heard or unnamed
        elif heard:
            return ("pred_text",) if "pred_text" in heard else tuple(heard)
        elif said and not either and (like := [n for n in unnamed if self._shares_words(n, said)]):
            return tuple(like)  # a column for each recogniser, called by its name
        else:
            chosen = either or said or unnamed
        if not chosen and not needed:
            return ()
        chosen = chosen or self._single_words(free)
        if len(chosen) != 1 and not (chosen and self._first_stands_for(chosen)):
            found = f"{' and '.join(chosen)} could each be" if chosen else "no column is known as"
            raise DataError(
                f"{self.source.path}: {found} the text; choose with {self.option} text=NAME "
                f"(the columns are {', '.join(self.names)})"
            )
        unread += [name for name in either + unnamed if self._differ(name, chosen[0])]
        if unread and not (is_reference and (said or heard)):
            self.source.warn(
                f'"{chosen[0]}" is read as the text, and not {", ".join(unread)}; '
                f"{self.option} text=NAME chooses"
            )
        return (chosen[0],)

    def _first_stands_for(self, chosen: list[str]) -> bool:
        """Whether the others are the first in another form, or rank below a column "text"."""
        forms = [[_letters(row.get(name)) for _, row in self._sample] for name in chosen]
        return names.plain(chosen[0]) == "text" or all(form == forms[0] for form in forms)

    def _differ(self, name: str, chosen: str) -> bool:
        rows = (row for _, row in self._sample if row.get(name))
        return any(_letters(row[name]) != _letters(row.get(chosen)) for row in rows)

    def _odd_hypotheses(self, taken: set[str | None]) -> list[str]:
        """Fields that are named as a recogniser's text, but hold a structure that is not read."""
        named = (n for n in self.names if n not in taken and names.text_role(n) == "hypothesis")
        return [name for name in named if not self._may_be_text(name) and not self._values(name)]

    def _single_words(self, free: list[str]) -> list[str]:
        """With no name and no phrase to go by, the columns that are neither ids nor numbers."""
        if not self.headed and len(self.names) == 2:
            return ["2"]
        return [n for n in free if (own := self._values(n)) and not all(map(looks_like_id, own))]

    def _named_id(self, source: str | None) -> str | None:
        found = [
            name
            for known in names.IDS
            for name in self.names
            if names.plain(name) == known
            and self._values(name)
            and not (known in names.LAST_RESORT and self._holds_phrases(name))
        ]
        if source is not None and len(set(self._values(source))) > 1:
            # A long table may number its rows as well as name their utterances.
            long = (n for n in found if names.plain(n) not in names.RECORDING and self._repeats(n))
            found = [name for name in long if self._is_key(name, source)] or found
        return found[0] if found else None

    def _unnamed_id(self, taken: set[str | None]) -> str | None:
        free = [name for name in self.names if name not in taken and self._values(name)]
        if not self.headed:
            return free[0] if free else None
        ids = [
            name
            for name in free
            if not names.is_known(name)
            and (name == self.names[0] or all(map(looks_like_id, self._values(name))))
            and not any(re.fullmatch(r"-?\d*[.,]\d+", value) for value in self._values(name))
        ]
        named = [name for name in ids if not all(map(str.isdecimal, self._values(name)))]
        return next(iter(named or [name for name in ids if name == self.names[0]]), None)

    @property
    def _sample(self) -> list[tuple[int, Row]]:
        return self.rows[:_ROWS_SAMPLED]

    def _values(self, name: str) -> list[str]:
        cells = (row.get(name) for _, row in self._sample)
        return [text for c in cells if type(c) in (str, int, float) and (text := str(c).strip())]

    def _may_be_text(self, name: str) -> bool:
        cells = [cell for _, row in self._sample if (cell := row.get(name)) is not None]
        if cells and not any(isinstance(cell, str) or is_word_list(cell) for cell in cells):
            return False
        values = self._values(name)
        is_named = names.text_role(name) is not None
        return is_named or not (values and all(map(_NUMBER.fullmatch, values)))

    def _holds_phrases(self, name: str) -> bool:
        values = [value for value in self._values(name) if not re.search(r"[/\\]\S*\.\w+$", value)]
        return any(map(_PHRASE.search, values))

    def _shares_words(self, name: str, others: Sequence[str]) -> bool:
        """Whether a column says some of what another does, row by row."""
        pairs = [
            (_pieces(row.get(name)), _pieces(row.get(other)))
            for _, row in self._sample
            for other in others
            if other != name
        ]
        total = sum(len(ours) for ours, _ in pairs) / max(len(others), 1)
        return 5 * sum(len(ours & theirs) for ours, theirs in pairs) >= total

    def _repeats(self, name: str) -> bool:
        return len({str(row.get(name)) for _, row in self.rows}) < len(self.rows)

    def _is_key(self, *pair: str) -> bool:
        keys = {tuple(str(row.get(name)) for name in pair) for _, row in self.rows}
        return len(keys) == len(self.rows)

    def _are_spans(self, begin: str, end: str) -> bool:
        fields = self._values(begin) + self._values(end)
        return all(re.fullmatch(r"[\d:]+[.,]\d+|0", field) for field in fields)

    def _first(self, known: Sequence[str]) -> str | None:
        found = (n for k in known for n in self.names if names.plain(n) == k and self._values(n))
        return next(found, None)

    def _stated(self, role: str) -> str | None:
        return self._find(self.source.columns[role]) if role in self.source.columns else None

    def _find(self, given: str) -> str:
        alike = [name for name in self.names if names.plain(name) == names.plain(given)]
        if given in self.names or len(alike) == 1:
            return given if given in self.names else alike[0]
        if given.isdecimal() and 0 < int(given) <= len(self.names):
            return self.names[int(given) - 1]
        raise DataError(
            f'{self.source.path}: has no column "{given}", which {self.option} names; '
            f"it has {', '.join(self.names)}"
        )


def is_word_list(cell: Any) -> bool:
    return isinstance(cell, list) and all(isinstance(word, str) for word in cell)


def _letters(cell: Any) -> str:
    return "".join(filter(str.isalnum, str(cell or "").casefold()))


def _pieces(cell: Any) -> set[str]:
    """The words of a cell, or the characters of a script without spaces."""
    return set(re.findall(r"[\u0e00-\u0eff\u3040-\u9fff]|\w+", str(cell or "").casefold()))
