"""What `auto` plans on an encoder's features."""

import pytest

import hmm
from mbrl.building.encoders import choose_frame_shift, on_encoder
from mbrl.building.sizing import AutoOptions, auto_plan

SPEC = hmm.FeatureSpec("encoder", encoder="any", revision="1", layer=4, frame_shift=0.02)


@pytest.mark.parametrize(
    ("text", "seconds", "shift"),
    [
        ("mark is going to see elephant", 3.6, 0.02),
        ("he lived and died for the service of mankind", 3.0, 0.01),
        ("他 为 人 类 而 生 也 为 人 类 而 死", 3.0, 0.01),
    ],
)
def test_only_slow_speech_is_modelled_at_the_encoders_own_rate(text, seconds, shift):
    assert choose_frame_shift({"u": tuple(text.split())}, seconds / 3600) == shift


@pytest.mark.parametrize(
    ("hours", "criterion", "train", "network", "first", "trained_by"),
    [
        (5, "bmmi", {}, True, "S0", "none"),
        (5, "bmmi", {"epochs": 0}, False, "S0p", "bmmi"),
        (5, "ml", {}, False, "S0", "none"),
    ],
)
def test_a_network_takes_the_place_of_boosted_mmi(
    hours, criterion, train, network, first, trained_by
):
    plan = auto_plan(hours, 5000, AutoOptions(criterion=criterion), sizes=train)
    plan = on_encoder(plan, SPEC, plan.search, hours, train)
    candidate = plan.ensemble.candidates[0]
    assert (plan.train_options(plan.systems["S0"], candidate).epochs > 0) == network
    assert (plan.ensemble.first, candidate.criterion) == (first, trained_by)
