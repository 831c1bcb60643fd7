"""Many rounds of leveraging, with every choice made on dev, beside an honest control.

In each round, the next starting system is trained in each candidate way against the errors of the
ensemble so far. The control ensemble gets the same starting systems, criterion, passes, searches
and tuning; it just never sees the errors.
"""

from dataclasses import replace
from typing import Any

from recipes.experiment.recipe import EnsembleSettings, SystemSettings
from recipes.experiment.rows import Table
from recipes.experiment.workshop import Workshop


def grow_ensemble(settings: EnsembleSettings, workshop: Workshop, table: Table) -> dict[str, Any]:
    """Add the ensemble's and the control's rows. Returns the rounds, and why they stopped."""
    # The learned combiner is fitted once, at the end. It is never worse on dev than CNC.
    judge = "cnc" if settings.method == "learned" else settings.method

    def dev(systems: list[str], *, tune: bool = True) -> dict[str, Any]:
        return table.row(systems, judge, "dev", tune=tune)

    ensemble, control, rounds = [settings.first], [settings.first], []
    stopped = "Every starting system of the recipe was tried."
    for start in settings.starts:
        # Candidates are compared by rescoring; only the winner gets a search of its own.
        trials = {}
        for number, candidate in enumerate(settings.candidates, 1):
            trial = replace(candidate, start=start, against=tuple(ensemble), rescore=start)
            trials[workshop.build(f"{start}c.{number}", trial).name] = candidate
        best = next(iter(trials))
        if len(trials) > 1:
            best = min(trials, key=lambda name: dev([*ensemble, name], tune=False)["errors"])
        leveraged = workshop.adopt(f"{start}c", best).name
        chosen, about = trials[best], f"Control: {start} trained alike, without the errors"
        blind = replace(chosen, start=start, against=(), description=about)
        plain = workshop.build(f"{start}p", blind).name
        before, after = dev(ensemble), dev([*ensemble, leveraged])
        kept = after["errors"] < before["errors"]
        rounds.append(
            {
                "system": leveraged,
                "kept": kept,
                "dev_wer": after["wer"],
                "control_dev_wer": dev([*control, plain])["wer"],
                "settings": _describe(chosen),
            }
        )
        if not kept:
            stopped = (
                f"{leveraged} did not lower the dev WER ({before['wer']:.2f}% without it, "
                f"{after['wer']:.2f}% with it), so it was left out."
            )
            break
        ensemble.append(leveraged)
        control.append(plain)

    for name in (*ensemble[1:], *control[1:]):
        table.report([name], "cn")
    for role, systems in (("ensemble", ensemble), ("control", control)):
        table.report(systems, judge, tune=True)
        table.report(systems, settings.method, tune=True, role=role)
    if len(ensemble) > 1:
        for method in dict.fromkeys([judge, settings.method]):
            table.compare(control, ensemble, method, tune=True)
        table.compare(ensemble[:1], ensemble, settings.method, tune=True)
    return {"rounds": rounds, "stopped": stopped}


def _describe(chosen: SystemSettings) -> dict[str, Any]:
    """The criterion, its smoothing, and the parts of the loss that have any effect."""
    loss, discriminative = chosen.loss, chosen.criterion != "ml"
    smoothing = chosen.discriminative.i_smoothing if discriminative else chosen.retrain.smoothing
    limit = {"threshold": {"alpha": round(loss.alpha, 3)}, "share": {"share": loss.share}}
    return {
        "criterion": chosen.criterion,
        "use": "+".join(chosen.use),
        **({} if chosen.criterion == "none" else {"smoothing": smoothing}),
        "rule": loss.rule,
        **limit.get(loss.rule, {}),
        "floor": loss.floor,
        "insertions": loss.insertions,
    }
