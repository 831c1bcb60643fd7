"""Small corpora on disk."""

import numpy as np
import soundfile


def write(folder, files):
    """Write each text or bytes. A number stands for that many seconds of noise."""
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, int | float):
            noise = np.random.default_rng(list(name.encode())).normal(0, 0.05, int(16000 * content))
            soundfile.write(path, noise, 16000)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def kaldi_folder(folder, texts):
    """A data folder in which an id's first letter is its speaker."""
    tables = {
        "wav.scp": "".join(f"{name} {name}.wav\n" for name in texts),
        "text": "".join(f"{name} {words}\n" for name, words in texts.items()),
        "utt2spk": "".join(f"{name} {name[0]}\n" for name in texts),
    }
    return write(folder, tables | {f"{name}.wav": 0.5 for name in texts})


def librispeech_part(folder, speakers):
    for speaker in speakers:
        name = f"{speaker}-7-0000"
        files = {f"{name}.flac": 0.5, f"{speaker}-7.trans.txt": f"{name} IT'S {speaker}\n"}
        write(folder / f"{speaker}/7", files)
    return folder
