"""What `mbrl transcribe` costs and how well it cuts, with the ensemble of a finished run.

python -m tests.benchmarks.transcribing RUN_FOLDER DATA_SET [same] [cost] [long] [memory] [search]

same: the run's own test transcript again. cost: the ensemble's CPU time against its first system's.
long: one speaker's utterances joined into an hour, against the same as they come. memory: ten hours
of that, against one. search: each system with a search of its own, against rescoring (give dev).
"""

import json
import os
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import soundfile

import decoding
import hmm
import mbrl
import recipes


def command(*arguments):
    """Run `mbrl transcribe` on one core. Returns its transcript, CPU seconds and peak megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "recipes", "transcribe", *map(str, arguments), "-j", "1"]
        process = os.posix_spawn(sys.executable, [*words, "-o", f"{folder}/out.txt"], os.environ)
        _, status, usage = os.wait4(process, 0)
        assert status == 0
        found = decoding.read_transcripts(f"{folder}/out.txt")
    return found, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def same(run, data, scratch):
    rows = json.loads((run / "results.json").read_text())["rows"]
    row = next(r for r in rows if (r.get("role"), r["set"]) == ("ensemble", "test"))
    own, (found, seconds, peak) = (
        decoding.read_transcripts(run / row["hypothesis"]),
        command(run / "ensemble", data),
    )
    different = [name for name in own if own[name] != found.get(name)]
    print(f"{len(different)} of {len(own)} differ {different[:5]}; {seconds:.0f} s, {peak:.0f} MB")


def some_speakers(data, scratch, step=4):
    """A Kaldi folder of every few speakers."""
    subset = recipes.read_subset(data)
    wanted = sorted(set(subset.speakers.values()))[::step]
    names = [name for name, speaker in subset.speakers.items() if speaker in wanted]
    (scratch / "wav.scp").write_text("".join(f"{n} {subset.recordings[n].path}\n" for n in names))
    (scratch / "utt2spk").write_text("".join(f"{n} {subset.speakers[n]}\n" for n in names))
    return scratch


def cost(run, data, scratch):
    whole = mbrl.Ensemble.load(run / "ensemble")
    first = whole.combiner.names[0]
    alone = decoding.Settings("cn", (1.0,), ({},), (first,))
    mbrl.Ensemble({first: whole.systems[first]}, alone).save(scratch / "one")
    part = some_speakers(data, scratch)
    one, every = (command(folder, part)[1] for folder in (scratch / "one", run / "ensemble"))
    print(f"{whole}: {every:.1f} s; {first}: {one:.1f} s; ratio {every / one:.2f}")


def search(run, data, scratch):
    whole, subset = mbrl.Ensemble.load(run / "ensemble"), recipes.read_subset(data)
    systems = {
        name: replace(own, rescore=None, first_pass=own.rescore) if own.rescore else own
        for name, own in whole.systems.items()
    }
    voting = replace(whole.combiner, method="cnc", parameters={}, calibration=None)
    for title, own in (("rescoring", whole.systems), ("own searches", systems)):
        found = mbrl.Ensemble(own, voting).transcribe(subset)
        print(f"{title}: {decoding.total_errors(subset.transcripts, found).wer:.2f}% by cnc")


def joined(data, path, hours):
    """The longest speaker's utterances, over and over. Returns their ids in order."""
    subset, names, samples = recipes.read_subset(data), [], 0
    words = Counter(subset.speakers[n] for n, text in subset.transcripts.items() for _ in text)
    [(speaker, _)] = words.most_common(1)
    audio = {
        name: hmm.read_audio(subset.recordings[name], 16000)
        for name in sorted(subset.recordings)
        if subset.speakers[name] == speaker
    }
    with soundfile.SoundFile(path, "w", 16000, 1) as file:
        while samples < hours * 3600 * 16000:
            for name, own in audio.items():
                file.write(own)
                names.append(name)
                samples += len(own)
    return subset, names


def long(run, data, scratch):
    subset, names = joined(data, scratch / "hour.wav", 1)
    cut = mbrl.Ensemble.load(run / "ensemble").transcribe(subset.select(names))
    before = decoding.total_errors({n: subset.transcripts[n] for n in cut}, cut).wer
    found, seconds, peak = command(run / "ensemble", scratch / "hour.wav")
    said = [word for name in names for word in subset.transcripts[name]]
    after = decoding.count_errors(said, found["hour"]).wer
    print(f"as they come {before:.2f}%; joined {after:.2f}%, {seconds:.0f} s, {peak:.0f} MB")


def memory(run, data, scratch):
    for hours in (1, 10):
        joined(data, scratch / "long.wav", hours)
        _, seconds, peak = command(run / "ensemble", scratch / "long.wav")
        print(f"{hours} hours: {seconds:.0f} s, {peak:.0f} MB", flush=True)


if __name__ == "__main__":
    for part in sys.argv[3:]:
        with tempfile.TemporaryDirectory() as temporary:
            globals()[part](Path(sys.argv[1]), Path(sys.argv[2]), Path(temporary))
            sys.stdout.flush()
