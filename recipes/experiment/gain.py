"""What a run gained over the user's own recogniser, counted so that mere spelling gains nothing.

A run's rows are in its lexicon's spelling, where "okay" for "OK" is an error that our systems
would mend. Here both sides are scored as they are written, through a scoring normaliser.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from decoding.formats.reading import read_transcripts
from decoding.formats.writing import write_transcripts
from decoding.scoring.counts import ErrorCounts
from decoding.scoring.scorer import Scorer
from decoding.scoring.significance import paired_bootstrap
from decoding.text.hypothesis import Hypothesis
from decoding.text.normalizer import rewrite_named
from recipes.corpora.corpus import Corpus
from recipes.experiment.first import FirstMember
from recipes.experiment.rows import Table
from recipes.experiment.steps import RunFolder

_MOST_WORDS = 12


def describe_gain(
    first: FirstMember, corpus: Corpus, table: Table, folder: RunFolder
) -> dict[str, Any]:
    """The ``first`` entry of `results.json`. It leaves each side's test transcript, as written."""
    text, speller, written = first.data.text, first.given.speller, first.key.written("test")
    english = (text.language or "").startswith("en")
    spelling = "whisper" if english else f"{speller.spelling.partition('+')[0]}+loose"
    scorer = Scorer(corpus.test.transcripts, unit=text.unit, rewrite=rewrite_named(spelling))
    rows = {row["role"]: row for row in table.rows if row["set"] == "test" and "role" in row}
    found: dict[str, Any] = {"name": first.key.title, "scoring": spelling}
    found["runs_model"] = first.key.model is not None
    operations, errors = {}, {}
    for role, row in rows.items():
        said = {name: written.get(name, Hypothesis(())) for name in corpus.test.transcripts}
        if len(row["systems"]) > 1:
            decided = read_transcripts(folder.root / row["hypothesis"])
            said = {n: speller.restore(Hypothesis(decided.get(n, ())), h) for n, h in said.items()}
        write_transcripts(folder.root / (path := f"hyp/test/{role}.written.txt"), said)
        operations[role] = own = scorer.operations(said, quiet=True)
        errors[role] = {name: ErrorCounts.from_operations(steps) for name, steps in own.items()}
        found[role] = {**sum(errors[role].values(), ErrorCounts()).as_dict(), "hypothesis": path}
    for other in sorted(errors.keys() - {"ensemble"}):
        found[other]["ensemble_less_this"] = asdict(
            paired_bootstrap(errors[other], errors["ensemble"])
        )
    changes = Counter(_wrong_words(scorer, operations["first"]))
    changes.subtract(_wrong_words(scorer, operations["ensemble"]))
    ranked = sorted(changes.items(), key=lambda item: (-item[1], item[0]))
    found["mended"] = [[word, count] for word, count in ranked[:_MOST_WORDS] if count > 0]
    return found | {"seconds": _cost(first, rows["ensemble"]["systems"][1:], folder)}


def _wrong_words(scorer: Scorer, operations: Mapping[str, str]) -> Iterator[str]:
    for name, steps in operations.items():
        words = scorer.references[name]
        if len(words) == len(spoken := steps.replace("I", "")):  # else it had alternatives
            yield from (str(word) for word, step in zip(words, spoken, strict=True) if step != "C")


def _cost(first: FirstMember, ours: list[str], folder: RunFolder) -> dict[str, float]:
    """The time that its own recogniser and ours took on test, and all that was not its own."""
    spent = folder.seconds_by_step
    starts = ("Recognising test with S0", *(f"Rescoring test with {name}." for name in ours))
    return {
        "building": round(sum(folder.seconds.values()) - folder.seconds.get("first", 0), 1),
        "first_on_test": round(spent[f"Transcribing test with {first.name}"], 1),
        "ours_on_test": round(sum(s for t, s in spent.items() if ours and t.startswith(starts)), 1),
    }
