"""What a run reports of the loop: the rows with a role, the rounds, and why they stopped."""

from collections.abc import Sequence
from typing import Any

from mbrl.building.build import Built
from mbrl.building.members import Member
from mbrl.building.plan import SystemSettings
from recipes.experiment.rows import Table


def report_ensemble(built: Built, table: Table, chosen: Sequence[Member]) -> dict[str, Any]:
    """Add the rows of every side, with `chosen` as the ensemble. Returns the rounds."""
    grown, method = built.grown, built.method
    judge = "cnc" if method == "learned" else method
    ensemble, leveraged = _names(chosen), _names(grown.leveraged.members)
    control = grown.control and _names(grown.control.members)
    random = _names(grown.random) if grown.random and len(grown.random) > 1 else None
    sides = [side for side in (leveraged, control, random) if side]
    table.report(ensemble[:1], "cn", role="first")
    for name in (name for side in sides for name in side[1:]):
        table.report([name], "cn")
    for side in sides:
        for own in dict.fromkeys([judge, method]):
            table.report(side, own, tune=True)
    table.report(ensemble, method, tune=True, role="ensemble")
    if control:
        table.report(control, method, tune=True, role="control")
    for other in sides[1:]:
        for own in dict.fromkeys([judge, method]) if other != leveraged else ():
            table.compare(other, leveraged, own, tune=True)
    if len(ensemble) > 1:
        table.compare(ensemble[:1], ensemble, method, tune=True)
    return _rounds(built, returns_control=ensemble != leveraged)


def _names(members: Sequence[Member]) -> list[str]:
    return [member.name for member in members]


def _rounds(built: Built, *, returns_control: bool) -> dict[str, Any]:
    settings, grown = built.builder.plan.ensemble, built.grown
    if settings is None:
        return {}
    words = max(sum(map(len, built.builder.data.references("dev").values())), 1)

    def wer(errors: int | None) -> float | None:
        return None if errors is None else round(100 * errors / words, 2)

    blind = [done.after for done in grown.control.rounds] if grown.control else []
    rounds = [
        {
            "system": done.system.name,
            "kept": done.kept,
            "dev_wer": wer(done.after),
            "control_dev_wer": wer(blind[index] if index < len(blind) else None),
            "settings": _describe(settings.candidates[done.choice]),
        }
        for index, done in enumerate(grown.leveraged.rounds)
    ]
    last, stopped = grown.leveraged.rounds[-1], "Every starting system of the recipe was tried."
    if not last.kept:
        stopped = (
            f"{last.system.name} did not lower the dev WER ({wer(last.before):.2f}% without it, "
            f"{wer(last.after):.2f}% with it), so it was left out."
        )
    if returns_control:
        stopped += " The errors did not help on dev, so the ensemble has the control's systems."
    return {"rounds": rounds, "stopped": stopped, "leveraged": not returns_control}


def _describe(chosen: SystemSettings) -> dict[str, Any]:
    """The criterion, its smoothing, and the parts of the loss that have any effect."""
    loss, discriminative = chosen.loss, chosen.criterion != "ml"
    smoothing = chosen.discriminative.i_smoothing if discriminative else chosen.retrain.smoothing
    limit = {"threshold": {"alpha": round(loss.alpha, 3)}, "share": {"share": loss.share}}
    return {
        "criterion": "ml" if chosen.criterion == "none" and chosen.regrow else chosen.criterion,
        "use": "+".join(chosen.use),
        **({} if chosen.criterion == "none" else {"smoothing": smoothing}),
        "rule": loss.rule,
        **limit.get(loss.rule, {}),
        "floor": loss.floor,
        "insertions": loss.insertions,
    }
