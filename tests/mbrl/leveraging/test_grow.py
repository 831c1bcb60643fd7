"""The loop, on systems that are only tables of what they say."""

from dataclasses import dataclass

import pytest

import decoding
import mbrl
from mbrl.leveraging.loop import Candidate, ErrorFinder, grow
from mbrl.leveraging.store import TemporaryStore
from tests.decoding.enumeration import lattice_of

SAID = {"u": ("a", "b", "c")}


@dataclass
class Parrot:
    store: TemporaryStore
    name: str
    says: str
    asked: int = 0

    def training_lattices(self, conditions):
        def write(path):
            decoding.write_lattices(path, {"u": lattice_of((self.says, 1), seconds=1)})

        self.asked += 1
        return self.store.step("recognize", self.name, [f"{self.name}.h5"], (), write)


@pytest.fixture
def store():
    return TemporaryStore()


def candidate(system, given):
    def train(ensemble, errors):
        given[system.name] = errors and list(mbrl.read_weights(errors.weights.path)["u"])
        return system

    return Candidate(system.name, train, mbrl.Loss(rule="power", floor=0.25))


def test_each_round_gets_the_errors_of_all_before_it(store):
    first, second, third = (Parrot(store, s, s) for s in ("a x x", "a b x", "x x c"))
    given = {}
    rounds = [[candidate(second, given)], [candidate(third, given)]]
    done = list(grow(first, rounds, ErrorFinder(store, SAID, None)))
    assert [own.system for own in done] == [second, third]
    assert given == {"a b x": [0.25, 1, 1], "x x c": [0.25, 0.5, 1]}


@pytest.mark.parametrize("blind", [False, True])
def test_both_sides_choose_on_dev_and_stop_but_only_one_sees_errors(store, blind):
    systems = {name: Parrot(store, name, "a x c") for name in "ABCDEF"}
    on_dev = {"A": 10, "AB": 9, "AC": 7, "ACD": 8, "ACE": 7}
    given = {}
    rounds = [[candidate(systems[name], given) for name in own] for own in ("BC", "DE", "F")]
    finder = None if blind else ErrorFinder(store, SAID, None)
    done = grow(systems["A"], rounds, finder, lambda own: on_dev["".join(s.name for s in own)])
    assert [(own.system.name, own.kept) for own in done] == [("C", True), ("E", False)]
    assert given == dict.fromkeys("BCDE", None if blind else [0.25, 1, 0.25])
    assert any(system.asked for system in systems.values()) != blind


def test_the_power_loss_spares_words_that_no_system_could_say():
    system = {"u": lattice_of(("a x x", 0.5), ("a b x", 0.5), seconds=1)}
    scored = mbrl.ensemble_posteriors([system], SAID, vocabulary={"a", "b"})
    assert mbrl.power_loss(scored, floor=0.04)["u"] == pytest.approx([0.04, 0.2, 0.04])
    with pytest.raises(decoding.UsageError, match="floor"):
        mbrl.Loss(rule="power")
