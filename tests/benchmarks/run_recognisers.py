"""Run three public recognisers on part of libri5 and keep their output in their own formats.

    python -m tests.benchmarks.run_recognisers OUT [whisper] [wav2vec2] [pocketsphinx]

Needs torch, transformers, openai-whisper and pocketsphinx, but not this package. For each of dev
and test, OUT gets `text`, `utt2spk` and:

    whisper/ID.json       openai/whisper-tiny, as `whisper --word_timestamps True` writes it
    wav2vec2.h5           facebook/wav2vec2-base-960h's CTC log-probabilities, with vocab.json
    wav2vec2/ID.json      the same model through the Hugging Face pipeline, with word times
    pocketsphinx/ID.slf   PocketSphinx's lattices, with its best path in pocketsphinx.ctm
"""

import argparse
import json
import re
from collections import defaultdict
from itertools import zip_longest
from pathlib import Path

import soundfile

CORPUS = Path(__file__).resolve().parents[3] / "shared" / "corpora" / "libri5"
UTTERANCES = 200

# The hub's checkpoint has transformers' layer names; the `whisper` package has others.
WHISPER_NAMES = {
    "model.": "",
    "layers": "blocks",
    "self_attn_layer_norm": "attn_ln",
    "encoder_attn_layer_norm": "cross_attn_ln",
    "final_layer_norm": "mlp_ln",
    "self_attn": "attn",
    "encoder_attn": "cross_attn",
    "q_proj": "query",
    "k_proj": "key",
    "v_proj": "value",
    "out_proj": "out",
    "fc1": "mlp.0",
    "fc2": "mlp.2",
    "embed_positions.weight": "positional_embedding",
    "embed_tokens": "token_embedding",
    "encoder.layer_norm": "encoder.ln_post",
    "decoder.layer_norm": "decoder.ln",
}


def read_table(path):
    return dict(line.split(maxsplit=1) for line in path.read_text("utf-8").splitlines())


def choose_utterances(source, out):
    """Take utterances from each speaker in turn; write their `text` and `utt2spk`."""
    by_speaker = defaultdict(list)
    for utterance, speaker in read_table(source / "utt2spk").items():
        by_speaker[speaker].append(utterance)
    in_turn = [u for turn in zip_longest(*by_speaker.values()) for u in turn if u]
    chosen = sorted(in_turn[:UTTERANCES])
    out.mkdir(parents=True, exist_ok=True)
    for name in ("text", "utt2spk"):
        table = read_table(source / name)
        (out / name).write_text("".join(f"{u} {table[u]}\n" for u in chosen), "utf-8")
    paths = read_table(source / "wav.scp")
    return {u: source / paths[u] for u in chosen}


def load_whisper():
    import torch
    import whisper
    from transformers import WhisperForConditionalGeneration

    source = WhisperForConditionalGeneration.from_pretrained("openai/whisper-tiny")
    model = whisper.Whisper(whisper.ModelDimensions(80, 1500, 384, 6, 4, 51865, 448, 384, 6, 4))
    weights = {}
    for name, tensor in source.state_dict().items():
        for old, new in WHISPER_NAMES.items():
            name = name.replace(old, new)
        weights[name] = tensor
    del weights["proj_out.weight"]  # tied to the token embedding
    model.load_state_dict(weights)
    heads = torch.zeros(4, 6, dtype=torch.bool)
    for layer, head in source.generation_config.alignment_heads:
        heads[layer, head] = True
    model.alignment_heads = heads.to_sparse()
    encode, last = model.encoder.forward, {}

    def encode_once(mel):  # finding word times would encode the same window again
        if not (last and torch.equal(last["mel"], mel)):
            last.update(mel=mel, encoded=encode(mel))
        return last["encoded"]

    model.encoder.forward = encode_once
    return model.eval()


def run_whisper(audio, out):
    import whisper.utils

    model = load_whisper()
    (out / "whisper").mkdir(exist_ok=True)
    write = whisper.utils.get_writer("json", str(out / "whisper"))
    for utterance, path in audio.items():
        if (out / "whisper" / f"{utterance}.json").exists():
            continue
        samples, _ = soundfile.read(path, dtype="float32")
        options = {"language": "en", "word_timestamps": True, "fp16": False, "temperature": 0.0}
        write(model.transcribe(samples, **options), str(path))


def run_wav2vec2(audio, out):
    import h5py
    from transformers import pipeline

    recognise = pipeline("automatic-speech-recognition", "facebook/wav2vec2-base-960h")
    logits = []
    recognise.model.register_forward_hook(lambda _, __, output: logits.append(output.logits[0]))
    (out / "wav2vec2").mkdir(exist_ok=True)
    (out / "vocab.json").write_text(json.dumps(recognise.tokenizer.get_vocab()), "utf-8")
    with h5py.File(out / "wav2vec2.h5", "w") as matrices:
        for utterance, path in audio.items():
            samples, _ = soundfile.read(path, dtype="float32")
            result = recognise(samples, return_timestamps="word")
            text = json.dumps(result, default=float)
            (out / "wav2vec2" / f"{utterance}.json").write_text(text, "utf-8")
            matrices[utterance] = logits.pop().log_softmax(-1).numpy()


def run_pocketsphinx(audio, out):
    from pocketsphinx import Decoder

    decoder = Decoder(samprate=16000, loglevel="ERROR")
    (out / "pocketsphinx").mkdir(exist_ok=True)
    rows = []
    for utterance, path in audio.items():
        decoder.start_utt()
        decoder.process_raw(soundfile.read(path, dtype="int16")[0].tobytes(), full_utt=True)
        decoder.end_utt()
        for word in decoder.seg():
            if word.word[0] not in "<[":
                frames = word.end_frame + 1 - word.start_frame
                text = re.sub(r"\(\d+\)$", "", word.word)
                times = f"{word.start_frame / 100:.2f} {frames / 100:.2f}"
                rows.append(f"{utterance} 1 {times} {text} {min(word.prob, 1):.4f}\n")
        decoder.get_lattice().write_htk(str(out / "pocketsphinx" / f"{utterance}.slf"))
    (out / "pocketsphinx.ctm").write_text("".join(rows), "utf-8")


RECOGNISERS = {"whisper": run_whisper, "wav2vec2": run_wav2vec2, "pocketsphinx": run_pocketsphinx}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("recognisers", nargs="*", default=list(RECOGNISERS))
    arguments = parser.parse_args()
    for name in arguments.recognisers:
        for part in ("dev", "test"):
            out = arguments.out / part
            RECOGNISERS[name](choose_utterances(CORPUS / part, out), out)
            print(f"{name}: {part} done", flush=True)


if __name__ == "__main__":
    main()
