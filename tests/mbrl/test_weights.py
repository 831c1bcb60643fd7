import json
import logging
import math
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mbrl
from decoding.runtime.errors import DataError, UsageError
from mbrl.weights.alignment import align_reference, score_reference
from tests.mbrl.networks import network

STORED = Path(__file__).parents[1] / "stored"
HEARD = network(
    {"hello": 0.6, "halloween": 0.3, "": 0.1}, {"even": 0.8, "": 0.2}, {"today": 1.0}, timed=True
)


@pytest.fixture
def scored():
    networks = {"u1": HEARD, "u2": network({"a": 0.5, "b": 0.5}, timed=True)}
    references = {"u1": ["halloween", "today"], "u2": ["b", "zork"]}
    return mbrl.reference_posteriors(networks, references, vocabulary={"halloween", "today", "b"})


def test_posteriors_of_a_case_worked_by_hand(scored):
    assert scored.posteriors == pytest.approx([0.3, 1.0, 0.5, 0.0])
    assert scored.gap_posteriors == pytest.approx([0.2, 0.2, 1.0, 1.0])
    assert scored.times[:3].tolist() == [[0, 1], [2, 3], [0, 1]]
    assert np.isnan(scored.times[3]).all()
    assert scored.outside_vocabulary == 1


slot_lists = st.lists(st.lists(st.integers(0, 4), min_size=3, max_size=3).filter(any), max_size=5)


@given(slot_lists, st.lists(st.sampled_from("abc"), max_size=5))
def test_the_alignment_is_the_cheapest_of_all(counts, reference):
    slots = [dict(zip(["", "a", "b"], np.divide(c, sum(c)), strict=True)) for c in counts]

    @cache
    def cheapest(i, j):
        options = [cheapest(i - 1, j) + 1 - slots[i - 1][""]] if i else []
        options += [cheapest(i, j - 1) + 1] if j else []
        if i and j:
            options.append(cheapest(i - 1, j - 1) + 1 - slots[i - 1].get(reference[j - 1], 0))
        return min(options, default=0)

    positions = align_reference(network(*slots), reference).positions
    cost = (1 - score_reference(network(*slots), reference).posteriors).sum()
    cost += sum(1 - slot[""] for slot, at in zip(slots, positions, strict=True) if at < 0)
    assert cost == pytest.approx(cheapest(len(slots), len(reference)))


def test_utterances_on_one_side_only_are_named(caplog):
    with caplog.at_level(logging.WARNING):
        weights = mbrl.reference_posteriors(iter([("a", HEARD), ("b", HEARD)]), {"a": [], "c": []})
    assert list(weights) == ["a"]
    assert "without a reference (1): b" in caplog.text
    assert "no system has (1): c" in caplog.text
    with pytest.raises(DataError, match="in common"):
        mbrl.reference_posteriors({"a": HEARD}, {"c": ["x"]})


def test_losses(scored):
    hard = mbrl.threshold_loss(scored)
    assert (hard["u1"].tolist(), hard["u2"].tolist()) == ([1, 0], [0, 0])
    assert hard.share == pytest.approx(1 / 3)
    assert mbrl.threshold_loss(scored, alpha=0.5).weights.tolist() == [1, 0, 0, 0]
    assert mbrl.share_loss(scored, share=2 / 3).weights.tolist() == [1, 0, 1, 0]
    assert mbrl.soft_loss(scored, power=2).weights == pytest.approx([0.49, 0, 0.25, 0])
    floored = mbrl.with_floor(hard, floor=0.75)
    assert (floored.weights.tolist(), floored.share) == ([1, 0.75, 0.75, 0.75], hard.share)
    assert mbrl.threshold_loss(mbrl.with_insertions(scored)).weights.tolist() == [1, 1, 0, 0]
    with pytest.raises(UsageError, match="alpha"):
        mbrl.threshold_loss(scored, alpha=math.nan)


def test_the_random_control_keeps_the_share_and_follows_its_seed(scored):
    hard = mbrl.threshold_loss(scored)
    controls = [mbrl.random_control(hard, seed=seed) for seed in range(20)]
    assert {control.share for control in controls} == {hard.share}
    assert {int(control.weights.argmax()) for control in controls} == {0, 1, 2}
    assert mbrl.random_control(hard, seed=7).weights.tolist() == controls[7].weights.tolist()


def assert_same(found, expected):
    assert (found.ids, found.words) == (expected.ids, expected.words)
    for name in ("posteriors", "gap_posteriors", "times", "known", "weights", "selected"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-6)


@pytest.mark.parametrize("name", ["weights-v1.h5", "weights-v1.jsonl"])
def test_files_of_today_and_of_the_first_release_open(scored, tmp_path, name):
    weights = mbrl.soft_loss(scored)
    mbrl.write_weights(tmp_path / name, weights)
    assert_same(mbrl.read_weights(tmp_path / name), weights)
    assert_same(mbrl.read_weights(STORED / name), weights)


def test_newer_and_damaged_files_are_refused(scored, tmp_path):
    path = tmp_path / "w.h5"
    mbrl.write_weights(path, scored)
    with h5py.File(path, "r+") as file:
        file["offsets"][1] = 99
    with pytest.raises(DataError, match=r"w\.h5: damaged"):
        mbrl.read_weights(path)
    with h5py.File(path, "r+") as file:
        del file["weights"]
        file.create_dataset("weights", (10**10,), "f4", chunks=True)
    with pytest.raises(DataError, match="larger than the file"):
        mbrl.read_weights(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(DataError, match="upgrade"):
        mbrl.read_weights(path)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"format_version": 2}', "upgrade"),
        ('{"id": "a", "words": [{"word": "x", "weight": -1}]}', ":1: the weight -1"),
        ('{"id": "a", "words": []}\n{"id": "a", "words": []}', ":2: the id"),
        ("a hello world", ":1: not word weights"),
        pytest.param("[" * 100_000, ":1: not word weights", id="nested"),
        ("", "no weights"),
    ],
)
def test_bad_json_lines_name_the_cause(tmp_path, line, message):
    (tmp_path / "w.jsonl").write_text(line)
    with pytest.raises(DataError, match=message):
        mbrl.read_weights(tmp_path / "w.jsonl")


def test_spans_point_at_the_words_and_reach_tokens(scored, tmp_path):
    texts = {"u1": " halloween  today"}
    mbrl.write_weights(tmp_path / "w.jsonl", mbrl.threshold_loss(scored), texts=texts)
    line = json.loads((tmp_path / "w.jsonl").read_text().splitlines()[0])
    assert [line["text"][slice(*w["span"])] for w in line["words"]] == ["halloween", "today"]
    tokens = [(0, 0), (0, 5), (5, 10), (10, 11), (11, 17), (5, 13)]
    assert mbrl.token_weights(line["words"], tokens, default=0.5) == [0.5, 1, 1, 0.5, 0, 1]
    assert mbrl.token_weights([], [(0, 0)]) == [1]


def test_frame_and_utterance_weights(scored):
    weights = scored.reweighted([0.5, 0.25, 0.0, 0.75], scored.selected)
    frames = mbrl.frame_weights(weights, "u1", 7, frame_shift=0.5)
    assert frames.tolist() == [0.5, 0.5, 1, 1, 0.25, 0.25, 1]
    # Nothing was heard for the last word, so it takes what is left of the utterance.
    assert mbrl.frame_weights(weights, "u2", 4, frame_shift=0.5).tolist() == [0, 0, 0.75, 0.75]
    assert mbrl.utterance_weights(weights) == {"u1": 0.375, "u2": 0.375}


def test_ideal_keeps_right_words_of_the_first_system_and_else_follows_cnc():
    first = network({"a": 0.6, "x": 0.4}, {"y": 0.6, "b": 0.4}, {"z": 0.9, "c": 0.1})
    second = network({"x": 1.0}, {"b": 1.0}, {"c": 0.6, "z": 0.4}, {"uh": 1.0})
    ideal = mbrl.ideal_combination([first, second], ["a", "b", "c"], weights=[0.45, 0.55])
    assert ideal.words == ("a", "b", "z")
