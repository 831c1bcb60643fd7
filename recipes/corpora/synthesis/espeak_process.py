"""A script that serves eSpeak NG: a JSON line in, and a length and that many bytes out.

The library keeps state that no call resets, and changes the locale. In a process of its own, the
same seed always gives the same audio. Usage: python espeak_process.py LIBRARY DATA SEED
"""

import ctypes
import json
import os
import signal
import sys

# From speak_lib.h.
_SYNCHRONOUS, _DONT_EXIT, _UTF8, _CHARACTER = 2, 0x8000, 1, 1
_PARAMETERS = {"rate": 1, "pitch": 3, "swing": 4}
_BUFFER_MS = 2000


def _send(data: bytes) -> None:
    sys.stdout.buffer.write(len(data).to_bytes(4, "little") + data)
    sys.stdout.buffer.flush()


def _serve(library_path: str, data_path: str, seed: str) -> None:
    espeak = ctypes.CDLL(library_path)
    rate = espeak.espeak_Initialize(_SYNCHRONOUS, _BUFFER_MS, os.fsencode(data_path), _DONT_EXIT)
    if rate <= 0:
        sys.exit(f"cannot read {data_path}")
    espeak.espeak_ng_SetRandSeed(ctypes.c_long(int(seed) + 1))
    espeak.espeak_TextToPhonemes.restype = ctypes.c_char_p
    chunks: list[bytes] = []

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)
    def receive(samples: int | None, count: int, events: int | None) -> int:
        if samples and count > 0:
            chunks.append(ctypes.string_at(samples, 2 * count))
        return 0

    espeak.espeak_SetSynthCallback(receive)
    _send(str(rate).encode())
    voice = None
    for request in map(json.loads, sys.stdin):
        if request["voice"] != voice and espeak.espeak_SetVoiceByName(request["voice"].encode()):
            sys.exit(f"no voice {request['voice']}")
        voice, text = request["voice"], request["text"].encode()
        if request["want"] == "phones":
            pointer = ctypes.byref(ctypes.c_char_p(text))
            _send(espeak.espeak_TextToPhonemes(pointer, _UTF8, ord(" ") << 8))
            continue
        for name, parameter in _PARAMETERS.items():
            espeak.espeak_SetParameter(parameter, request[name], 0)
        size = ctypes.c_size_t(len(text) + 1)
        if espeak.espeak_Synth(text, size, 0, _CHARACTER, 0, _UTF8, None, None):
            sys.exit(f"cannot say {text!r}")
        _send(b"".join(chunks))
        chunks.clear()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C is the parent's to report
    _serve(*sys.argv[1:])
