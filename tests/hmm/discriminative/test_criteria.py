"""Each criterion's statistics against enumeration, and its objective before and after training."""

from copy import copy
from dataclasses import replace
from itertools import pairwise, starmap

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import decoding
import hmm
import mbrl
from decoding import DataError
from hmm.acoustic.statistics import accumulate
from hmm.acoustic.update import distance
from hmm.discriminative.competition import Contest
from hmm.discriminative.examples import Example, WordRivals
from hmm.discriminative.posteriors import arc_statistics, overlap_accuracy
from tests.decoding.enumeration import lattice_of, paths, random_lattice
from tests.hmm import toy
from tests.hmm.backoff import Backoff

TRUTH = toy.known_model(spread=0.8, gaussians=1)
SPOKEN = toy.sample(TRUTH, 30, speakers=2)
# Maximum likelihood would be hard to beat, so start from a model that is somewhat wrong.
_NOISE = 0.3 * np.random.default_rng(1).standard_normal(TRUTH.mixtures.means.shape)
START = replace(TRUTH, mixtures=replace(TRUTH.mixtures, means=TRUTH.mixtures.means + _NOISE))
OPTIONS = hmm.DiscriminativeOptions(acoustic_scale=0.3, iterations=2, i_smoothing=5, boost=0.1)
WEIGHTS = {n: np.array([0.2 + ("b" in w) for w in s]) for n, s in SPOKEN.transcripts.items()}


@pytest.mark.parametrize("seed", range(15))
def test_arc_statistics_equal_enumeration_and_finite_differences(seed):
    lattice = random_lattice(seed)
    order = np.argsort(lattice.source, kind="stable")
    member = np.array([np.isin(order, path.arcs) for path in paths(lattice)], float)
    scores, accuracy = np.random.default_rng(seed).standard_normal((2, len(order)))

    def expected(scores):
        return softmax(member @ scores) @ member @ accuracy

    ends = (np.asarray(nodes[order], np.int64) for nodes in (lattice.source, lattice.target))
    posteriors, slopes, found = arc_statistics(*ends, scores, accuracy, lattice.node_count)
    assert_allclose(posteriors, softmax(member @ scores) @ member)
    assert found == pytest.approx(expected(scores))
    steps = 1e-5 * np.eye(len(order))
    differences = [(expected(scores + step) - expected(scores - step)) / 2e-5 for step in steps]
    assert_allclose(slopes, differences, atol=1e-7)


def test_overlap_accuracy_by_hand():
    bounds, truths = np.array([0, 10, 20, 30, 50]), np.array([0, 5, 6, 5])
    cases = [  # begin, end, label; accuracy, unit
        (10, 20, 5, 1, 1),
        (10, 20, 7, 0, 1),
        (12, 17, 5, 0, 1),
        (12, 17, 7, -0.5, 1),
        (16, 45, 5, 0.5, 3),
        (16, 35, 5, 0, 2),
        (0, 10, 5, -1, 0),
        (10, 20, 0, 0, 1),
    ]
    begin, end, labels, accuracy, units = map(np.array, zip(*cases, strict=True))
    found, matched = overlap_accuracy(begin, end, labels, bounds, truths)
    assert found.tolist() == accuracy.tolist() and matched.tolist() == units.tolist()


class Problem:
    def __init__(self, folder):
        self.lm = Backoff.random(list(toy.ENTRIES), 2).read(folder)
        self.data = hmm.align(START, SPOKEN.speech(folder), SPOKEN.transcripts, toy.LEXICON)
        search = hmm.SearchOptions(
            lm_scale=3, word_penalty=0, beam=30, word_beam=30, lattice_beam=5
        )
        self.lattices = dict(
            hmm.competitor_lattices(START, self.data, toy.LEXICON, self.lm, search)
        )
        self.rivals = mbrl.ensemble_rivals([self.lattices], SPOKEN.transcripts)
        self.search = search

    def compete(self, model, options, name, weights=None, rivals=None, earlier=()):
        lexicon = self.data.lexicon
        unigrams = np.array(
            [0, -15, *(self.lm.step(0, word)[0] for word in lexicon.vocabulary[2:])]
        )
        example = Example(
            self.lattices[name],
            self.data.alignments[name],
            lexicon.encode(SPOKEN.transcripts[name]),
            weights and weights[name],
            rivals and rivals[name],
        )
        example = example._replace(earlier=tuple(scores[name] for scores in earlier))
        contest = Contest(model, lexicon, unigrams, options, SPOKEN.features[name], example)
        return contest.occupancies(example.weights, example.rivals)

    def train(self, options, **more):
        return hmm.train_discriminatively(START, self.data, self.lattices, self.lm, options, **more)

    def errors(self, model):
        recognizer = hmm.Recognizer(model, toy.LEXICON, self.lm.unigram(), self.search)
        found = recognizer.rescore(self.data.frames, self.lattices)
        heard = {name: decoding.best_path(lattice).words for name, lattice in found}
        return decoding.total_errors(SPOKEN.transcripts, heard).errors


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return Problem(tmp_path_factory.mktemp("speech"))


CASES = [(criterion, use) for criterion in ("mmi", "bmmi", "mwe", "mpe") for use in ("", "weights")]


def extras(problem, use):
    return {use: WEIGHTS if use == "weights" else problem.rivals} if use else {}


@pytest.mark.parametrize(("criterion", "use"), [*CASES, ("mwe", "rivals")])
def test_training_raises_the_expected_accuracy_and_removes_errors(criterion, use, problem):
    options, more = replace(OPTIONS, criterion=criterion), extras(problem, use)
    model = problem.train(options, **more)
    before, after = (
        sum(problem.compete(own, options, name, **more)[1] for name in SPOKEN.features)
        for own in (START, model)
    )
    assert after > before + 1
    if use == "rivals":  # any other error is free, so later updates bring new ones
        model = problem.train(replace(options, iterations=1), **more)
    assert problem.errors(model) < problem.errors(START)


def slope(entries, name, step):
    """What signed occupancies say that a `step` of the means gains."""
    mixtures = START.mixtures
    found = accumulate(mixtures, SPOKEN.features[name], entries)
    gradient = (found.first - found.occupancy[:, None] * mixtures.means) / mixtures.variances
    return OPTIONS.acoustic_scale * (gradient * step).sum()


@pytest.mark.parametrize(("criterion", "use"), [*CASES[4:], ("mwe", "rivals")])
def test_occupancies_give_the_slope_of_the_expected_accuracy(criterion, use, problem):
    options, more = replace(OPTIONS, criterion=criterion), extras(problem, use)
    mixtures, step = START.mixtures, 1e-3 * _NOISE
    slopes, differences = [], []
    for name in list(SPOKEN.features)[:9]:
        entries, _ = problem.compete(START, options, name, **more)
        slopes.append(slope(entries, name, step))
        moved = (replace(mixtures, means=mixtures.means + sign * step) for sign in (1, -1))
        up, down = (
            problem.compete(replace(START, mixtures=own), options, name, **more)[1] for own in moved
        )
        differences.append((up - down) / 2)
    # The objective jumps where the step moves a phone boundary, so allow for one such utterance.
    assert np.abs(slopes).mean() > 5e-5
    assert np.isclose(slopes, differences, rtol=0.03, atol=5e-6).sum() >= 8


def test_mmi_occupancies_give_the_slope_of_the_transcripts_log_posterior(problem):
    names, step, scale = list(SPOKEN.features)[:9], 1e-3 * _NOISE, OPTIONS.acoustic_scale
    search = hmm.SearchOptions(lm_scale=1 / scale, word_penalty=0, lattice_beam=30)

    def objective(sign):
        model = replace(
            START, mixtures=replace(START.mixtures, means=START.mixtures.means + sign * step)
        )
        recognizer = hmm.Recognizer(model, toy.LEXICON, problem.lm.unigram(), search)
        lattices = {name: problem.lattices[name] for name in names}
        lattices = dict(recognizer.rescore(problem.data.frames, lattices))
        for name in names:
            lattice, rows = lattices[name], problem.data.alignments[name].rows
            forward = np.append(0, np.full(lattice.node_count - 1, -np.inf))
            for a, b, score in zip(
                lattice.source, lattice.target, lattice.log_weights(), strict=True
            ):
                forward[b] = np.logaddexp(forward[b], forward[a] + score)
            states = np.repeat(toy.chain(rows[:, :3].tolist()), rows[:, 3:].ravel())
            likelihoods = toy.log_likelihoods(model.mixtures, SPOKEN.features[name])
            yield scale * likelihoods[np.arange(len(states)), states].sum() - forward[-1]

    differences = np.subtract(list(objective(1)), list(objective(-1))) / 2
    options = replace(OPTIONS, criterion="mmi")
    slopes = [slope(problem.compete(START, options, name)[0], name, step) for name in names]
    assert np.abs(slopes).mean() > 2e-4
    # Training adds the transcript's own words to a lattice that lacks them.
    assert np.isclose(slopes, differences, rtol=0.03, atol=1e-5).sum() >= 7


def test_boosting_favours_the_competitors_with_more_errors(problem):
    def right_frames(**settings):
        options = replace(OPTIONS, **settings)
        return np.array([problem.compete(START, options, n)[1] for n in list(SPOKEN.features)[:5]])

    plain = right_frames(criterion="mmi")
    assert_allclose(right_frames(criterion="bmmi", boost=0), plain)
    assert (right_frames(criterion="bmmi") < plain).all()


@pytest.mark.parametrize("criterion", ["mmi", "bmmi", "mwe", "mpe"])
def test_pulls_and_pushes_balance_on_every_frame(criterion, problem):
    for name in list(SPOKEN.features)[:5]:
        entries, _ = problem.compete(START, replace(OPTIONS, criterion=criterion), name)
        assert np.abs(np.bincount(entries.frames, entries.weights)).max() < 0.01
        assert entries.weights.max() > 0.01


@pytest.mark.parametrize("criterion", ["bmmi", "mpe"])
def test_weights_of_one_change_nothing_and_weights_of_zero_stop_training(criterion, problem):
    options = replace(OPTIONS, criterion=criterion, iterations=1)
    ones, zeros = ({name: 0 * own + k for name, own in WEIGHTS.items()} for k in (1, 0))
    plain = problem.train(options).mixtures
    assert toy.same_mixtures(problem.train(options, weights=ones).mixtures, plain, 1e-6)
    assert toy.same_mixtures(problem.train(options, weights=zeros).mixtures, START.mixtures, 1e-9)


@pytest.mark.parametrize("criterion", ["bmmi", "mwe", "mpe"])
def test_awkward_utterances_give_a_finite_model(criterion, problem, tmp_path, caplog):
    texts = SPOKEN.transcripts | {"s0-000": (), "s1-001": ("zebra", "a")}
    data = hmm.align(START, SPOKEN.speech(tmp_path), texts, toy.LEXICON)
    lattices = problem.lattices | {
        "s0-002": decoding.Lattice.from_words(()),
        "s1-003": problem.lattices["s0-004"],
        "s0-004": decoding.Lattice.from_words(decoding.Hypothesis(("gnu",), ((0.05, 99.0),))),
    }
    del lattices["s1-005"]
    options = replace(OPTIONS, criterion=criterion, iterations=1)
    model = hmm.train_discriminatively(START, data, lattices, problem.lm, options)
    assert np.isfinite(model.mixtures.table).all()
    assert "no lattice (1): s1-005" in caplog.text


def test_inputs_that_cannot_serve_are_refused(problem):
    untimed = {"s0-000": decoding.Lattice.from_words(["a"])}
    for lattices, message in (({}, "no utterance id in common"), (untimed, "s0-000: .* times")):
        with pytest.raises(DataError, match=message):
            hmm.train_discriminatively(START, problem.data, lattices, problem.lm)
    with pytest.raises(decoding.UsageError, match="mwe"):
        problem.train(replace(OPTIONS, criterion="mmi"), rivals=problem.rivals)
    with pytest.raises(DataError, match=r"s0-000: .*rivals"):
        problem.train(replace(OPTIONS, criterion="mwe"), rivals={"s0-000": []})


@pytest.mark.parametrize(
    ("criterion", "use"), [("mwe", "weights"), ("mwe", "rivals"), ("bmmi", "weights")]
)
def test_a_leveraged_update_goes_elsewhere_than_its_control_but_as_far(criterion, use, problem):
    given = START, problem.data, problem.lattices, problem.lm, replace(OPTIONS, criterion=criterion)
    control, own = (
        [model.mixtures for model in (START, *hmm.discriminative_updates(*given, **more))]
        for more in ({}, extras(problem, use))
    )
    steps = list(starmap(distance, pairwise(control)))
    assert list(starmap(distance, pairwise(own))) == pytest.approx(steps)
    assert distance(control[1], own[1]) > 0.1 * steps[0] > 0


def test_the_scale_of_the_rivals_losses_does_not_matter(problem):
    options = replace(OPTIONS, criterion="mwe", iterations=1)
    plain, small = (
        {n: [{w: k * p for w, p in r.items()} for r in own] for n, own in problem.rivals.items()}
        for k in (1, 0.5)
    )
    models = (problem.train(options, rivals=rivals).mixtures for rivals in (plain, small))
    assert toy.same_mixtures(*models, 0.01)


def test_each_update_is_yielded_and_takes_the_given_step(problem):
    options = replace(OPTIONS, iterations=3, step=0.05, mixture_weights=True)
    models = [
        START,
        *hmm.discriminative_updates(START, problem.data, problem.lattices, problem.lm, options),
    ]
    moves = [(new.mixtures.means - old.mixtures.means) ** 2 / old.mixtures.variances
             for old, new in pairwise(models)]  # fmt: skip
    assert np.mean(moves, axis=(1, 2)) ** 0.5 == pytest.approx([0.05] * 3)
    assert toy.same_mixtures(
        models[2].mixtures, problem.train(replace(options, iterations=2)).mixtures
    )


def test_an_insertion_is_a_rival_in_its_gap():
    heard = {"u": lattice_of(("a see ab", 0.7), ("a ab", 0.3), seconds=1)}
    rivals = mbrl.ensemble_rivals([heard], {"u": ("a", "ab")})["u"]
    assert rivals == [{}, {}]
    assert rivals.insertions == [{}, pytest.approx({"see": 0.7}), {}]


def test_a_word_inserted_in_silence_has_its_loss(problem):
    # The longest opening pause, with the word "a" as its competitor
    name = max(SPOKEN.features, key=lambda n: problem.data.alignments[n].durations[0].sum())
    pause = problem.data.alignments[name].durations[0].sum()
    heard = decoding.Lattice.from_words(decoding.Hypothesis(("a",), ((0, pause / 100),)))
    own = copy(problem)
    own.lattices, rivals = {name: heard}, WordRivals(len(SPOKEN.transcripts[name]))
    options = replace(OPTIONS, criterion="mwe", acoustic_scale=0.02)
    assert own.compete(START, options, name, rivals={name: rivals})[1] == 0
    rivals.insertions[0]["a"] = 0.5
    entries, accuracy = own.compete(START, options, name, rivals={name: rivals})
    assert -0.5 < accuracy < -0.01
    pushed = START.places[entries.states[(entries.weights < 0) & (entries.frames < pause)]] // 3
    assert set(pushed) == {toy.A}


def test_equation_2_gives_the_slope_of_the_joint_expected_accuracy(problem):
    earlier = [hmm.competitor_scores(TRUTH, problem.data, problem.lattices)]
    options, step = replace(OPTIONS, criterion="mwe"), 1e-3 * _NOISE
    slopes, differences, alone = [], [], []
    for name in list(SPOKEN.features)[:9]:
        entries, _ = problem.compete(START, options, name, earlier=earlier)
        slopes.append(slope(entries, name, step) / 2)  # this system's half of each score
        alone.append(slope(problem.compete(START, options, name)[0], name, step) / 2)
        up, down = (
            problem.compete(shifted(sign * step), options, name, earlier=earlier)[1]
            for sign in (1, -1)
        )
        differences.append((up - down) / 2)
    assert np.isclose(slopes, differences, rtol=0.03, atol=3e-6).sum() >= 8
    assert np.isclose(alone, differences, rtol=0.03, atol=3e-6).sum() <= 3


def shifted(step):
    return replace(START, mixtures=replace(START.mixtures, means=START.mixtures.means + step))


def test_held_out_scores_stand_in_for_the_models_own(problem, caplog):
    options = replace(OPTIONS, criterion="mwe", iterations=1)
    own, other = (hmm.competitor_scores(m, problem.data, problem.lattices) for m in (START, TRUTH))
    assert toy.same_mixtures(
        problem.train(options, held_out=own).mixtures, problem.train(options).mixtures
    )
    with caplog.at_level("DEBUG", "hmm.discriminative"):
        problem.train(options, held_out=other)
    expected = sum(problem.compete(TRUTH, options, name)[1] for name in SPOKEN.features)
    assert f"accuracy {expected:.1f}," in caplog.text


def test_scores_of_folds_join_and_others_are_refused(problem, caplog):
    data, lattices = problem.data, problem.lattices
    whole = hmm.competitor_scores(TRUTH, data, lattices)
    one, other = (
        hmm.competitor_scores(TRUTH, data, lattices, data.frames.only([speaker]))
        for speaker in data.frames.speakers()
    )
    assert one.keys().isdisjoint(other) and (one | other).keys() == whole.keys()
    assert all(np.array_equal(scores, whole[name]) for name, scores in (one | other).items())
    options = replace(OPTIONS, iterations=1)
    problem.train(options, earlier=[one])
    assert "no competitor scores (15)" in caplog.text
    cut = {name: scores[:-1] for name, scores in whole.items()}
    for more in ({"held_out": cut}, {"earlier": [cut]}):
        with pytest.raises(DataError, match="for other lattices"):
            problem.train(options, **more)


@pytest.mark.parametrize("criterion", ["ml", "bmmi"])
def test_a_model_trained_further_adapts_to_speakers_as_it_did_in_training(
    criterion, problem, tmp_path
):
    long = toy.sample(TRUTH, 40, speakers=1)
    speech, start = long.speech(tmp_path), replace(START, unadapted=START.mixtures)
    data = hmm.align(start, speech, long.transcripts, toy.LEXICON)
    lattices = dict(hmm.competitor_lattices(start, data, toy.LEXICON, problem.lm, problem.search))
    if criterion == "ml":
        model = hmm.retrain(start, data)
    else:
        model = hmm.train_discriminatively(start, data, lattices, problem.lm, OPTIONS)
    model.save(tmp_path / "model.h5")
    model = hmm.AcousticModel.load(tmp_path / "model.h5")
    recognizers = (hmm.Recognizer(own, toy.LEXICON, problem.lm) for own in (start, model))
    before, after = (r.adapt(speech, lattices).shards[0].load() for r in recognizers)
    assert np.array_equal(before, after)
    assert not np.allclose(before, speech.prepare(start.front_end).shards[0].load(), atol=0.01)
