"""lhotse's manifests: cuts, or supervisions with their recordings."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from recipes.corpora.rows import Row, json_records
from recipes.corpora.tables import TableReader


def is_lhotse(record: Mapping[str, Any]) -> bool:
    """Whether a record is a cut, a supervision or a recording."""
    return bool({"supervisions", "tracks", "sources"} & record.keys()) or (
        {"recording_id", "start", "duration"} <= record.keys() and "audio_filepath" not in record
    )


def lhotse_rows(records: list[Row], path: Path, reader: TableReader) -> Iterator[Row]:
    """A row for each supervision. Recordings and cuts that have none are rows without text."""
    recordings: dict[str, Any] = {}
    if "recording_id" in records[0][1]:
        partner = path.with_name(path.name.replace("supervisions", "recordings"))
        if partner == path or not partner.is_file():
            reader.faults.append(
                f"{path}: lhotse supervisions need their recordings, in a file of the same name "
                'with "recordings" for "supervisions"'
            )
            return
        found = json_records(reader.text(partner), partner, reader.faults)
        recordings = {record.get("id", ""): record for _, record in found}
    for place, record in records:
        try:
            yield from ((place, row) for row in _rows(record, recordings))
        except KeyError as error:
            reader.faults.append(f"{place}: the lhotse manifest has no {error}")
        except (ValueError, TypeError, AttributeError, IndexError) as error:
            reader.faults.append(f"{place}: {error}")


def _rows(record: dict[str, Any], recordings: Mapping[str, Any]) -> list[dict[str, Any]]:
    if "tracks" in record:
        raise ValueError("a mixed or padded cut has no one audio file; use the cuts before mixing")
    if "sources" in record:
        return [{"id": record["id"], **_source(record, record.get("channel_ids", 0))}]
    if "recording_id" in record:
        recording, offset, spoken = recordings[record["recording_id"]], 0.0, [record]
    else:
        recording, offset, spoken = record["recording"], record["start"], record["supervisions"]
        if not spoken:
            spoken = [{"id": record["id"], "start": 0, "duration": record["duration"]}]
    # A window cut from a recording repeats the supervisions that it only touches, with their ids
    # and their whole text. Each is taken from the window in which it begins.
    return [
        {
            **{name: each.get(name) for name in ("id", "text", "speaker")},
            **_source(recording, each.get("channel", record.get("channel", 0))),
            "start": offset + each["start"],
            "duration": each["duration"],
        }
        for each in spoken
        if each["start"] > -1e-3
    ]


def _source(recording: Mapping[str, Any], channel: int | list[int]) -> dict[str, Any]:
    for transform in recording.get("transforms") or ():
        if transform["name"] != "Resample":
            raise ValueError(
                f"the audio needs lhotse's {transform['name']} transform; use the manifest from "
                "before it was added, or save the audio with lhotse"
            )
    wanted = channel if isinstance(channel, list) else [channel]
    for source in recording["sources"]:
        if wanted[0] in source["channels"]:
            if source["type"] not in ("file", "command"):
                raise ValueError(f'the audio is a "{source["type"]}" source; save it as files')
            one = len(wanted) == 1 and len(source["channels"]) > 1
            return {
                "audio": source["source"] + " |" * (source["type"] == "command"),
                "channel": source["channels"].index(wanted[0]) if one else None,
            }
    raise ValueError(f"the recording has no channel {wanted[0]}")
