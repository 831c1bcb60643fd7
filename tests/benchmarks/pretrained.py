"""What transcribing with a pretrained first system costs, and what sharing its padding changes.

python -m tests.benchmarks.pretrained RUN_FOLDER DATA_SET [COUNT]

Transcribes COUNT utterances (200) spread over an English data set, in three ways, each in a process
of its own on one core: by transformers, by our pass through the same model, and by the ensemble.
"""

import os
import sys
import tempfile
from pathlib import Path

import decoding
import recipes

_BATCH = 16


def by_transformers(name, recordings):
    import torch
    from transformers import WhisperForConditionalGeneration, WhisperProcessor

    import hmm

    torch.set_num_threads(1)
    processor = WhisperProcessor.from_pretrained(name)
    model, ids = WhisperForConditionalGeneration.from_pretrained(name), list(recordings)
    for first in range(0, len(ids), _BATCH):
        batch = ids[first : first + _BATCH]
        audio = [hmm.read_audio(recordings[own]) for own in batch]
        mel = processor(audio, sampling_rate=16000, return_tensors="pt").input_features
        tokens = model.generate(mel, language="en")
        yield from zip(batch, processor.batch_decode(tokens, skip_special_tokens=True), strict=True)


def by_our_pass(name, recordings):
    from hmm.features.extract import transcribe_audio
    from hmm.pretrained.model import PretrainedModel

    for own, words in transcribe_audio(recordings, PretrainedModel(name), language="en").items():
        yield own, " ".join(word.text for word in words)


def is_loop(words, reference):
    """A loop is longer than any reading of the reference."""
    return len(words) > 2 * len(reference) + 10


def timed(*arguments):
    """Run Python. Returns its CPU seconds and peak megabytes."""
    words = [sys.executable, "-m", *map(str, arguments)]
    _, status, usage = os.wait4(os.posix_spawn(sys.executable, words, os.environ), 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main(run, data, count="200"):
    import json

    from decoding.text.normalizer import rewrite_named

    subset, ensemble = recipes.read_subset(data), Path(run, "ensemble")
    ids = sorted(subset.transcripts)[:: max(len(subset.transcripts) // int(count), 1)]
    model = json.loads((ensemble / "ensemble.json").read_text())["systems"][0]["model"]
    scorer = decoding.Scorer(
        {n: subset.transcripts[n] for n in ids}, rewrite=rewrite_named("whisper")
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "wav.scp").write_text(
            "".join(f"{n} {subset.recordings[n].path}\n" for n in ids)
        )
        out, child = Path(folder, "out.txt"), ("tests.benchmarks.pretrained", "--child")
        ways = {
            "ensemble": ("recipes", "transcribe", ensemble, folder, "-j", 1, "-o", out),
            "our pass": (*child, "by_our_pass", model, folder, out),
            "transformers": (*child, "by_transformers", model, folder, out),
        }
        for way, arguments in ways.items():
            (seconds, peak), found = timed(*arguments), decoding.read_transcripts(out)
            counts = scorer.total(found, quiet=True)
            loops = [n for n in ids if is_loop(found[n], subset.transcripts[n])]
            print(
                f"{way}: {seconds:.1f} s, {peak:.0f} MB, {counts.errors} errors in {counts.words} "
                f"words ({counts.wer:.2f}%), loops in {loops}",
                flush=True,
            )
            out.unlink()


if __name__ == "__main__":
    if sys.argv[1] == "--child":
        way, model, folder, out = sys.argv[2:]
        lines = globals()[way](model, recipes.read_subset(folder).recordings)
        Path(out).write_text("".join(f"{name} {text.strip()}\n" for name, text in lines))
    else:
        main(*sys.argv[1:])
