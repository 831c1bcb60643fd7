"""The rows of a list of utterances in CSV, TSV, JSON or JSON Lines, with our names for columns."""

import csv
import json
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from hmm.features.audio_files import is_audio_name

_log = logging.getLogger(__name__)

#: The names that people give each column, the likeliest first.
COLUMNS = {
    "audio": "file_name audio_filepath audio_file_name audio_path audio_file audio_filename "
    "wav_filename wav_path wav_file wav audio path file_path filepath filename file clip recording",
    "text": "text sentence transcription transcript normalized_text text_normalized "
    "normalized_transcription wrd words txt raw_transcription raw_text utterance prompt",
    "speaker": "speaker speaker_id client_id spk_id spk speaker_name",
    "id": "id utt_id utterance_id utt key",
    "start": "offset start start_time begin begin_time",
    "end": "end end_time",
    "stop": "stop",
    "duration": "duration",
    "role": "split set subset",
}
_DELIMITERS = "\t|,;"
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')
#: Spreadsheets put a title or a few notes above the header.
_TITLE_LINES = 10
_SAMPLE = 50

#: ``file:line``, and the row's values by our names for them.
Row = tuple[str, dict[str, Any]]


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


def find_columns(names: Iterable[str]) -> dict[str, str]:
    """For each of our columns that there is, the name under which it is."""
    given = {_plain(name): name for name in reversed(list(names))}
    found = {}
    for ours, usual in COLUMNS.items():
        if name := next((given[key] for n in usual.split() if (key := _plain(n)) in given), None):
            found[ours] = name
    return found


def given(row: Mapping[str, Any], column: str) -> bool:
    """Whether a row has a value in a column."""
    return row.get(column) not in (None, "")


def renamed(record: Mapping[str, Any]) -> dict[str, Any]:
    """A record's values by our names."""
    return {ours: record[name] for ours, name in find_columns(record).items()}


def json_records(text: str, path: Path, faults: list[str]) -> Iterator[Row]:
    """The objects of JSON Lines, of a JSON list, or of SpeechBrain's object of objects by id."""
    try:
        whole = json.loads(text)
    except (ValueError, RecursionError):
        whole = None
    if isinstance(whole, dict) and whole and all(isinstance(v, dict) for v in whole.values()):
        whole = [{**value, "id": key} for key, value in whole.items()]
    if isinstance(whole, list | dict):
        records = whole if isinstance(whole, list) else [whole]
        found = [(f"{path}: item {n}", record) for n, record in enumerate(records, 1)]
    else:
        found = []
        for number, line in enumerate(text.split("\n"), 1):
            try:
                found += [(f"{path}:{number}", json.loads(line))] if line.strip() else []
            except (ValueError, RecursionError) as error:
                faults.append(f"{path}:{number}: not valid JSON ({getattr(error, 'msg', error)})")
    for place, record in found:
        if isinstance(record, dict):
            yield place, record
        else:
            faults.append(f"{place}: expected an object with the audio's path and its text")


def delimited_rows(
    text: str,
    path: Path,
    is_audio: Callable[[str], bool],
    faults: list[str],
    *,
    quiet: bool = False,
) -> list[Row] | None:
    """The rows of a table, or None if no column of it names audio files."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;|")]
    for skipped, (number, line) in enumerate(lines[:_TITLE_LINES]):
        for delimiter in _DELIMITERS:
            names = [name.strip(' "') for name in line.split(delimiter)]
            columns = find_columns(names)
            if ("audio" in columns and (len(names) > 1 or not skipped)) or {"id", "text"} <= set(
                columns
            ):
                places = {ours: names.index(name) for ours, name in columns.items()}
                body = _split(text.split("\n")[number:], number, delimiter, path, faults)
                return list(_by_place(body, places, len(names), delimiter, faults))
    rows, guess = _without_header(
        text, [line for _, line in lines[:_SAMPLE]], path, is_audio, faults
    )
    if guess and not quiet:
        _log.info("%s has no header: taking %s", path, guess)
    return rows


def _split(
    lines: list[str], before: int, delimiter: str, path: Path, faults: list[str]
) -> list[tuple[str, list[str]]]:
    """Each row's place and cells. Between tabs or bars, a quotation mark is usually just text."""
    rows = []
    if delimiter in "\t| ":
        for number, line in _joined(lines, before, delimiter):
            cells = line.split(maxsplit=1) if delimiter == " " else line.split(delimiter)
            cells = [q[1].replace('""', '"') if (q := _QUOTED.fullmatch(c)) else c for c in cells]
            rows.append((f"{path}:{number}", cells))
    else:
        reader = csv.reader(
            (f"{x.rstrip()}\n" for x in lines), delimiter=delimiter, skipinitialspace=True
        )
        while True:
            first = reader.line_num
            place = f"{path}:{before + first + 1}"
            try:
                if (found := next(reader, None)) is None:
                    break
            except csv.Error as error:
                faults.append(f"{place}: not valid CSV ({error})")
                continue
            swallowed = (line.split(delimiter) for line in lines[first + 1 : reader.line_num])
            if any(is_audio_name(cell.strip(' "')) for cells in swallowed for cell in cells):
                faults.append(f'{place}: a quotation mark is never closed; write one in text as ""')
            else:
                rows.append((place, found))
    return [(place, [c.strip() for c in cells]) for place, cells in rows if "".join(cells).strip()]


def _joined(lines: list[str], before: int, delimiter: str) -> list[tuple[int, str]]:
    """The numbered lines, with a quoted cell that a spreadsheet broke over two put together."""
    joined: list[tuple[int, str]] = []
    for number, line in enumerate(lines, before + 1):
        rest = line.partition(delimiter)[0]
        opening = joined[-1][1].rpartition(delimiter)[2] if joined and rest[-1:] == '"' else ""
        if opening.count('"') % 2 and _QUOTED.fullmatch(opening + rest):
            joined[-1] = joined[-1][0], f"{joined[-1][1]} {line}"
        else:
            joined.append((number, line))
    return joined


def _by_place(
    body: list[tuple[str, list[str]]],
    places: Mapping[str, int],
    width: int,
    delimiter: str,
    faults: list[str],
) -> Iterator[Row]:
    for place, cells in body:
        while len(cells) > width and not cells[-1]:
            cells.pop()
        if len(cells) > width and places.get("text") == width - 1 and delimiter in ",;":
            cells[width - 1 :] = [f"{delimiter} ".join(cells[width - 1 :])]  # text with no quotes
        if len(cells) > width:
            faults.append(f"{place}: found {len(cells)} fields, where other rows have {width}")
            continue
        row = {
            ours: cells[at] if at < len(cells) and cells[at] else None
            for ours, at in places.items()
        }
        key = row.get("audio") or row.get("id") or ""
        if not {"audio", "id"} & set(find_columns([key])) or "text" not in find_columns(cells):
            yield place, row  # else it is the header again, in files that were joined


def _without_header(
    text: str, sample: list[str], path: Path, is_audio: Callable[[str], bool], faults: list[str]
) -> tuple[list[Row] | None, str]:
    """The rows, and the choice of columns in words, if there was a choice."""
    for delimiter in (*_DELIMITERS, " "):
        rows = [cells for _, cells in _split(sample, 0, delimiter, path, [])]
        width = sorted(map(len, rows))[(len(rows) - 1) // 2] if rows else 0
        ragged = len(set(map(len, rows))) > 1
        rows = [cells for cells in rows if len(cells) >= width]
        hits = [sum(is_audio(cells[at]) for cells in rows) for at in range(min(width, 3))]
        if width < 2 or 2 * max(hits) < len(rows):
            continue
        prose = re.compile(rf'[^,;"]+{re.escape(delimiter)}[^ "][^"]*{re.escape(delimiter)} ')
        audio = hits.index(max(hits))
        if delimiter in ",;" and audio == 0 and (ragged or any(map(prose.match, sample))):
            width = 2  # the further commas are the text's own
        columns = {at: [cells[at] for cells in rows] for at in range(width) if at != audio}
        if not any(letter.isalpha() for cells in columns.values() for letter in "".join(cells)):
            break  # durations or scores
        places = {"audio": audio, **_guess_columns(columns, delimiter)}
        guess = ", ".join(f"column {at + 1} as the {ours}" for ours, at in places.items())
        body = _split(text.split("\n"), 0, delimiter, path, faults)
        found = list(_by_place(body, places, width, delimiter, faults))
        if delimiter == "|" and (audio, width) == (0, 3) and "speaker" not in places:
            for (_, row), (_, cells) in zip(
                found, (r for r in body if len(r[1]) <= 3), strict=False
            ):
                row["text"] = row["text"] or "".join(cells[1:2]) or None
                row["speaker"] = path.absolute().parent.name  # LJSpeech's layout holds one voice
        return found, guess * (width > 2)
    return None, ""


def _guess_columns(columns: Mapping[int, list[str]], delimiter: str) -> dict[str, int]:
    """The text is the column with words in it, and the speaker one of names that repeat."""

    def wordiness(at: int) -> tuple[bool, bool, int]:
        cells = columns[at]
        letters = [sum(map(str.isalpha, cell)) for cell in cells]
        return any(letters), any(" " in c or not c.isascii() for c in cells), len(set(cells))

    best = max(map(wordiness, columns))
    texts = [
        at for at in columns if wordiness(at)[:2] == best[:2] and 2 * wordiness(at)[2] > best[2]
    ]
    # LJSpeech has the text as written, and then with its numbers spelled out.
    places = {"text": texts[-1] if delimiter == "|" else texts[0]}
    if len(columns) == 2 and len(texts) == 1:
        (other,) = columns.keys() - texts
        cells = columns[other]
        if all(re.fullmatch(r"[\w-]+", cell) for cell in cells) and len(set(cells)) < len(cells):
            places["speaker"] = other
    return places
