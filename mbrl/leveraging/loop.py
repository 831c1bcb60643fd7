"""The leveraging loop: Figure 2 of Breslin and Gales (2006).

It knows a system only by its lattices of the training speech, and a way of training only as a
function of word weights. The control is the same loop with the errors withheld.

Departures from the paper: a round may try several candidates, and with a dev set the best of them
is kept only if it helps there.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, NamedTuple, Protocol, TypeVar

from decoding.formats.reading import read_system
from hmm.alignment.forced import Transcripts
from mbrl.leveraging.errors import ensemble_posteriors
from mbrl.leveraging.store import Done, Store
from mbrl.weights.storage import read_weights, write_weights
from mbrl.weights.word_weights import WordWeights


class Conditions(NamedTuple):
    """How the training speech is recognised, so that a system errs there as on new speech.

    Attributes:
        folds: Above 1, each speaker is recognised by the system trained without them.
        unigram: Whether the language model is cut to its unigrams, so that errors are acoustic.
    """

    folds: int = 1
    unigram: bool = False


class Recognizes(Protocol):
    def training_lattices(self, conditions: Conditions) -> Done:
        """Its lattices of the training speech, under those conditions that it can meet."""


_System = TypeVar("_System", bound=Recognizes)


class Errors(NamedTuple):
    """What some systems get wrong in the training speech: word weights, and their lattices."""

    weights: Done
    lattices: tuple[Done, ...]


@dataclass(frozen=True)
class Candidate(Generic[_System]):
    """One way to train the next system.

    Attributes:
        train: Gets the systems so far, and their errors unless it is a control's.
        finish: Work that only the best candidate of a round is worth, such as its own search.
    """

    name: str
    train: Callable[[Sequence[_System], Errors | None], _System]
    loss: Callable[[WordWeights], WordWeights]
    conditions: Conditions = Conditions()  # noqa: RUF009  (it is a tuple)
    finish: Callable[[_System], _System] | None = None


class Round(NamedTuple, Generic[_System]):
    """The best candidate's number and system, and the dev errors without and with it."""

    choice: int
    system: _System
    kept: bool
    before: int | None
    after: int | None


@dataclass(frozen=True)
class ErrorFinder:
    """Turns systems' lattices of the training speech into word weights, as stored steps."""

    store: Store
    transcripts: Transcripts
    vocabulary: Collection[str] | None
    key: object = None  # stands for the two above

    def __call__(
        self,
        name: str,
        systems: Sequence[Recognizes],
        conditions: Conditions,
        loss: Callable[[WordWeights], WordWeights],
    ) -> Errors:
        lattices = tuple(system.training_lattices(conditions) for system in systems)

        def score(path: Path) -> None:
            found = [read_system(done.path) for done in lattices]
            write_weights(
                path, ensemble_posteriors(found, self.transcripts, vocabulary=self.vocabulary)
            )

        label = "+".join(done.path.stem for done in lattices)
        title, outputs = f"Word posteriors of {label}", [f"weights/posteriors/{label}.h5"]
        posteriors = self.store.step("weights", title, outputs, (lattices, self.key), score)

        def weigh(path: Path) -> dict[str, float]:
            weights = loss(read_weights(posteriors.path))
            write_weights(path, weights)
            counts = {"words": len(weights.words), "outside_vocabulary": weights.outside_vocabulary}
            return {"share": weights.share, **counts}

        title, outputs = f"Word weights for {name}", [f"weights/{name}.h5"]
        return Errors(
            self.store.step("weights", title, outputs, (posteriors, loss), weigh), lattices
        )


def grow(
    first: _System,
    rounds: Iterable[Sequence[Candidate[_System]]],
    find_errors: ErrorFinder | None,
    dev_errors: Callable[[Sequence[_System]], int] | None = None,
) -> Iterator[Round[_System]]:
    """Add a system in each round, trained on the errors of all before it, while dev gains.

    Without `find_errors` this grows the control. Without `dev_errors`, each round keeps its first
    candidate.
    """
    ensemble = [first]

    def train(candidate: Candidate[_System]) -> _System:
        errors = None
        if find_errors:
            errors = find_errors(candidate.name, ensemble, candidate.conditions, candidate.loss)
        return candidate.train(tuple(ensemble), errors)

    for candidates in rounds:
        trials = [train(candidate) for candidate in candidates[: None if dev_errors else 1]]
        choice = 0
        if dev_errors and len(trials) > 1:
            choice = min(range(len(trials)), key=lambda k: dev_errors([*ensemble, trials[k]]))
        finish = candidates[choice].finish
        system = finish(trials[choice]) if finish else trials[choice]
        if dev_errors is None:
            yield Round(choice, system, True, None, None)
        else:
            before, after = dev_errors(ensemble), dev_errors([*ensemble, system])
            yield Round(choice, system, after < before, before, after)
            if after >= before:
                return
        ensemble.append(system)
