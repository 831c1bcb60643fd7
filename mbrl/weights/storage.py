"""Word weights on disk: compact HDF5, or JSON Lines that any trainer can read."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from decoding.runtime.errors import DataError
from decoding.runtime.files import StrPath, read_text, write_text
from decoding.runtime.hdf5 import check_version, create_hdf5, read_hdf5
from mbrl.weights.word_weights import ScoredWords, WordWeights, gather_weights

KIND, VERSION = "word weights", 1
_ARRAYS = {
    "offsets": np.int64,
    "posteriors": np.float32,
    "gap_posteriors": np.float32,
    "times": np.float32,
    "known": np.bool_,
    "weights": np.float32,
    "selected": np.bool_,
}
# Deflate shrinks data by at most about 1,000 times, so a larger claim is not backed by data.
_MOST_EXPANSION = 1100


def write_weights(
    path: StrPath, weights: WordWeights, *, texts: Mapping[str, str] | None = None
) -> None:
    """Store weights: as JSON Lines if `path` ends in ``.jsonl`` or ``.json``, else as HDF5.

    In JSON Lines each word has its character span in the utterance's text, which is its words
    joined by spaces unless `texts` gives another spacing.
    """
    if Path(path).suffix.lower() in (".jsonl", ".json"):
        records = _records(weights, texts or {})
        write_text(path, "".join(json.dumps(r, ensure_ascii=False) + "\n" for r in records))
        return
    with create_hdf5(path, KIND, VERSION) as file:
        arrays = {name: getattr(weights, name) for name in _ARRAYS}
        for name in ("ids", "words"):
            lines = "".join(f"{item}\n" for item in getattr(weights, name))
            arrays[name] = np.frombuffer(lines.encode(), np.uint8)
        for name, array in arrays.items():
            file.create_dataset(name, data=array, compression="gzip", fletcher32=True)


def read_weights(path: StrPath) -> WordWeights:
    """Read what `write_weights` or ``mbrl weights`` wrote, in either form."""
    if not h5py.is_hdf5(path):
        return _read_json_lines(path)
    with read_hdf5(path, KIND, VERSION) as file:
        try:
            if any(file[n].nbytes > _MOST_EXPANSION * Path(path).stat().st_size for n in file):
                raise DataError("an array claims to be larger than the file can hold")
            arrays: dict[str, Any] = {n: np.asarray(file[n], kind) for n, kind in _ARRAYS.items()}
            for name in ("ids", "words"):
                arrays[name] = tuple(file[name][()].tobytes().decode().split("\n")[:-1])
            return WordWeights(**arrays)
        except (AttributeError, OSError, TypeError, ValueError) as error:
            raise DataError(f"{path}: damaged {KIND} file: {error}") from None


def _records(weights: WordWeights, texts: Mapping[str, str]) -> Iterator[dict[str, Any]]:
    for utterance in weights:
        span = weights.span(utterance)
        text = texts.get(utterance, " ".join(weights.words[span]))
        words, passed = [], 0
        for position in range(span.start, span.stop):
            word = weights.words[position]
            if (first := text.find(word, passed)) < 0:
                raise DataError(f'{utterance}: the text does not hold the word "{word}"')
            passed = first + len(word)
            begin, end = (_rounded(time, 3) for time in weights.times[position])
            words.append(
                {
                    "word": word,
                    "weight": _rounded(weights.weights[position], 6),
                    "span": [first, passed],
                    "begin": begin,
                    "end": end,
                    "posterior": _rounded(weights.posteriors[position], 6),
                    "gap_posterior": _rounded(weights.gap_posteriors[position], 6),
                    "selected": bool(weights.selected[position]),
                    "known": bool(weights.known[position]),
                }
            )
        yield {"format_version": VERSION, "id": utterance, "text": text, "words": words}


def _rounded(value: float, digits: int) -> float | None:
    return None if math.isnan(value) else round(float(value), digits)


def _read_json_lines(path: StrPath) -> WordWeights:
    """Only "id", and each word's "word" and "weight", are needed, so users can write their own."""
    utterances: dict[str, ScoredWords] = {}
    columns: dict[str, list[Any]] = {"weight": [], "selected": [], "known": []}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not line.strip():
            continue
        place = f"{path}:{number}"
        try:
            record = json.loads(line)
            check_version(place, record.get("format_version", VERSION), VERSION)
            utterance, words = str(record["id"]), record["words"]
            if utterance in utterances:
                raise DataError(f'{place}: the id "{utterance}" is used twice')
            utterances[utterance] = _scored_words(words)
            for word in words:
                if not 0 <= (weight := float(word["weight"])) <= np.finfo(np.float32).max:
                    raise DataError(f"{place}: the weight {weight} is negative or not finite")
                columns["weight"].append(weight)
                columns["selected"].append(bool(word.get("selected", weight > 0.5)))
                columns["known"].append(bool(word.get("known", True)))
        except DataError:
            raise
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError, OverflowError):
            raise DataError(
                f"{place}: not word weights; expected HDF5 from `mbrl weights`, or lines of "
                '{"id": ..., "words": [{"word": ..., "weight": ...}, ...]}'
            ) from None
    if not utterances:
        raise DataError(f"{path}: the file holds no weights")
    try:
        weights = gather_weights(utterances.items())
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    weights = replace(weights, known=np.array(columns["known"], bool))
    return weights.reweighted(columns["weight"], columns["selected"])


def _scored_words(words: list[dict[str, Any]]) -> ScoredWords:
    return ScoredWords(
        tuple(str(word["word"]) for word in words),
        np.array([float(word.get("posterior", 0)) for word in words]),
        np.array([float(word.get("gap_posterior", 1)) for word in words]),
        np.array([(word.get("begin"), word.get("end")) for word in words], float).reshape(-1, 2),
    )
