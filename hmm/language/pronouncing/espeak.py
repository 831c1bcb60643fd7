"""About a hundred languages, in IPA, from the dictionaries and rules of eSpeak NG.

eSpeak NG is under the GPL, so it is an extra. It changes the locale and can crash on odd input,
so it runs in a process of its own.
"""

import json
import re
import subprocess
import sys
from collections.abc import Collection, Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from decoding.runtime.errors import DataError
from hmm.language.pronouncing.rules import Symbols
from hmm.language.pronouncing.source import Entries, Source, letters_of

# Stress, pauses, joins, and the "(en)" with which it passes to another language's rules.
_NOT_SOUNDS = re.compile(r"\([\w-]+\)|[ˈˌ_|‖-]")
_OTHER_CODES = {"no": "nb", "iw": "he"}


class Espeak(Source):
    """One of eSpeak's voices. Get one with `espeak_for`."""

    def __init__(self, voice: str) -> None:
        self._voice, self.name = voice, f"eSpeak NG ({voice})"

    def look_up(self, words: Collection[str]) -> Entries:
        spoken = [word for word in words if letters_of(word)]
        # A word in capitals might be spelled out.
        lines = _transcribe(self._voice, [word.lower() for word in spoken]) or []
        found = (tuple(_NOT_SOUNDS.sub("", line).split()) for line in lines)
        return {word: [phones] for word, phones in zip(spoken, found, strict=True) if phones}

    def neighbours(self, phone: str) -> Iterator[Symbols]:
        yield from (tuple(phone.replace("ː", "")), (phone + "ː",), (phone[0],))


def is_installed() -> bool:
    return find_spec("espeakng_loader") is not None


@cache
def espeak_for(language: str) -> Espeak | None:
    """The voice for a code such as ``pt-br``, or else for ``pt``; None if there is none."""
    base = language.partition("-")[0]
    voices = dict.fromkeys([language, _OTHER_CODES.get(base, base)]) if is_installed() else ()
    return next((Espeak(voice) for voice in voices if _transcribe(voice, []) is not None), None)


def _transcribe(voice: str, words: list[str]) -> list[str] | None:
    import espeakng_loader

    # eSpeak keeps the path of its data in a short buffer, so it gets a relative one.
    data, script = Path(espeakng_loader.get_data_path()), Path(__file__).with_stem("espeak_words")
    done = subprocess.run(
        [sys.executable, "-I", script, espeakng_loader.get_library_path(), data.name, voice],
        input=json.dumps(words).encode(),
        capture_output=True,
        cwd=data.parent,
    )
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise DataError(f"eSpeak NG stopped ({said or done.returncode}); give a lexicon instead")
    return json.loads(done.stdout)
