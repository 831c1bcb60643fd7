"""Hugging Face data sets as Parquet or Arrow files, whose rows hold the audio itself.

Audio is read from files, so each row's is written once to the user's cache folder.
"""

import hashlib
import io
import logging
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import soundfile

from decoding.runtime.errors import DataError
from decoding.runtime.files import replacing
from recipes.corpora.rows import Row, find_columns

_log = logging.getLogger(__name__)

SUFFIXES = (".parquet", ".arrow")
_BATCH_ROWS = 64


def lacks_audio(path: Path) -> bool:
    """Whether the file is known to be a table of something else."""
    try:
        import pyarrow.parquet

        schema = pyarrow.parquet.read_schema(path)
    except (ImportError, OSError, ValueError):  # reading it will name the cause
        return False
    return "audio" not in find_columns(schema.names) and not any(map(_is_audio, schema))


def parquet_rows(path: Path) -> list[Row] | None:
    """The file's rows, or None if no column of it is audio."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise DataError(f"{path}: reading it needs pyarrow; install mbrl-asr[parquet]") from None
    try:
        with path.open("rb") as file:
            if path.suffix.lower() == ".arrow":
                is_stream = file.read(6) != b"ARROW1"
                file.seek(0)
                batches = (
                    pyarrow.ipc.open_stream(file)
                    if is_stream
                    else pyarrow.ipc.open_file(file).read_all().to_batches()
                )
            else:
                batches = pyarrow.parquet.ParquetFile(file).iter_batches(_BATCH_ROWS)
            return list(_rows(path, iter(batches))) or None
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(f"{path}: cannot be read, or its audio not unpacked ({error})") from None


def _rows(path: Path, batches: Iterator[Any]) -> Iterator[Row]:
    import pooch

    status = path.stat()
    key = hashlib.sha256(repr((path.resolve(), status.st_size, status.st_mtime_ns)).encode())
    cache = Path(pooch.os_cache("mbrl")) / "unpacked" / key.hexdigest()[:16]
    count = 0
    for batch in batches:
        columns = find_columns(batch.schema.names)
        for field in batch.schema:  # the audio itself beats a path, which is its maker's
            if _is_audio(field):
                named = field.name == "audio" or "audio" not in batch.schema.names
                columns["audio"] = field.name if named else "audio"
        if "audio" not in columns:
            return
        values = [batch.column(name).to_pylist() for name in columns.values()]
        for cells in zip(*values, strict=True):
            row, count = dict(zip(columns, cells, strict=True)), count + 1
            audio = {"bytes": row["audio"]} if isinstance(row["audio"], bytes) else row["audio"]
            if isinstance(audio, dict) and (audio.get("bytes") or audio.get("array")):
                if not cache.exists():
                    _log.info("unpacking the audio of %s into %s", path, cache)
                row["audio"] = _unpack(audio, cache / str(count))
                stem = PurePosixPath(str(audio.get("path") or "").replace("\\", "/")).stem
                row["names"] = stem, f"{path.parent.name}-{path.stem}-{count:06d}"
            yield f"{path}: row {count}", row


def _is_audio(field: Any) -> bool:
    members = {field.type.field(n).name for n in range(field.type.num_fields)}
    return bool(members & {"bytes", "sampling_rate"})


def _unpack(audio: dict[str, Any], target: Path) -> Path:
    if not target.exists():
        if not (data := audio.get("bytes")):
            samples, buffer = np.asarray(audio["array"], np.float32), io.BytesIO()
            soundfile.write(buffer, samples, audio["sampling_rate"], "FLOAT", format="WAV")
            data = buffer.getvalue()
        with replacing(target) as temporary:
            temporary.write_bytes(data)
    return target
