"""A little over a minute of synthesised speech, about people with odd names."""

import numpy as np
import soundfile

from recipes.corpora.synthesis.espeak import synthesizer

# Whisper cannot know how these names are spelled, and the training text shows it.
NAMES, VERBS, THINGS = ("Zorbek", "Quillam", "Vashti"), ("likes", "paints"), ("boats", "windows")


def speak(folder, name, text, number):
    with synthesizer(number) as voice:
        samples = voice.speak(text, f"m{1 + number % 3}", rate=150 + number, pitch=50, swing=50)
        samples = np.pad(samples, voice.sample_rate // 5)
        samples += 1e-3 * np.random.default_rng(number).standard_normal(len(samples))
        soundfile.write(folder / f"{name}.wav", samples, voice.sample_rate)


def write_corpus(corpus):
    rng = np.random.default_rng(0)
    for role, count in ("train", 24), ("dev", 6), ("test", 6):
        (folder := corpus / role).mkdir(parents=True)
        texts = {
            f"{role}{k}": f"{NAMES[k % 3]} {rng.choice(VERBS)} the {rng.choice(THINGS)}."
            for k in range(count)
        }
        for number, (name, text) in enumerate(texts.items()):
            speak(folder, name, text, int(rng.integers(10)) * 3 + number // 3 % 3)
        (folder / "text").write_text("".join(f"{n} {text}\n" for n, text in texts.items()))
        (folder / "wav.scp").write_text("".join(f"{n} {n}.wav\n" for n in texts))
        (folder / "utt2spk").write_text("".join(f"{n} {n}\n" for n in texts))
