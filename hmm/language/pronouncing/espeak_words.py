"""A script: a JSON list of words in, and their phonemes out, or null if there is no such voice.

Usage: python espeak_words.py LIBRARY DATA VOICE
"""

import ctypes
import json
import os
import sys

# From speak_lib.h: no playback, return on error, UTF-8 text, and IPA with a space between sounds.
_SYNCHRONOUS, _DONT_EXIT, _UTF8, _SPACED_IPA = 2, 0x8000, 1, 2 | ord(" ") << 8


def _phonemes(library: ctypes.CDLL, word: str) -> str:
    rest, clauses = ctypes.c_char_p(text := word.encode()), list[bytes]()
    while rest.value and len(clauses) < len(text):  # each call takes a clause and moves `rest` on
        clauses.append(library.espeak_TextToPhonemes(ctypes.byref(rest), _UTF8, _SPACED_IPA) or b"")
    return b" ".join(clauses).decode(errors="ignore")


if __name__ == "__main__":
    espeak = ctypes.CDLL(sys.argv[1])
    espeak.espeak_TextToPhonemes.restype = ctypes.c_char_p
    if espeak.espeak_Initialize(_SYNCHRONOUS, 0, os.fsencode(sys.argv[2]), _DONT_EXIT) <= 0:
        sys.exit("cannot read its data")
    words, known = json.load(sys.stdin), not espeak.espeak_SetVoiceByName(sys.argv[3].encode())
    json.dump([_phonemes(espeak, word) for word in words] if known else None, sys.stdout)
