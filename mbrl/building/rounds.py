"""Growing an ensemble and its controls by the one loop, with every choice made on dev.

The control has the same starts and as many candidates, makes its own choices on dev, and stops by
the same rule. It only never sees the errors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import zip_longest

from mbrl.building.builder import Builder, GmmMember
from mbrl.building.combining import Combiner
from mbrl.building.members import Member
from mbrl.building.plan import EnsembleSettings, SystemSettings
from mbrl.leveraging.loop import Candidate, Round, grow

_TREE_CHOICES = 5  # else all the trees that a control grows on one set of alignments are the same


@dataclass
class Side:
    """The systems that one side kept, and every round that it tried."""

    members: list[Member]
    rounds: list[Round[Member]] = field(default_factory=list)

    def add(self, done: Round[Member] | None) -> None:
        if done:
            self.rounds.append(done)
            self.members += [done.system] * done.kept


@dataclass(frozen=True)
class Grown:
    """The leveraged side, its control, and the same weights dealt to random words."""

    leveraged: Side
    control: Side | None
    random: list[Member] | None


def grow_sides(settings: EnsembleSettings, builder: Builder, combiner: Combiner) -> Grown:
    """Grow each side that `settings` asks for. Its starts are built when a round needs them."""
    # The learned combiner is fitted once, at the end. It is never worse on dev than CNC.
    method = "cnc" if settings.method == "learned" else settings.method

    def dev_errors(members: Sequence[Member]) -> int:
        return int(combiner.dev_errors(members, method, tune=True)["errors"])

    first = builder.members[settings.first]
    builder.recognize_ahead(first)
    leveraged, control = Side([first]), Side([first])
    own = grow(first, _rounds(settings, builder, "c"), builder.find_errors, dev_errors)
    blind = grow(
        first, _rounds(settings, builder, "p") if settings.control else (), None, dev_errors
    )
    for done, twin in zip_longest(own, blind):  # in step, as both sides use the same features
        leveraged.add(done)
        control.add(twin)
        for kept in (side.system for side in (done, twin) if side and side.kept):
            builder.recognize_ahead(kept)
    random = _deal_at_random(leveraged, builder) if settings.random_control else None
    return Grown(leveraged, control if settings.control else None, random)


def _rounds(
    settings: EnsembleSettings, builder: Builder, suffix: str
) -> Iterator[list[Candidate[Member]]]:
    for index, start in enumerate(settings.starts, 1):
        if start not in builder.members:
            builder.build(start, builder.plan.systems[start])
        name = start + suffix if settings.starts.count(start) == 1 else f"{start}{suffix}{index}"
        candidates = []
        for number, candidate in enumerate(settings.candidates, 1):
            # Candidates are compared by rescoring; at most the winner gets a search of its own.
            trial = replace(candidate, start=start, rescore=settings.rescore or start)
            if trial.regrow:
                seeded = {"tree_choices": _TREE_CHOICES, "seed": 100 * index + number}
                trial = replace(trial, train=seeded | trial.train)
            train = partial(builder.train, f"{name}.{number}", trial)
            finish = partial(_adopt, builder, name, settings.rescore)
            candidates.append(
                Candidate(f"{name}.{number}", train, trial.loss, trial.conditions, finish)
            )
        yield candidates


def _adopt(builder: Builder, name: str, rescore: str | None, trial: Member) -> Member:
    """Give a round's winner its name and, unless all share one, its own search."""
    assert isinstance(trial, GmmMember)
    trained = trial.trained
    how = "trained on the errors of the systems before it"
    if not trained.errors:
        how = "trained alike, as a control, without the errors"
    about = f"{_origin(trained.origin, trained.settings)}, {how}"
    settings = replace(trained.settings, rescore=rescore, description=about)
    if rescore:  # its lattices are the trial's
        return builder.add(replace(trained, name=name, settings=settings), like=trained)
    return builder.add(replace(trained, name=name, settings=settings))


def _origin(origin: SystemSettings, settings: SystemSettings) -> str:
    return f"{settings.start} ({origin.description})" if origin.description else str(settings.start)


def _deal_at_random(leveraged: Side, builder: Builder) -> list[Member]:
    """Train each kept system again, with its own weights dealt to random words."""
    dealt = leveraged.members[:1]
    for count, member in enumerate(leveraged.members[1:], 1):
        assert isinstance(member, GmmMember)
        settings, name = member.trained.settings, f"{member.name}.random"
        about = f"{member.name} with its weights dealt to random words, as a control"
        settings = replace(settings, loss=replace(settings.loss, shuffle=count), description=about)
        before = leveraged.members[:count]
        errors = builder.find_errors(name, before, settings.conditions, settings.loss)
        dealt.append(builder.train(name, settings, dealt, errors))
    return dealt
