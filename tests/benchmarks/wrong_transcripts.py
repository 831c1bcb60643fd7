"""How many swapped transcripts training names, and how `align` copes with a text that has holes.

usage: python tests/benchmarks/wrong_transcripts.py CORPUS [--seed N] [--features TRAIN.h5]
       python tests/benchmarks/wrong_transcripts.py CORPUS [--seed N] --ensemble WORK

The second gives what the swaps cost the ensemble of `ml-mbrl`, which weighs errors most.
"""

import argparse
import random
import tempfile
import time
from pathlib import Path

import numpy as np

import decoding
import hmm
import recipes

SWAPPED_SHARE = 0.05
JOINED, HOLES = 60, (range(0, 6), range(25, 30), range(44, 45))


def swap(transcripts, seed):
    count = round(SWAPPED_SHARE * len(transcripts) / 2) * 2
    names, swapped = random.Random(seed).sample(sorted(transcripts), count), dict(transcripts)
    for one, other in zip(names[::2], names[1::2], strict=True):
        swapped[one], swapped[other] = swapped[other], swapped[one]
    return swapped, {name for name in names if swapped[name] != transcripts[name]}


def long_recording(model, dev, lexicon, folder):
    """Join dev utterances, leave some out of the text, and count the words outside their own."""
    names = list(dev.transcripts)[:JOINED]
    sounds = [hmm.read_audio(dev.recordings[name]) for name in names]
    bounds = np.cumsum([0, *map(len, sounds)]) / 16000
    kept = [n for n in range(len(names)) if not any(n in hole for hole in HOLES)]
    words = [word for n in kept for word in dev.transcripts[names[n]]]
    owners = np.array([n for n in kept for _ in dev.transcripts[names[n]]])
    features = hmm.compute_features(np.concatenate(sounds), 16000, model.front_end.spec)
    hmm.write_features(folder / "long.h5", {"all": features})
    speech = hmm.Speech(hmm.FeatureArchive(folder / "long.h5"))
    began = time.process_time()
    found = hmm.time_transcripts(model, speech, {"all": words}, lexicon)
    spent = time.process_time() - began
    middles = [
        (a + b) / 2 for a, b, word in hmm.word_intervals(found.alignments["all"], words) if word
    ]
    outside = np.count_nonzero(np.searchsorted(bounds, middles) - 1 != owners)
    holes = ", ".join(f"{bounds[hole.start]:.1f} to {bounds[hole.stop]:.1f} s" for hole in HOLES)
    print(f"{bounds[-1]:.0f} s with no text for {holes}: {outside} of {len(words)} words misplaced")
    print(f"aligned in {spent:.1f} CPU seconds")


def ensemble_loss(place, corpus, texts, wrong, work):
    (work / "train").mkdir(parents=True, exist_ok=True)
    decoding.write_transcripts(work / "train/text", texts)
    paths = {name: own.path.resolve() for name, own in corpus.train.recordings.items()}
    for name, rows in (("wav.scp", paths), ("utt2spk", corpus.train.speakers)):
        (work / "train" / name).write_text("".join(f"{n} {v}\n" for n, v in rows.items()), "utf-8")
    plain = 'extends = "ml-mbrl"\nauto = { control = false, random_control = false }\n'
    errors = []
    for name, text in (("right", plain), ("swapped", f'{plain}corpus = {{ train = "train" }}')):
        (work / f"{name}.toml").write_text(text)
        with decoding.workers():
            results = recipes.run_recipe(work / f"{name}.toml", work / name, corpus=place)
        row = next(r for r in results["rows"] if (r.get("role"), r["set"]) == ("ensemble", "test"))
        named = set(results["auto"]["left_out"])
        print(f"{name}: {row['wer']:.2f}%; left out {len(named & wrong)} of", end=" ")
        print(f"the {len(wrong)} that are swapped, and {len(named - wrong)} others", flush=True)
        found = decoding.read_transcripts(work / name / row["hypothesis"])
        errors.append(decoding.utterance_errors(corpus.test.transcripts, found))
    print(decoding.paired_bootstrap(*errors))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus")
    parser.add_argument("--seed", type=int, default=3)
    parser.add_argument("--features", type=Path)
    parser.add_argument("--ensemble", type=Path)
    arguments = parser.parse_args()
    corpus = recipes.read_corpus(arguments.corpus)
    lexicon = hmm.read_lexicon(corpus.lexicon)
    texts, wrong = swap(corpus.train.transcripts, arguments.seed)
    if arguments.ensemble:
        ensemble_loss(arguments.corpus, corpus, texts, wrong, arguments.ensemble)
        return
    with tempfile.TemporaryDirectory() as folder:
        if not (features := arguments.features):
            features = Path(folder, "train.h5")
            hmm.extract_features(corpus.train.recordings, {features: hmm.FeatureSpec()})
        speech = hmm.Speech(hmm.FeatureArchive(features), corpus.train.speakers)
        trained = hmm.train(speech, texts, lexicon, hmm.TrainOptions(drop_misfits=True))
        named = texts.keys() - trained.alignments.keys()
        print(f"named {len(named & wrong)} of {len(wrong)} swapped transcripts", end=", and ")
        print(f"{len(named - wrong)} of {len(texts) - len(wrong)} others", flush=True)
        long_recording(trained.model, corpus.dev, lexicon, Path(folder))


if __name__ == "__main__":
    main()
