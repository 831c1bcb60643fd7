import json
from dataclasses import replace

import pytest

import decoding
import mbrl
from decoding import DataError, Lattice
from recipes.report import write_analysis_report, write_run_report
from recipes.report.analysis import analysis_page
from tests.mbrl.simulated import simulate

HOSTILE = "</script><script>document.title='ran'</script>"
NAMES = ["<img/src=x/onerror=alert(1)>", "_a $very$ long name " + "x" * 40]


@pytest.fixture(scope="module")
def analysis():
    references, systems = simulate(40, seed=1)
    references["<b>odd</b>"] = ("<script>", HOSTILE, "ba")
    systems[0]["<b>odd</b>"] = Lattice.from_words(["<script>", "<!--", "ba"])
    return mbrl.analyze_systems(systems, references, names=NAMES)


def visit(browser, path, width=1100):
    size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.get_log("performance")
    browser.get(path.as_uri())


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent.trim())"
    return browser.execute_script(script, selector)


def search(browser, words):
    box = browser.find_element("id", "search")
    box.clear()
    box.send_keys(words)
    return texts(browser, "summary b")


def test_the_page_loads_alone_and_users_text_stays_text(browser, analysis, tmp_path):
    write_analysis_report(tmp_path / "a.html", analysis, command=HOSTILE)
    visit(browser, tmp_path / "a.html")
    assert texts(browser, "h1") == [f"Combine {' + '.join(NAMES)} by learned"]
    assert search(browser, "<SCRIPT>") == ["<b>odd</b>"]
    browser.find_element("tag name", "summary").click()
    browser.implicitly_wait(5)
    browser.find_element("class name", "network")
    assert texts(browser, ".network tr:first-child td") == ["<script>", HOSTILE, "ba"]
    assert texts(browser, ".network .wrong") == ["<!-- 100"] * 2
    assert "no output" in texts(browser, ".network td")
    assert NAMES[0] in texts(browser, "svg text")
    assert (browser.title, len(texts(browser, "script")), texts(browser, "img")) == (
        "mbrl analysis",
        2,
        [],
    )
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    }
    assert asked - {"data:,"} == {(tmp_path / "a.html").as_uri()}


def test_five_thousand_utterances_at_phone_width(browser, analysis, tmp_path):
    page = analysis_page(analysis)
    few = page.utterances["utterances"]
    many = [few[k % len(few)] | {"id": f"utterance-{k:04}"} for k in range(5000)]
    (tmp_path / "a.html").write_text(
        replace(page, utterances=page.utterances | {"utterances": many}).html(), "utf-8"
    )
    visit(browser, tmp_path / "a.html", width=360)
    assert texts(browser, "#found") == ["5000 of 5000 utterances"]
    assert len(texts(browser, "details")) == 20
    browser.find_element("id", "more").click()
    assert len(texts(browser, "details")) == 40
    assert sorted(search(browser, "ance-499")) == [f"utterance-499{k}" for k in range(10)]
    browser.find_element("tag name", "summary").click()
    browser.implicitly_wait(5)
    browser.find_element("class name", "network")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
    assert search(browser, "no such words") == []
    assert browser.get_log("browser") == []


@pytest.fixture
def run(tmp_path):
    """A run's folder in which dev prefers H0 alone, though test would prefer G0."""
    references, systems = simulate(30, seed=2)
    decoding.write_transcripts(tmp_path / "text", references)
    named = dict(zip(("G0", "H0"), systems, strict=True))
    for name, system in named.items():
        decoding.write_lattices(tmp_path / f"{name}.h5", system)
        scored = mbrl.system_posteriors([system], references)
        mbrl.write_weights(tmp_path / f"{name}.weights", mbrl.threshold_loss(scored))
    rows = []
    for names, method, dev, test, extra in [
        (["G0"], "cn", 21.0, 11.0, {}),
        (["H0"], "cn", 20.0, 12.0, {}),
        (["G0", "H0"], "cnc", 19.0, 13.0, {}),
        (["G0", "H0"], "ideal", 1.0, 2.0, {}),
        (["G0", "H0"], "cnc", 19.5, 14.0, {"weights": [0.7, 0.3], "role": "ensemble"}),
        (["H0"], "cn", 20.0, 12.0, {"role": "control"}),
    ]:
        found = decoding.decode_systems(
            [named[n] for n in names], "cnc", weights=extra.get("weights")
        )
        decoding.write_transcripts(tmp_path / f"{len(rows)}.txt", found)
        row = {"systems": names, "method": method, "hypothesis": f"{len(rows)}.txt", **extra}
        rows += [row | {"set": "dev", "wer": dev}, row | {"set": "test", "wer": test}]
    results = {
        "rows": rows,
        "references": {"dev": "text", "test": "text"},
        "systems": {name: {"lattices": {"test": f"{name}.h5"}} for name in named},
        "training_posteriors": {name: f"{name}.weights" for name in named},
        "rounds": [{"system": "H0", "kept": True, "dev_wer": 19.5, "control_dev_wer": 20.0}],
    }
    (tmp_path / "results.json").write_text(json.dumps(results))
    return tmp_path


def test_a_runs_page_has_the_papers_tables_and_figures(browser, run):
    visit(browser, write_run_report(run))
    assert texts(browser, "h1") == ["Combine G0 + H0 by cnc"]
    assert "best single system on dev, H0" in texts(browser, "dt")
    rows = [" ".join(row.split()) for row in texts(browser, "tr")]
    assert {"G0 + H0 19.00 13.00", "G0 + H0 (weighted) 19.50 14.00"} <= set(rows)
    assert "G0 + H0 19.00 1.00 13.00 2.00" in rows
    assert [caption[:8] for caption in texts(browser, "figcaption")][:2] == ["Figure 3", "Figure 4"]
    assert browser.get_log("browser") == []


def test_results_of_a_later_release_are_refused(tmp_path):
    (tmp_path / "results.json").write_text('{"format_version": 99, "rows": [{}]}')
    with pytest.raises(DataError, match="upgrade"):
        write_run_report(tmp_path)
