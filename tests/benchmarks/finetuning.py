"""The other way to spend the CPU time of `auto --first`: fine-tuning Whisper on the same speech.

python -m tests.benchmarks.finetuning CORPUS CPU_SECONDS OUT [--model NAME] [--rate 4e-5]

All weights are trained by AdamW on one core, in bfloat16 where the processor has it. A speaker's
utterances are joined to fill Whisper's 30 seconds, so that little of the time goes on padding. The
tuned model transcribes test as a first system does, and OUT/test.txt is scored as a run's is.
"""

import argparse
import random
import time
from pathlib import Path

import numpy as np
import torch
from transformers import WhisperForConditionalGeneration, WhisperProcessor

import decoding
import hmm
import recipes
from decoding.text.normalizer import rewrite_named
from hmm.pretrained.precision import fast_type
from tests.benchmarks.pretrained import by_our_pass

_RATE, _WINDOW = 16000, 30 * 16000
_WINDOWS_A_STEP = 2
_LONE = 0.15  # of the windows hold one utterance, as all will on test


def windows(subset, rng):
    """Endless samples and texts, an epoch at a time."""
    by_speaker = {}
    for name in sorted(subset.transcripts):
        by_speaker.setdefault(subset.speakers[name], []).append(name)
    while True:
        waiting = [rng.sample(names, len(names)) for names in by_speaker.values()]
        while waiting := [names for names in waiting if names]:
            names, lone = rng.choices(waiting, map(len, waiting))[0], rng.random() < _LONE
            signals, words = [], []
            while names and not (lone and signals):
                signal = hmm.read_audio(subset.recordings[names[-1]])
                if signals and sum(map(len, signals)) + len(signal) > _WINDOW:
                    break
                signals.append(signal)
                words += subset.transcripts[names.pop()]
            if len(joined := np.concatenate(signals)) <= _WINDOW:
                yield joined, " " + " ".join(words).lower()


def fine_tune(name, subset, seconds, rate, out):
    processor = WhisperProcessor.from_pretrained(name)
    processor.tokenizer.set_prefix_tokens(language="en", task="transcribe")
    model = WhisperForConditionalGeneration.from_pretrained(name, attn_implementation="eager")
    optimizer = torch.optim.AdamW(model.train().parameters(), rate, fused=True)
    lower, began, heard = fast_type(model.device) == torch.bfloat16, time.process_time(), 0
    examples = windows(subset, random.Random(0))
    while (share := (time.process_time() - began) / seconds) < 1:
        optimizer.param_groups[0]["lr"] = rate * min(0.05 + share / 0.1, (1 - share) / 0.9)
        for _ in range(_WINDOWS_A_STEP):
            samples, text = next(examples)
            heard += len(samples) / _RATE
            mel = processor(samples, sampling_rate=_RATE, return_tensors="pt").input_features
            tokens = torch.tensor([processor.tokenizer(text).input_ids])
            with torch.autocast("cpu", torch.bfloat16, enabled=lower):
                logits = model(input_features=mel, decoder_input_ids=tokens[:, :-1]).logits
            torch.nn.functional.cross_entropy(logits[0].float(), tokens[0, 1:]).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimizer.step()
        optimizer.zero_grad()
    print(f"It heard {heard / 3600:.2f} hours of speech", flush=True)
    model.save_pretrained(out)
    processor.save_pretrained(out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus")
    parser.add_argument("seconds", type=float)
    parser.add_argument("out", type=Path)
    parser.add_argument("--model", default="openai/whisper-tiny")
    parser.add_argument("--rate", type=float, default=4e-5)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.manual_seed(0)
    corpus, out = recipes.read_corpus(arguments.corpus), arguments.out
    fine_tune(arguments.model, corpus.train, arguments.seconds, arguments.rate, out / "model")
    lines = by_our_pass(str(out / "model"), corpus.test.recordings)
    (out / "test.txt").write_text("".join(f"{name} {text}\n" for name, text in lines), "utf-8")
    scorer = decoding.Scorer(corpus.test.transcripts, rewrite=rewrite_named("whisper"))
    counts = scorer.total(decoding.read_transcripts(out / "test.txt"), quiet=True)
    print(f"test: {counts.errors} errors in {counts.words} words ({counts.wer:.2f}%)")
