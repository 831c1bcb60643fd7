import json
import subprocess
import sys

import pytest

from recipes.cli.main import main
from tests.decoding.formats.samples import FILES, SYMBOLS, TEXTS

TRANSCRIPT = "u1 café it's\nu2 b\n"


@pytest.fixture
def mbrl(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder that holds a file in each format, named after it."""
    monkeypatch.chdir(tmp_path)
    for name, content in (FILES | {"words.txt": SYMBOLS.encode()}).items():
        (tmp_path / name).write_bytes(content)

    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == status, printed.err
        return printed

    return run


def test_decode_writes_what_the_extension_asks_for(mbrl, tmp_path):
    assert mbrl("decode slf").out == TRANSCRIPT
    mbrl("decode slf --method cn -o out.ctm")
    assert (tmp_path / "out.ctm").read_text().startswith("u1 1 0.000 0.250 café 0.6225\n")
    mbrl("decode slf --method map --posterior-scale 1 -o out.jsonl")
    record = json.loads((tmp_path / "out.jsonl").read_text().splitlines()[0])
    assert (record["id"], record["words"]) == ("u1", ["café", "it's"])
    assert [*record["confidences"], record["risk"]] == pytest.approx([0.7311, 1, 0.2689], abs=1e-4)


def test_systems_of_any_formats_combine(mbrl, tmp_path):
    line = "combine kaldi-binary mesh ctm jsonl text --lm-scale 12 --weights 1,2,1,1,1"
    assert mbrl(f"{line} --method cnc").out == TRANSCRIPT
    mbrl(f"{line} --method ibr --set form=node -o out.mesh")
    assert "align 0 café" in (tmp_path / "out.mesh").read_text()


def test_kaldi_lattices_without_a_scale_get_a_warning(mbrl):
    assert "--lm-scale" in mbrl("decode kaldi-binary").err
    assert mbrl("decode kaldi-binary --lm-scale 12").err == ""


def test_tune_writes_a_file_that_params_applies_and_options_beat(mbrl, tmp_path):
    (tmp_path / "other").write_text("u1 b it's\nu2 b\n")
    report = json.loads(mbrl("tune --ref other text other --method cnc -o p.json --json").out)
    assert (report["before"]["errors"], report["after"]["errors"]) == (1, 0)
    assert mbrl("combine text other --params p.json").out == "u1 b it's\nu2 b\n"
    assert mbrl("combine text other --params p.json --weights 2,1").out == TRANSCRIPT
    assert "another order" in mbrl("combine other text --params p.json", 2).err
    assert json.loads(mbrl("info p.json --json").out)["method"] == "cnc"


def test_score(mbrl, tmp_path):
    (tmp_path / "hyp").write_text("u1 cafe it's [b]\nu2\n")
    counts = {
        "words": 3,
        "errors": 3,
        "insertions": 1,
        "deletions": 1,
        "substitutions": 1,
        "wer": 100,
    }
    assert json.loads(mbrl("score text hyp --json").out) == counts
    report = mbrl("score stm hyp ctm --align --by-speaker --confusions 5").out
    assert "  ref café it's ***\n  hyp cafe it's [b]\n      S         I\n" in report
    assert all(part in report for part in ("café -> cafe", "  bob", "ctm against hyp  -100.00"))


def test_scoring_transcripts_loads_no_array_library(tmp_path):
    (tmp_path / "ctm").write_text(TEXTS["ctm"], encoding="utf-8")
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "recipes",
        "score",
        *[tmp_path / "ctm"] * 2,
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "0.00%" in done.stdout
    assert "numpy" not in done.stderr


def test_info_gives_density_depth_and_the_oracle(mbrl, tmp_path):
    (tmp_path / "ref").write_text("u1 b it's\nu2 b x\n")
    facts = json.loads(mbrl("info slf --ref ref --json").out)
    expected = {
        "utterances": 2,
        "arcs": 4,
        "density": 1,
        "depth": 1.25,
        "errors": 2,
        "oracle_wer": 25,
    }
    assert {name: facts[name] for name in expected} == expected


def test_convert_prunes_and_numbers_words(mbrl, tmp_path):
    mbrl("convert slf pruned.h5 --beam 0.1")
    assert json.loads(mbrl("info pruned.h5 --json").out)["arcs"] == 3
    assert (
        "--lm-scale 2 --word-penalty -0.5"
        in mbrl("convert pruned.h5 out.ark --words words.txt").err
    )
    assert (tmp_path / "out.ark").read_text().startswith("u1 \n0\t1\t1\t0.5,1.5,1_1_")
    mbrl("convert out.ark folder")
    assert sorted(path.name for path in (tmp_path / "folder").iterdir()) == ["u1.slf", "u2.slf"]
    assert mbrl("decode folder").out == TRANSCRIPT


@pytest.mark.parametrize(
    "line",
    [
        "decode text -o text",
        "decode kaldi-posterior -o words.txt",
        "decode . -o text",
        "combine ctm text -o ./text",
        "tune --ref text slf -o text",
        "convert text text",
        "convert slf .",
    ],
)
def test_no_command_overwrites_its_input(mbrl, tmp_path, line):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "overwrit" in mbrl(line, 2).err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("decode nowhere", 1, "nowhere: No such file"),
        ("combine slf text --method fwer", 1, "text: utterance u1: fwer needs word times"),
        ("decode slf --method best", 2, "choose from map, cn"),
        ("decode slf --method rover", 2, "mbrl combine"),
        ("decode slf -o out.docx", 2, "names no format"),
        ("decode slf --lm-scale 1,2", 2, "2 values for one system"),
        ("decode slf --lm-scale twelve", 2, "not a number"),
        ("decode slf --set size=3", 2, "no parameter"),
        ("decode slf --unit phone", 2, "unknown unit"),
        ("decode slf --params text", 1, "text: not valid JSON"),
        ("combine slf ctm --weights 0.6 0.4", 2, "commas"),
        ("score text text --encoding klingon", 2, "not a known encoding"),
    ],
)
def test_mistakes_get_a_message(mbrl, line, status, message):
    assert message in mbrl(line, status).err
