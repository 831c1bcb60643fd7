"""The CPU time of `mbrl combine` on hours of words, which three systems have cut differently.

    python -m tests.benchmarks.long_recording

The words are libri5's dev transcripts end to end, with errors put in at random. One system is
Whisper JSON with word times, one is SRT, and one is plain text without times.
"""

import json
import random
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import decoding

TEXT = Path(__file__).resolve().parents[3] / "shared/corpora/libri5/dev/text"
SECONDS_A_WORD = 0.36


def misheard(said, seed):
    """(word, begin) pairs, with one word in ten replaced, dropped or doubled."""
    chance, heard = random.Random(seed), []
    for position, word in enumerate(said):
        choices = [[word], [chance.choice(said)], [], [word, chance.choice(said)]]
        heard += [
            (own, SECONDS_A_WORD * position) for own in chance.choices(choices, [90, 6, 2, 2])[0]
        ]
    return heard


def clock(seconds):
    return f"{int(seconds // 3600):02}:{int(seconds // 60 % 60):02}:{seconds % 60:06.3f}"


def write_systems(folder, said):
    words = [{"word": f" {w}", "start": t, "end": t + 0.3} for w, t in misheard(said, 0)]
    segments = [{"words": words[k : k + 25]} for k in range(0, len(words), 25)]
    (folder / "talk.json").write_text(json.dumps({"segments": segments}))
    heard = misheard(said, 1)
    cues = [heard[k : k + 9] for k in range(0, len(heard), 9)]
    (folder / "talk.srt").write_text(
        "".join(
            f"{n}\n{clock(cue[0][1])} --> {clock(cue[-1][1] + 0.3)}\n"
            f"{' '.join(word for word, _ in cue)}\n\n"
            for n, cue in enumerate(cues, 1)
        )
    )
    (folder / "talk.txt").write_text(" ".join(w for w, _ in misheard(said, 2)).capitalize() + ".")


def main():
    hour = [word.lower() for words in decoding.read_transcripts(TEXT).values() for word in words]
    for hours, method in ((0.03, "cnc"), (1, "cnc"), (1, "ibr"), (4, "cnc")):
        said = (hour * 4)[: round(hours * len(hour))]
        with tempfile.TemporaryDirectory() as folder:
            write_systems(Path(folder), said)
            files = [Path(folder, f"talk.{kind}") for kind in ("json", "srt", "txt")]
            command = [
                sys.executable,
                "-m",
                "recipes",
                "combine",
                *files,
                "--normalize",
                "-m",
                method,
            ]
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
            seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        rate = decoding.count_errors(decoding.Normalizer()(said), shown.split()[1:]).wer
        print(f"{len(said):6} words, {method}: {seconds:.1f} s of CPU, WER {rate:.2f}")


if __name__ == "__main__":
    main()
