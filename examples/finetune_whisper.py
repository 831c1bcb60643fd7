"""Fine-tune Whisper on the words that other recognisers get wrong.

    mbrl weights --ref data/train/text SYSTEM... --normalize --floor 0.2 -o weights.jsonl
    python examples/finetune_whisper.py weights.jsonl data/train/audio --out tuned

Needs the extra `finetune`. Utterance ID's audio is the file ID.* in the audio folder, and may last
up to 30 seconds. Whisper learns to write as the references do, so give them case and punctuation.
"""

import argparse
import json
from itertools import cycle, islice
from pathlib import Path

import soundfile
import soxr
import torch
from transformers import WhisperForConditionalGeneration, WhisperProcessor

from mbrl import token_weights

RATE, LONGEST_SECONDS = 16_000, 30


def make_example(processor, record, audio):
    """The model's input, the tokens of the transcript, and a weight for each token."""
    samples, rate = soundfile.read(audio, dtype="float32", always_2d=True)
    if len(samples) > LONGEST_SECONDS * rate:
        raise SystemExit(f"{audio}: is longer than {LONGEST_SECONDS} seconds")
    samples = soxr.resample(samples.mean(axis=1), rate, RATE)
    features = processor.feature_extractor(samples, sampling_rate=RATE, return_tensors="pt")
    # Whisper's transcripts start with a space, which the words' spans do not count.
    tokens = processor.tokenizer(" " + record["text"], return_offsets_mapping=True)
    offsets = [(first - 1, last - 1) for first, last in tokens["offset_mapping"]]
    weights = token_weights(record["words"], offsets)
    return features["input_features"], torch.tensor([tokens["input_ids"]]), torch.tensor(weights)


def weighted_loss(model, features, tokens, weights):
    """Cross-entropy in which each token counts by its weight. All ones give the usual loss."""
    logits = model(input_features=features, decoder_input_ids=tokens[:, :-1]).logits
    each = torch.nn.functional.cross_entropy(logits[0], tokens[0, 1:], reduction="none")
    return (weights[1:] * each).mean()


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("weights", type=Path, help="JSON Lines from `mbrl weights`")
    parser.add_argument("audio", type=Path, help="a folder with a file for each utterance")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--model", default="openai/whisper-tiny")
    parser.add_argument("--language", default="en")
    parser.add_argument("--steps", type=int, default=20)
    parser.add_argument("--learning-rate", type=float, default=1e-5)
    options = parser.parse_args(arguments)

    records = [json.loads(line) for line in options.weights.read_text("utf-8").splitlines()]
    audio = {path.stem: path for path in options.audio.iterdir()}
    if missing := [record["id"] for record in records if record["id"] not in audio]:
        raise SystemExit(f"{options.audio}: no audio for {', '.join(missing[:10])}")
    processor = WhisperProcessor.from_pretrained(options.model)
    processor.tokenizer.set_prefix_tokens(language=options.language, task="transcribe")
    model = WhisperForConditionalGeneration.from_pretrained(options.model).train()
    model.freeze_encoder()
    optimizer = torch.optim.AdamW(model.parameters(), lr=options.learning_rate)

    for step, record in enumerate(islice(cycle(records), options.steps), 1):
        loss = weighted_loss(model, *make_example(processor, record, audio[record["id"]]))
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        print(f"step {step} {record['id']} loss {loss.item():.4f}")
    model.save_pretrained(options.out)
    processor.save_pretrained(options.out)


if __name__ == "__main__":
    main()
