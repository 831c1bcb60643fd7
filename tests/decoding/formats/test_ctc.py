import contextlib
import itertools
import json
import math
import random
from collections import Counter

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hmm
from decoding import DataError, best_path, read_system
from decoding.formats.recognisers.ctc_vocabulary import alphabet_of
from decoding.lattices.ctc_search import Beams, ctc_lattice

LETTERS = ["<pad>", "|", "a", "b", "c"]
UNPRUNED = Beams(math.inf, math.inf, 100, 10**6)
ARPA = """\\data\\
ngram 1=5

\\1-grams:
-1 <s>
-1 </s>
-3 <unk>
-0.5 AB
-6 AC

\\end\\
"""


def peaks(labels, tokens=LETTERS, columns=None):
    """Logits in which each frame has one clear winner. None is the last column."""
    matrix = np.zeros((len(labels), columns or len(tokens)), np.float32)
    for frame, label in enumerate(labels):
        matrix[frame, -1 if label is None else tokens.index(label)] = 20
    return matrix


def sentences(lattice):
    reached = [Counter() for _ in range(lattice.node_count)]
    reached[0][()] = 1.0
    arcs = zip(lattice.source, lattice.target, lattice.word, lattice.acoustic, strict=True)
    for source, target, word, score in arcs:
        for words, mass in reached[source].items():
            reached[target][words + (lattice.vocabulary[word],) * bool(word)] += mass * np.exp(
                score
            )
    return reached[-1]


@given(st.integers(0, 10**6), st.integers(0, 5), st.sampled_from(["|", "▁a"]))
def test_the_lattice_holds_each_sentence_with_the_sum_over_its_alignments(seed, frames, boundary):
    tokens = ["<pad>", boundary, "a", "b"]
    matrix = np.random.default_rng(seed).dirichlet(np.ones(4), frames)
    expected = Counter()
    for path in itertools.product(range(4), repeat=frames):
        text = "".join(tokens[label] for label, _ in itertools.groupby(path) if label)
        words = tuple(text.replace("|", " ").replace("▁", " ").split())
        expected[words] += matrix[np.arange(frames), list(path)].prod()
    lattice = ctc_lattice(np.log(matrix), alphabet_of(tokens, 4), frame_shift=0.06, beams=UNPRUNED)
    assert dict(sentences(lattice)) == pytest.approx(dict(expected))


def test_npy_files_with_a_vocabulary_beside_them(tmp_path):
    (tmp_path / "vocab.json").write_text(json.dumps({t: k for k, t in enumerate(LETTERS)}))
    logits = peaks(["<pad>"] * 10 + ["a", "a", "<pad>", "a", "|", "b"] + ["<pad>"] * 10)
    np.save(tmp_path / "logits.npy", logits[None])
    np.save(tmp_path / "linear.npy", np.exp(logits) / np.exp(logits).sum(1, keepdims=True))
    np.save(tmp_path / "none.npy", logits[:0])
    heard = {key: best_path(lattice) for key, lattice in read_system(tmp_path).items()}
    assert heard["logits"] == heard["linear"]
    assert (heard["logits"].words, heard["none"].words) == (("aa", "b"), ())
    assert np.ravel(heard["logits"].times) == pytest.approx([0.2, 0.28, 0.28, 0.32])
    slower = read_system(tmp_path / "logits.npy", frame_shift=0.04)["logits"]
    assert best_path(slower).times[0][0] == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("tokens", "listing", "extra", "words"),
    [
        (["<unk>", "▁th", "e", "▁end"], "{0}\n", 1, ("the", "end")),  # NeMo: no blank listed
        (["<blk>", "▁th", "e", "▁end"], "{0} {1}\n", 0, ("the", "end")),  # k2
        (["[UNK]", "th", "##e", "end"], "{0}\n", 1, ("the", "end")),
        (["<blank>", "你", "好", "吗"], "{0}\n", 0, ("你", "好", "吗")),
    ],
)
def test_other_kinds_of_vocabulary(tmp_path, tokens, listing, extra, words):
    lines = "".join(listing.format(token, k) for k, token in enumerate(tokens))
    (tmp_path / "units").write_text(lines, "utf-8")
    blank = None if extra else tokens[0]
    np.save(tmp_path / "u.npy", peaks([*tokens[1:3], blank, tokens[3]], tokens, 4 + extra))
    assert best_path(read_system(tmp_path / "u.npy", words=tmp_path / "units")["u"]).words == words


def test_a_language_model_in_another_case_settles_a_close_call(tmp_path):
    matrix = peaks(["a", "c"])
    matrix[1, LETTERS.index("b")] = 19
    with h5py.File(tmp_path / "out.h5", "w") as file:
        file["speaker/u"], file.attrs["vocabulary"] = matrix, LETTERS
    (tmp_path / "lm.arpa").write_text(ARPA)
    assert best_path(read_system(tmp_path / "out.h5")["speaker/u"]).words == ("ac",)
    lattice = read_system(tmp_path / "out.h5", lm=hmm.read_arpa(tmp_path / "lm.arpa"))["speaker/u"]
    assert best_path(lattice).words == ("ab",)
    assert lattice.lm[lattice.word == lattice.vocabulary.index("ab")] == pytest.approx(-1.151293)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.full((3, 5), np.nan), "NaN"),
        (np.zeros((3, 40)), "40 columns, but its vocabulary 5"),
        (np.zeros(5), "shape"),
        (np.zeros((3, 5), int), "expected floats"),
        (np.array([{"pickled": 1}]), "not an array of numbers"),
    ],
)
def test_bad_matrices_are_refused(tmp_path, matrix, message):
    (tmp_path / "vocab.json").write_text(json.dumps(LETTERS))
    np.save(tmp_path / "u.npy", matrix)
    with pytest.raises(DataError, match=rf"u\.npy.*{message}"):
        read_system(tmp_path / "u.npy")


def test_a_missing_vocabulary_and_an_impossible_size_are_named(tmp_path):
    np.save(tmp_path / "u.npy", peaks(["a"]))
    with pytest.raises(DataError, match="--words"):
        read_system(tmp_path / "u.npy")
    with h5py.File(tmp_path / "out.h5", "w") as file:
        file.create_dataset("u", (10**10, 5), "f4", chunks=True)
    with pytest.raises(DataError, match="claims more"):
        read_system(tmp_path / "out.h5")


def test_damaged_npy_files_never_crash(tmp_path):
    (tmp_path / "vocab.json").write_text(json.dumps(LETTERS))
    np.save(tmp_path / "u.npy", peaks(["a", "|", "b"]))
    whole, chance, read = (tmp_path / "u.npy").read_bytes(), random.Random(0), 0
    for _ in range(300):
        damaged = bytearray(whole)
        damaged[chance.randrange(6, len(whole))] = chance.randrange(256)
        (tmp_path / "u.npy").write_bytes(damaged)
        with contextlib.suppress(DataError):
            read += len(read_system(tmp_path / "u.npy"))
    assert 0 < read < 300


HUGGING_FACE = {"<pad>": 0, "|": 1, "o": 2, "n": 3}


@pytest.mark.parametrize(
    ("beside", "columns", "frames", "words"),
    [
        (
            {"vocab.json": {"o": 0, "n": 1, "|": 2}, "added_tokens.json": {"[UNK]": 3, "[PAD]": 4}},
            5,
            [1, 0, 4, 0, 2, 0, 1],
            "noo on",
        ),
        ({"vocab.json": {"fra": HUGGING_FACE}}, 4, [3, 2, 1, 2, 3], "no on"),
        (
            {
                "vocab.json": {"deu": {"<pad>": 0, "x": 1}, "fra": HUGGING_FACE},
                "tokenizer_config.json": {"target_lang": "fra"},
            },
            4,
            [3, 2],
            "no",
        ),
        ({"vocab.json": {"<pad>": 0, "|": 1, "n": 2, "\u0303": 3}}, 4, [2, 3, 2], "ñn"),
        ({"tokens.txt": "<blk> 0\n▁ni 1\n<0xC3> 2\n<0xB1> 3\no 4\n"}, 5, [1, 2, 3, 4], "niño"),
        ({"vocab.txt": "we\nwalk\n##ed\n"}, 5, [1, 4, 2, 3, 0], "we walked"),
        ({"tokenizer.vocab": "<unk>\t0\n▁we\t-0\nt\t-1\n"}, 4, [1, 3, 2], "wet"),
    ],
)
def test_vocabularies_as_toolkits_save_them(tmp_path, beside, columns, frames, words):
    for name, content in beside.items():
        text = content if isinstance(content, str) else json.dumps(content)
        (tmp_path / name).write_text(text, "utf-8")
    np.save(tmp_path / "x.npy", 20 * np.eye(columns, dtype=np.float32)[frames])
    assert " ".join(best_path(read_system(tmp_path / "x.npy")["x"]).words) == words


def test_nemo_frames_are_not_assumed_in_silence(tmp_path, caplog):
    (tmp_path / "vocab.json").write_text('["<unk>", "\\u2581go"]')
    np.save(tmp_path / "x.npy", 20 * np.eye(3, dtype=np.float32)[[1, 2]])
    read_system(tmp_path / "x.npy", frame_shift=0.08)
    assert not caplog.text
    read_system(tmp_path / "x.npy")
    assert "--frame-shift (0.08 for FastConformer" in caplog.text
