"""How a run that built on the user's own recogniser opens, in the report and on the terminal."""

from collections.abc import Mapping
from typing import Any


def gain_figures(found: Mapping[str, Any], unit: str) -> list[tuple[str, str]]:
    """Values and what they are, from the ``first`` entry of `results.json`."""
    first, ensemble, rate = found["first"], found["ensemble"], "CER" if unit == "char" else "WER"
    change = first["ensemble_less_this"]
    gain = f"points gained; 95% interval {0 - change['high']:.2f} to {0 - change['low']:.2f}"
    if first["errors"]:
        gain += f"; {1 - ensemble['errors'] / first['errors']:.1%} fewer errors"
    return [
        (f"{first['wer']:.2f}%", f"{rate} of your recogniser, {found['name']}"),
        (f"{ensemble['wer']:.2f}%", f"{rate} of the ensemble"),
        (f"{0 - change['difference']:.2f}", gain),
    ]


def gain_sentences(results: Mapping[str, Any]) -> list[str]:
    """The basis of the figures, the control, the cost and the words most often mended."""
    found, facts = results["first"], results.get("auto", {})
    units = "characters" if results.get("unit") == "char" else "words"
    way = "Whisper's normaliser" if found["scoring"] == "whisper" else "normalised text"
    sentences = [
        f"These figures are on test ({found['first']['words']:,} {units}), by {way}, and every "
        "choice was made on dev. The tables below count in the lexicon's own spelling."
    ]
    if len(results.get("ensemble", {}).get("systems", ())) == 1:
        sentences.append("No system of ours improved on it on dev, so the ensemble is it alone.")
    elif results.get("leveraged") is False:
        sentences.append("Training on its errors did not help on dev, so the control was kept.")
    elif control := found.get("control"):
        margin = control["ensemble_less_this"]
        sentences.append(
            f"The control, trained without its errors, has {control['wer']:.2f}%; the ensemble "
            f"differs by {margin['difference']:+.2f} points ({margin['low']:+.2f} to "
            f"{margin['high']:+.2f})."
        )
    if facts.get("familiar"):
        rates = facts["first_wer"]
        sentences.append(
            f"It has {rates['train']:.1f}% errors on the training speech and {rates['dev']:.1f}% "
            "on dev, so it may have been trained on that speech."
        )
    seconds = found["seconds"]
    cost = f"Cost: {_time(seconds['building'])} to build, and {_time(seconds['ours_on_test'])} "
    cost += "more to transcribe test"
    if found["runs_model"]:
        cost += f", on which your recogniser took {_time(seconds['first_on_test'])}"
    sentences.append(f"{cost}.")
    if found["mended"]:
        words = ", ".join(f"{word} ({count})" for word, count in found["mended"])
        sentences.append(f"Most often mended: {words}.")
    return sentences


def _time(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} minutes"
