"""The search and the Gaussians on libri5, and PocketSphinx beside them. Needs an idle machine.

python -m tests.benchmarks.recognition RUN_FOLDER [PART ...]

RUN_FOLDER is that of `mbrl run libri5`, whose features and best unadapted model (L0) are used.
`beside_kaldi` has Kaldi's times.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from threadpoolctl import threadpool_info

import decoding
import hmm
import recipes
from decoding.runtime.parallel import workers
from hmm.acoustic.statistics import accumulate
from hmm.training.labels import Labels
from recipes.experiment.recipe import read_recipe
from tests.benchmarks.kaldi_systems import SHARED

SYSTEM = "L0"


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - start


class Benchmark:
    def __init__(self, folder):
        self.folder, self.corpus = Path(folder), recipes.read_corpus(SHARED / "corpora/libri5")
        self.model = hmm.AcousticModel.load(self.folder / f"models/{SYSTEM}.h5")
        self.lexicon = hmm.read_lexicon(self.corpus.lexicon)
        self.recognizer = hmm.Recognizer(self.model, self.lexicon, hmm.read_arpa(self.corpus.lm))
        self.recipe = read_recipe("libri5")
        dict(self.recognizer.recognize(self.speech("dev", step=422)))  # loads the kernels

    def speech(self, role, step=1):
        name = self.recipe.systems[SYSTEM].features
        archive = hmm.FeatureArchive(self.folder / f"features/{role}.{name}.h5")
        speakers = self.corpus.subsets[role].speakers
        return hmm.Speech(archive, dict(list(speakers.items())[::step]))

    def accuracy(self, lattices, role="dev"):
        references = {name: self.corpus.subsets[role].transcripts[name] for name in lattices}
        tuned = decoding.read_system(self.folder / f"lattices/dev/{SYSTEM}.h5")
        scales = [next(iter(tuned.values())).scales]
        for method in ("map", "cn"):
            found = decoding.decode_systems([lattices], method, scales=scales, confidences=False)
            errors = decoding.total_errors(references, found)
            print(f"  {role} {method} {errors.wer:.2f}%")
        oracle = sum(decoding.oracle_errors(lattices[n], references[n]) for n in references)
        arcs = sum(lattice.arc_count for lattice in lattices.values())
        print(f"  oracle {100 * oracle / errors.words:.2f}% with {arcs} arcs")

    def search(self):
        with workers(2):
            lattices, seconds = timed(lambda: dict(self.recognizer.recognize(self.speech("dev"))))
            print(f"search: {seconds:.1f} s")
            self.accuracy(lattices)

    def wide(self):
        options = hmm.SearchOptions(beam=19, word_beam=15, max_active=6000)
        with workers(2):
            frames = self.speech("dev").prepare(self.model.front_end)
            frames = frames.only(frames.pieces()[::3])
            for name, chosen in (("default", hmm.SearchOptions()), ("wide", options)):
                print(f"a third of dev, {name} beams:")
                self.accuracy(dict(self.recognizer.with_options(chosen).recognize(frames)))

    def cores(self):
        seconds = {}
        for jobs in (1, 2):
            with workers(jobs):
                speech = self.speech("dev", step=4)
                seconds[jobs] = timed(lambda s: dict(self.recognizer.recognize(s)), speech)[1]
        print(f"search, two cores against one: {seconds[1] / seconds[2]:.2f} times")
        alone = timed(subprocess.run, [SHARED / "yardstick"], capture_output=True)[1]
        both = timed(
            subprocess.run,
            ["sh", "-c", '"$0" & "$0"; wait', SHARED / "yardstick"],
            capture_output=True,
        )[1]
        print(f"two copies of the yardstick against one: {2 * alone / both:.2f} times")

    def pocketsphinx(self):
        """Both from audio, on one core, with the same lexicon and LM, loading left out."""
        import gzip

        from pocketsphinx import Decoder

        recordings = dict(list(self.corpus.dev.recordings.items())[::24])
        audio = {name: hmm.read_audio(recording, 16000) for name, recording in recordings.items()}
        with tempfile.TemporaryDirectory() as scratch:
            lm, words, features = (Path(scratch) / name for name in ("lm", "words", "features.h5"))
            lm.write_bytes(gzip.decompress(self.corpus.lm.read_bytes()))
            entries = [
                f"{word}{f'({index + 1})' if index else ''} {' '.join(phones)}\n"
                for word, variants in self.lexicon.items()
                for index, phones in enumerate(variants)
            ]
            words.write_text("".join(entries))
            decoder = Decoder(lm=str(lm), dict=str(words), loglevel="ERROR")

            def peer():
                for samples in audio.values():
                    decoder.start_utt()
                    decoder.process_raw((samples * 32767).astype("<i2").tobytes(), full_utt=True)
                    decoder.end_utt()
                    assert decoder.hyp().hypstr

            def ours():
                hmm.extract_features(recordings, {features: self.model.front_end.spec})
                speech = hmm.Speech(
                    hmm.FeatureArchive(features), self.corpus.dev.select(audio).speakers
                )
                return dict(self.recognizer.recognize(speech))

            ours()
            theirs, own = timed(peer)[1], timed(ours)[1]
        print(f"from audio: {own:.1f} s; PocketSphinx {theirs:.1f} s; {theirs / own:.1f} times")

    def gaussians(self):
        """Counts only the multiplications and additions that a plain matrix product would do.

        On a processor that it does not know, OpenBLAS uses AVX2 alone, which flatters us. Then set
        OPENBLAS_CORETYPE=SKYLAKEX.
        """
        from hmm.alignment.alignment import load_alignments

        mixtures = self.model.mixtures
        shard = self.speech("train").prepare(self.model.front_end).shards[0]
        alignments = load_alignments(
            self.folder / f"alignments/{SYSTEM}.h5", len(self.model.phones)
        )
        labels, features = Labels.of(shard, alignments), shard.load()
        entries = labels.entries(self.model.tree.states(labels.contexts))
        square = np.random.default_rng(0).random((2000, 2000), np.float32)
        each = 2 * mixtures.table.shape[1]
        sizes = np.diff(mixtures.offsets)[entries.states].sum()
        jobs = {
            "matrix product": (lambda: square @ square, 2 * 2000**3),
            "scoring": (
                lambda: mixtures.log_likelihoods(features[:1024]),
                each * 1024 * len(mixtures.weights),
            ),
            "accumulation": (lambda: accumulate(mixtures, features, entries), 2 * each * sizes),
        }
        rates = {
            name: work / min(timed(job)[1] for _ in range(9)) for name, (job, work) in jobs.items()
        }
        print("BLAS kernels:", {own.get("architecture") for own in threadpool_info()})
        for name, rate in rates.items():
            print(f"{name}: {rate / 1e9:.0f} GFLOP/s, {rate / rates['matrix product']:.0%}")


PARTS = ("search", "wide", "cores", "pocketsphinx", "gaussians")

if __name__ == "__main__":
    benchmark = Benchmark(sys.argv[1])
    for part in sys.argv[2:] or PARTS:
        getattr(benchmark, part)()
