"""A run's ensemble beside Whisper as others run it: with all of its padding, and its loops left in.

python -m tests.benchmarks.unstopped RUN_FOLDER TEST_SET

This gives the words of transformers' `generate` in less time. They are kept in the run's folder.
"""

import json
import sys
from pathlib import Path
from unittest.mock import patch

import decoding
import recipes
from decoding.text.normalizer import rewrite_named
from hmm.features.extract import transcribe_audio
from hmm.pretrained.model import PretrainedModel
from tests.benchmarks.pretrained import is_loop


def main(run, data):
    subset, kept = recipes.read_subset(data), Path(run, "hyp/test/unstopped.txt")
    first = json.loads(Path(run, "results.json").read_text())["first"]
    if not kept.exists():
        model = PretrainedModel(first["name"], exact=True)
        endless = patch("hmm.pretrained.whisper_decoder.runaway_start", lambda *_: None)
        with endless, decoding.workers(1):
            found = transcribe_audio(subset.recordings, model, language="en")
        decoding.write_transcripts(kept, {n: [w.text for w in own] for n, own in found.items()})
    sides = {"unstopped": decoding.read_transcripts(kept)}
    for side in ("first", "ensemble"):
        sides[side] = decoding.read_transcripts(Path(run, first[side]["hypothesis"]))
    references = subset.transcripts
    loops = {n for n, own in sides["unstopped"].items() if is_loop(own, references[n])}
    for title, left_out in ("All", ()), (f"Without {len(loops)} loops", loops):
        wanted = {name: words for name, words in references.items() if name not in left_out}
        scorer = decoding.Scorer(wanted, rewrite=rewrite_named("whisper"))
        for side, found in sides.items():
            counts = scorer.total({name: found[name] for name in wanted}, quiet=True)
            print(f"{title}, {side}: {counts.errors} errors, {counts.wer:.2f}%")


if __name__ == "__main__":
    main(*sys.argv[1:])
