"""The text pipeline as the commands offer it."""

import csv
import gzip
import json
from pathlib import Path

import jiwer
import pytest
from whisper_normalizer.english import EnglishTextNormalizer

from recipes.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Write the given files, and run a command line among them."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0, **files):
        for name, text in files.items():
            path = Path(name.replace("__", "/").replace("_", "."))
            path.parent.mkdir(exist_ok=True)
            path.write_text(text, encoding="utf-8")
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == status, printed.err
        return printed.err if status else printed.out

    return run


FILES = {
    "ref": "u1 Um, we can't pay $3 million [cough] for health care.\nu2 The U.K. said no\n",
    "hyp": "u1 we can not pay three million dollars [noise] for healthcare\nu2 the UK sad no\n",
}


@pytest.mark.parametrize(
    ("flags", "errors", "words"),
    [
        ("", 10, 13),
        ("--fold", 9, 13),
        ("--normalize", 8, 15),
        ("--drop-fillers", 7, 14),
        ("--loose --drop-fillers", 1, 14),
        ("--normalizer whisper", 5, 13),
        ("--normalizer whisper --loose", 1, 13),
    ],
)
def test_every_command_gives_one_rate(run, flags, errors, words):
    def result(line):
        return json.loads(run(f"{line} {flags} --json", **FILES))

    analysis = result("analyze --ref ref hyp ref")
    rates = [
        result("score ref hyp")["wer"],
        result("info hyp --ref ref")["wer"],
        result("tune --ref ref hyp --evaluations 1")["before"]["wer"],
        next(row["wer"] for row in analysis["rows"] if row["systems"] == ["hyp"]),
    ]
    assert rates == pytest.approx([100 * errors / words] * 4, abs=0.01)


@pytest.mark.parametrize(
    ("flags", "selected"),
    [
        ("--drop-fillers", "can't health care. U.K. said"),
        ("--loose --drop-fillers", "said"),
        ("--normalizer whisper --loose", "said"),
    ],
)
def test_weights_blame_what_scoring_does(run, flags, selected):
    run(f"weights --ref ref hyp -o w.jsonl {flags}", **FILES)
    records = map(json.loads, Path("w.jsonl").read_text().splitlines())
    found = [word["word"] for record in records for word in record["words"] if word["selected"]]
    assert found == selected.split()


def test_weights_by_character_read_numbers_whole(run):
    run("weights --ref r h -o w.jsonl --language zh", r="u1 1998年好\n", h="u1 一九九八年号\n")
    words = json.loads(Path("w.jsonl").read_text())["words"]
    assert [(w["word"], w["weight"]) for w in words] == [("1998", 0), ("年", 0), ("好", 1)]


@pytest.mark.parametrize(
    ("flags", "table", "expected"),
    [
        ("", None, "0 0 1 1"),
        ("", "u1 13\n", "0 0 1 1 1"),  # feature frames, of which every third is kept
        ("", "u1 4\n", "0 0 1 1"),
        ("--weight-shift 0.02", None, "0 0 0 1 1 1"),
    ],
)
def test_frame_weights_have_a_chain_models_rate(run, flags, table, expected):
    files = {"lat_ark": "u1\n0 1 1 0,0,1_1\n1 2 2 0,0,1_1\n2\n\n", "ref": "u1 yes sir\n"}
    files |= {"words_txt": "<eps> 0\nyes 1\nsure 2\n"} | ({"utt2num": table} if table else {})
    flags += " --num-frames utt2num" if table else ""
    run(f"weights lat.ark --ref ref --lm-scale 1 --frame-shift 0.03 -o w.ark {flags}", **files)
    assert list(map(float, Path("w.ark").read_text().split()[2:-1])) == [
        *map(int, expected.split())
    ]


def test_a_file_of_parameters_remembers_the_pipeline(run):
    run("tune --ref ref hyp ref --normalizer whisper --evaluations 1 -o p.json", **FILES)
    assert "$3000000" in run("combine hyp ref --params p.json")
    assert "pay three million dollars" in run("combine hyp ref --params p.json --keep-form")
    assert "three million" in run("combine hyp ref --params p.json --normalizer spoken")


def test_the_first_releases_parameters_keep_their_meaning(run):
    systems = [{"name": "a", "weight": 0.3}, {"name": "b", "weight": 0.7}]
    stored = {"mbrl_kind": "decoding parameters", "format_version": 1, "method": "cnc"}
    stored |= {"unit": "word", "systems": systems, "parameters": {}, "spelling": "normalize:en"}
    files = {"a": "u1 Uh, Mr. Lee's 21 cats\n", "b": "u1 Uh, Mr. Lee's 21 hats!\n"}
    printed = run("combine a b --params p", p=json.dumps(stored), **files)
    assert printed == "u1 uh mister lee's twenty one hats\n"


def test_options_that_contradict_each_other(run):
    assert "for English" in run("score ref hyp --normalizer whisper --language de", 2, **FILES)
    assert "--no-normalize" in run("score ref hyp --no-normalize --loose", 2)
    assert "two-letter code" in run("score ref hyp --language german", 2)


def test_self_combination_keeps_tags_and_dashes(run):
    text = "u1 [Music] Well — it's 5 % [laughs], <unk> (soft music)\nu2 [noise]\nu3\n"
    assert run("combine a b --keep-form", a=text, b=text) == text


def test_chinese_is_combined_by_character_or_with_a_hint(run, caplog):
    files = {
        "a": "u1 明天下语，别出门。\n",
        "b": "u1 明天下雨，别出们。\n",
        "c": "u1 名天下雨别出门\n",
    }
    assert run("combine a b c --keep-form --language zh", **files) == "u1 明天下雨，别出门。\n"
    assert "--unit char" not in caplog.text
    run("combine a b c --keep-form")
    assert "--unit char" in caplog.text


def test_sil_is_a_word_in_a_transcript(run):
    assert run("combine a b", a="u1 bunu sil hemen\n", b="u1 bunu sil hemen\n").split()[2] == "sil"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("call_srt", "1\n00:00:00,000 --> 00:00:01,000\n[SPEAKER_03]: See you\n\n"
         "2\n00:00:01,000 --> 00:00:02,000\n[SPEAKER_04]: next week.\n"),
        ("call_vtt", "WEBVTT\n\n00:00.000 --> 00:01.000\nThe Chair: See you\n\n"
         "00:01.000 --> 00:02.000\nThe Chair: next week.\n"),
        ("call_txt", "[SPEAKER_03]: See you\n[SPEAKER_03]: next week.\n"),
    ],
)  # fmt: skip
def test_speaker_labels_are_no_words(run, name, text):
    files = {"ref": "call see you next week\n", f"out__{name}": text}
    found = json.loads(run("score ref out --normalize --json", **files))
    assert (found["errors"], found["words"]) == (0, 4)


def by_jiwer(references, hypotheses):
    normalized = EnglishTextNormalizer()
    found = jiwer.process_words(*([*map(normalized, side)] for side in (references, hypotheses)))
    words = found.hits + found.substitutions + found.deletions
    return [found.substitutions, found.deletions, found.insertions, words]


def counts(result):
    return [result[name] for name in ("substitutions", "deletions", "insertions", "words")]


def rows(path, separator):
    with gzip.open(path, "rt", encoding="utf-8", newline="") as file:
        quoting = csv.QUOTE_NONE if separator == "|" else csv.QUOTE_MINIMAL
        return list(csv.reader(file, delimiter=separator, quoting=quoting))


def test_earnings_calls_get_jiwers_counts(run, shared):
    folders = [shared / "outputs/earnings21/dev" / name for name in ("reference", "google")]
    texts = [
        [" ".join(row[0] + row[4] for row in rows(path, "|")[1:]) for path in sorted(own.iterdir())]
        for own in folders
    ]
    found = json.loads(run(f"score {folders[0]} {folders[1]} --normalizer whisper --json"))
    assert counts(found) == by_jiwer(*texts)


def test_crowd_transcripts_get_jiwers_counts(run, shared):
    folder = shared / "outputs/crowdspeech"
    references = dict(rows(folder / "test-clean-gt.txt.gz", "\t")[:150])
    table = rows(folder / "test-clean-crowd.tsv.gz", "\t")
    table[1:] = [row for row in table[1:] if row[0] in references]
    for name, own in (("gt.txt", references.items()), ("crowd.tsv", table)):
        with Path(name).open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, delimiter="\t").writerows(own)
    found = json.loads(run("score gt.txt crowd.tsv --normalizer whisper --json"))["systems"]
    expected = by_jiwer([references[row[0]] for row in table[1:]], [row[1] for row in table[1:]])
    assert [sum(column) for column in zip(*map(counts, found), strict=True)] == expected
