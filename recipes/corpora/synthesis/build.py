"""Speaking the synthetic language in many voices, with noise, into Kaldi data folders."""

import io
import random
from pathlib import Path

import numpy as np
import soundfile

from decoding.runtime.files import StrPath, replacing, write_text
from decoding.runtime.parallel import progress
from hmm.features.audio import resample
from recipes.corpora.corpus import Corpus
from recipes.corpora.layouts import read_corpus
from recipes.corpora.synthesis import language
from recipes.corpora.synthesis.channels import draw_channel, through
from recipes.corpora.synthesis.espeak import Synthesizer, synthesizer

#: eSpeak's voice variants. None is in two sets.
_VOICES = {
    "train": "m1 m2 m4 m6 m7 f1 f3 f5 Andy Annie Denis Lee Mario Michael linda steph",
    "dev": "m3 f2 Gene belinda",
    "test": "m5 f4 Hugo Andrea",
}
_SHARES = {"train": 1, "dev": 0.2, "test": 0.2}
#: Enough voices and words to tell systems apart.
_VARIED_VOICES = {
    "train": _VOICES["train"],
    "dev": f"{_VOICES['dev']} Alex Alicia david paul",
    "test": f"{_VOICES['test']} m8 aunty john robert",
}
_VARIED_SHARES = {"train": 1, "dev": 1.2, "test": 1.5}
_SAMPLE_RATE = 16000
#: Synthetic voices are easy: with noise 20 dB down, a small system gets 98% of the words right.
_SNR_DB = (-1, 14)
#: In heavy noise all systems miss the same words. Here most errors come from voices and channels.
_VARIED_SNR_DB = (5, 20)
_PAUSE_SECONDS = (0.15, 0.35)
_COMMA_CHANCE = 0.06
_LEVEL = 0.05


def synthesize_corpus(
    folder: StrPath, *, minutes: float = 20, seed: int = 0, varied: bool = False
) -> Corpus:
    """Write train, dev and test folders, lexicon.txt and lm.arpa, and return the corpus.

    There are `minutes` of training speech, and a fifth of that in each of the other sets.
    With `varied`, as in the demo, a few training voices and half of the others come over a
    telephone or from an echoing room, and the noise is lighter, and dev and test are 1.2 and 1.5
    times as long as the training speech. It needs the ``demo`` extra.
    """
    root = Path(folder)
    generator = random.Random(seed)
    noise = _Noise(seed, _VARIED_SNR_DB if varied else _SNR_DB)
    voices, shares = (_VARIED_VOICES, _VARIED_SHARES) if varied else (_VOICES, _SHARES)
    speakers = [(part, *own) for part in voices for own in enumerate(voices[part].split())]
    said: dict[str, list[tuple[str, str, list[str]]]] = {part: [] for part in _VOICES}
    with synthesizer(seed) as espeak:
        lexicon = [" ".join([word, *espeak.phones(word)]) for word in language.VOCABULARY]
        for part, number, voice in progress(speakers, len(speakers), "Synthesising"):
            share = shares[part] / len(voices[part].split())
            channel = draw_channel(part, number, _SAMPLE_RATE, generator) if varied else None
            pace = generator.randint(160, 200), generator.randint(35, 65)
            seconds, count = 0.0, 0
            while seconds < 60 * minutes * share or not count:
                name, words = f"{voice.lower()}-{count:03}", language.draw_sentence(generator)
                samples = noise.add(_say(espeak, words, voice, pace, generator), generator)
                samples = samples if channel is None else through(channel, samples)
                write_audio(root / part / "audio" / f"{name}.wav", samples)
                said[part].append((name, voice.lower(), words))
                seconds, count = seconds + len(samples) / _SAMPLE_RATE, count + 1
    for part, rows in said.items():
        rows.sort()
        _write_lines(root / part / "wav.scp", [f"{name} audio/{name}.wav" for name, _, _ in rows])
        _write_lines(root / part / "utt2spk", [f"{name} {voice}" for name, voice, _ in rows])
        _write_lines(root / part / "text", [" ".join([name, *words]) for name, _, words in rows])
    _write_lines(root / "lexicon.txt", lexicon)
    write_text(root / "lm.arpa", language.arpa_bigram())
    return read_corpus(root)


def _say(
    espeak: Synthesizer,
    words: list[str],
    voice: str,
    pace: tuple[int, int],
    generator: random.Random,
) -> np.ndarray:
    """One sentence near the voice's usual rate and pitch, with a pause at both ends."""
    text = " ".join(word + "," * (generator.random() < _COMMA_CHANCE) for word in words)
    samples = espeak.speak(
        text,
        voice,
        rate=pace[0] + generator.randint(-20, 20),
        pitch=pace[1] + generator.randint(-10, 10),
        swing=generator.randint(35, 75),
    )
    samples = resample(samples, espeak.sample_rate, _SAMPLE_RATE)
    before, after = (round(_SAMPLE_RATE * generator.uniform(*_PAUSE_SECONDS)) for _ in range(2))
    return np.pad(samples * (_LEVEL / samples.std()), (before, after))


class _Noise:
    """Long loops of noise in several colours, from white to pink."""

    def __init__(self, seed: int, snr: tuple[float, float]) -> None:
        self._snr = snr
        spectrum = np.fft.rfft(np.random.default_rng(seed).standard_normal(1 << 19))
        hertz = np.linspace(0, _SAMPLE_RATE / 2, len(spectrum))
        loops = (np.fft.irfft(spectrum / (hertz + 100) ** slope) for slope in (0, 0.25, 0.5))
        self._loops = [(loop / loop.std()).astype(np.float32) for loop in loops]

    def add(self, samples: np.ndarray, generator: random.Random) -> np.ndarray:
        loop = generator.choice(self._loops)
        first = generator.randrange(len(loop) - len(samples))
        level = _LEVEL * 10 ** (-generator.uniform(*self._snr) / 20)
        return samples + level * loop[first : first + len(samples)]


def write_audio(path: Path, samples: np.ndarray) -> None:
    # In memory first: on a full disk, Python's error names the cause and libsndfile's does not.
    buffer = io.BytesIO()
    pcm = (np.clip(samples, -1, 1) * 32767).astype(np.int16)
    soundfile.write(buffer, pcm, _SAMPLE_RATE, format="WAV")
    with replacing(path) as temporary:
        temporary.write_bytes(buffer.getvalue())


def _write_lines(path: Path, lines: list[str]) -> None:
    write_text(path, "".join(f"{line}\n" for line in lines))
