"""Voices and pronunciations from eSpeak NG, which the espeakng-loader package brings."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from decoding.runtime.errors import DataError, UsageError

_ACCENT = "en-us"


class Synthesizer:
    """Our end of the pipes to `espeak_process`."""

    def __init__(self, requests: IO[bytes], answers: IO[bytes]) -> None:
        self._requests, self._answers = requests, answers
        self.sample_rate = int(self._receive())

    def phones(self, word: str) -> list[str]:
        """A word's phonemes in eSpeak's ASCII names, without stress."""
        spelled = self._ask(want="phones", voice=_ACCENT, text=word).decode()
        names = (name.strip("',%=") for name in spelled.split())
        return [name for name in names if name and name[0] not in "_;"]  # pauses and glides

    def speak(self, text: str, variant: str, *, rate: int, pitch: int, swing: int) -> np.ndarray:
        """Float32 samples, at `rate` words a minute. `pitch` and its `swing` go from 0 to 100."""
        voice = f"{_ACCENT}+{variant}"
        data = self._ask(want="audio", voice=voice, text=text, rate=rate, pitch=pitch, swing=swing)
        return np.frombuffer(data, np.int16) / np.float32(32768)

    def _ask(self, **request: object) -> bytes:
        self._requests.write(json.dumps(request).encode() + b"\n")
        self._requests.flush()
        return self._receive()

    def _receive(self) -> bytes:
        size = self._answers.read(4)
        if len(size) < 4:
            raise DataError("eSpeak NG stopped; reinstall espeakng-loader")
        return self._answers.read(int.from_bytes(size, "little"))


@contextmanager
def synthesizer(seed: int) -> Iterator[Synthesizer]:
    """Start eSpeak NG, or say how to install it."""
    try:
        import espeakng_loader
    except ImportError:
        raise UsageError(
            "the demo's voices need eSpeak NG: install mbrl-asr with its extra [demo], "
            "or run: pip install espeakng-loader"
        ) from None
    script = Path(__file__).with_name("espeak_process.py")
    # eSpeak keeps the path of its data in a short buffer, so it gets a relative one.
    data = Path(espeakng_loader.get_data_path())
    command = [sys.executable, "-I", script, espeakng_loader.get_library_path(), data.name, seed]
    with subprocess.Popen(
        list(map(str, command)), stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=data.parent
    ) as process:
        assert process.stdin and process.stdout
        try:
            yield Synthesizer(process.stdin, process.stdout)
        finally:
            process.kill()
