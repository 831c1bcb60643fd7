"""A rerun does the steps that rest on what has changed, and no others."""

import json
import shutil

import pytest

import recipes
from decoding import UsageError
from tests.recipes.experiment.runs import TINY, Command, outcome, stamps


def without_calibration(titles):
    """Only the row that is best on dev is calibrated, and which that is may change."""
    return {title for title in titles if not title.startswith("Calibrating")}


def redone(recipe, out, corpus):
    """Run again. Returns the titles of the steps that were done: the others, and decodings."""
    before = stamps(out)
    recipes.run_recipe(recipe, out, corpus=corpus)
    titles = {title for title, mark in stamps(out).items() if before.get(title) != mark}
    titles = without_calibration(titles)
    decodings = {title for title in titles if title.startswith("Decoding hyp/")}
    return titles - decodings, {title.removeprefix("Decoding hyp/") for title in decodings}


def hypotheses(tiny, pattern):
    return {f"{path.parent.name}/{path.name}" for path in (tiny.out / "hyp").glob(pattern)}


def searches(*parts):
    kinds = {"A": "Recognising", "B": "Recognising", "Ac": "Rescoring"}
    return {f"{kind} {part} with {name}" for name, kind in kinds.items() for part in parts}


AFTER_AC = {"Rescoring train with Ac", "Word posteriors of Ac", "Word weights for Ac.after"}


def test_a_copied_folder_needs_no_step_and_repeats_its_warnings(tiny, finished, no_report, caplog):
    assert redone(tiny.recipe, finished, tiny.corpus) == (set(), set())
    assert (finished / "results.json").read_text() == (tiny.out / "results.json").read_text()
    assert "Training Ac: tied states with no weighted occupancy" in caplog.text


def test_a_changed_loss_redoes_only_its_system(tiny, finished, tmp_path, no_report):
    (recipe := tmp_path / "tiny.toml").write_text(TINY + "loss = { alpha = 0.9 }\n")
    own = {
        "Word weights for Ac",
        "Training Ac",
        *(f"Rescoring {p} with Ac" for p in ("dev", "test")),
    }
    assert redone(recipe, finished, tiny.corpus) == (own | AFTER_AC, hypotheses(tiny, "*/*Ac*"))
    model = "models/Ac.h5"
    assert (finished / model).read_bytes() != (tiny.out / model).read_bytes()

    redone(tiny.recipe, finished, tiny.corpus)
    (finished / "report.html").touch()
    for path in finished.glob("params/*"):  # the other loss made another row the best
        if not (tiny.out / "params" / path.name).exists():
            path.unlink()
    assert outcome(finished) == outcome(tiny.out)


def test_a_changed_search_trains_nothing(tiny, finished, tmp_path, no_report):
    (recipe := tmp_path / "tiny.toml").write_text(TINY.replace("beam = 8", "beam = 7", 1))
    expected = searches("dev", "test"), hypotheses(tiny, "*/*")
    assert redone(recipe, finished, tiny.corpus) == expected


def test_a_changed_file_of_the_corpus_redoes_what_read_it(tiny, finished, tmp_path, no_report):
    corpus = shutil.copytree(tiny.corpus, tmp_path / "corpus", copy_function=shutil.copyfile)
    for audio in corpus.glob("*/audio/*"):  # a link is the same audio as its target
        audio.unlink()
        audio.symlink_to(tiny.corpus / audio.relative_to(corpus))

    def after(name, change):
        (corpus / name).write_text(change((corpus / name).read_text()))
        return redone(tiny.recipe, finished, corpus)

    def longer(text):
        first, rest = text.split("\n", 1)
        return f"{first} {first.split()[-1]}\n{rest}"

    assert after("lexicon.txt", lambda text: text.replace(" ", "\t")) == (set(), set())
    assert after("test/text", longer) == (set(), hypotheses(tiny, "test/*"))
    rows = [json.loads((out / "results.json").read_text())["rows"] for out in (tiny.out, finished)]
    assert rows[1][1]["words"] == rows[0][1]["words"] + 1

    one, other, *_ = sorted(corpus.glob("test/audio/*"))
    one.unlink()
    shutil.copyfile(other, one)
    expected = {"Features mfcc of test", *searches("test")}, hypotheses(tiny, "test/*")
    assert redone(tiny.recipe, finished, corpus) == expected

    from_scratch = {"Training A", "Training B"}
    others = {t for t in stamps(finished) if not t.startswith(("Features", "Decoding"))}
    others = without_calibration(others)
    assert after("lm.arpa", lambda text: text + "\n")[0] == others - from_scratch
    assert after("train/text", longer)[0] == others


def test_a_lost_or_damaged_file_is_made_again(tiny, finished, no_report):
    (finished / "hyp/test/A.cn.txt").write_text("edited\n")
    (finished / "lattices/dev/B.h5").unlink()
    (finished / "models/Ac.h5").write_bytes(b"")
    next(p for p in finished.glob("steps/*.json") if "of dev" in p.read_text()).write_text("{")
    expected = {"Recognising dev with B", "Training Ac", "Features mfcc of dev"}
    marks = stamps(tiny.out)
    recipes.run_recipe(tiny.recipe, finished, corpus=tiny.corpus)
    changed = {title for title, mark in stamps(finished).items() if marks[title] != mark}
    assert changed == expected | {"Decoding hyp/test/A.cn.txt"}
    (finished / "report.html").touch()
    assert outcome(finished) == outcome(tiny.out)


def test_a_later_releases_folder_is_refused_untouched(tiny, finished):
    path = next(p for p in finished.glob("steps/*.json") if "Training Ac" in p.read_text())
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 2}))
    said = Command(*tiny.arguments(finished)).finish(1)
    assert f"{path}: format version 2" in said
    assert outcome(finished) == outcome(tiny.out)


def test_a_run_does_not_overwrite_an_archive_that_it_reads(tiny, finished, tmp_path):
    parts = "".join(f'{p} = "out/features/{p}.mfcc.h5"\n' for p in ("train", "dev", "test"))
    text = TINY.replace('kind = "mfcc"', f'kind = "plp"\n[features.old]\n{parts}')
    (recipe := tmp_path / "both.toml").write_text(text.replace('s = "mfcc"', 's = "old"', 1))
    with pytest.raises(UsageError, match=r"train\.mfcc\.h5: the output would overwrite an input"):
        recipes.run_recipe(recipe, finished, corpus=tiny.corpus)
    assert outcome(finished) == outcome(tiny.out)
