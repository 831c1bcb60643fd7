"""Rev's ``.nlp``: one recording, with a token on each row and its fields between bars."""

from collections.abc import Iterator

from decoding.formats.source import Source
from decoding.formats.spoken.fields import probability, seconds
from decoding.formats.spoken.stretches import Stretch, hypothesis_of, id_of_file
from decoding.text.hypothesis import Hypothesis
from decoding.text.ids import FileId


def read_nlp(source: Source) -> Iterator[tuple[str, Hypothesis]]:
    """A token keeps its punctuation, since some services put the % of "15%" in that column."""
    header: list[str] = []
    stretches, records = [], 0
    for line, text in source.lines():
        cells = [cell.strip() for cell in text.split("|")]  # nothing is ever quoted
        if cells[0].lower() == "token" and "ts" in map(str.lower, cells):
            header = [cell.lower() for cell in cells]
        elif header:
            records += 1
            if len(cells) < min(len(header), 5):
                cause = f"found {len(cells)} fields; expected: {'|'.join(header)}"
                source.skip(source.error(line, cause))
                continue
            row = dict(zip(header, cells, strict=False))
            word = row.get("prepunctuation", "") + row["token"] + row.get("punctuation", "")
            begin, end = seconds(row.get("ts"), source), seconds(row.get("endts"), source)
            sure = probability(row["confidence"]) if "confidence" in row else None
            stretches.append(Stretch(word if row["token"] else "", begin, end, sure))
    if not header:
        raise source.error(1, "expected a header such as token|speaker|ts|endTs|punctuation")
    source.settle(records)
    yield FileId(id_of_file(source.path.name)), hypothesis_of(stretches, source)
