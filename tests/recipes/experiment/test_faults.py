"""Kills, full disks, interrupts and rival runs, all in real processes."""

import hashlib
import os
import resource
import signal
import sys
import time
from functools import partial

import pytest

from decoding.runtime.parallel import parallel_map
from tests.recipes.experiment.runs import Command, outcome, stamps

MOMENTS = {
    "a file is begun": lambda event, path: event == "open" and path.endswith(".part"),
    "a file is whole, but not in place": lambda event, path: (
        event == "os.rename" and "/scratch/" not in path and "/steps/" not in path
    ),
    "files are in place, but not the stamp": lambda event, path: (
        event == "os.rename" and "/steps/" in path
    ),
}


def strike(out, steps, moment, action):
    """In this process, do `action` at the first such moment after so many steps are finished."""

    def hook(event, arguments):
        path = str(arguments[0]) if event in ("open", "os.mkdir", "os.rename") else ""
        if moment(event, path) and len(list(out.glob("steps/*.json"))) >= steps:
            action()

    sys.addaudithook(hook)


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


def assert_resumes(tiny, out):
    kept = stamps(out)
    Command(*tiny.arguments(out)).finish()
    assert outcome(out) == outcome(tiny.out)  # which also means that nothing half written is left
    assert kept.items() <= stamps(out).items()
    assert not list(out.rglob("*.part"))


def test_a_run_killed_at_twenty_points_ends_as_an_undisturbed_one(tiny, tmp_path):
    total, moments = len(stamps(tiny.out)), list(MOMENTS.values())
    points = [(index * total // 18, moments[index % 3]) for index in range(18)]
    for name in ("results.json", "report.html"):
        points.append((total, lambda event, path, name=name: event == "os.rename" and name in path))
    reached = set()
    for steps, moment in points:
        prepare = partial(strike, tmp_path, steps, moment, kill)
        Command(*tiny.arguments(tmp_path), prepare=prepare).finish(-signal.SIGKILL)
        reached.add(len(stamps(tmp_path)))
    assert len(reached) >= 18
    assert_resumes(tiny, tmp_path)


#: In a run's order: where it is about to write, and the bytes of the file that will still fit.
FULL_AT = [
    ("features", 100),
    ("features", 50_000),
    ("steps", 100),
    ("scratch", 50_000),
    ("models", 5000),
    ("alignments", 5000),
    ("weights/posteriors", 5000),
    ("lattices/dev", 100),
    ("lattices/dev", 4000),
    ("hyp/dev", 100),
    ("ref", 100),
    (".results.json", 1000),
    (".report.html", 5000),
]


def test_a_run_whose_disk_fills_names_the_file_and_resumes(tiny, tmp_path):
    def reaches(place, event, path):
        writing = event == "os.mkdir" or (event == "open" and path.endswith(".part"))
        return writing and path.startswith(f"{tmp_path}/{place}")

    for place, size in FULL_AT:
        fill = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (size, size))
        moment = partial(reaches, "steps/." if place == "steps" else place)
        prepare = partial(strike, tmp_path, 0, moment, fill)
        # With more jobs, the first file to fail may be that of a step which is done ahead.
        command = Command(*tiny.arguments(tmp_path), "--jobs", "1", prepare=prepare)
        last = command.finish(1).splitlines()[-1]
        assert last.startswith(f"error: {tmp_path}/{place.lstrip('.')}")
        assert last.endswith(": File too large")
    assert_resumes(tiny, tmp_path)


def test_a_disk_that_fills_under_a_step_done_ahead_is_an_error_too(tiny, tmp_path):
    def reaches(event, path):
        return event == "os.mkdir" and path.startswith(f"{tmp_path}/lattices/dev")

    fill = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (4000, 4000))
    prepare = partial(strike, tmp_path, 0, reaches, fill)
    last = Command(*tiny.arguments(tmp_path), prepare=prepare).finish(1).splitlines()[-1]
    assert last.startswith(f"error: {tmp_path}/") and last.endswith(": File too large")
    assert_resumes(tiny, tmp_path)


def test_a_second_run_on_a_folder_is_refused_and_harms_nothing(tiny, finished):
    (finished / "models/B.h5").unlink()
    first = Command(*tiny.arguments(finished))
    first.wait_for("Training B")
    first.send(signal.SIGSTOP)
    try:
        assert "another run is using this folder" in Command(*tiny.arguments(finished)).finish(1)
    finally:
        first.send(signal.SIGCONT)
    first.finish()
    assert outcome(finished) == outcome(tiny.out)


def stop(command, number):
    began = time.monotonic()
    command.send(number)
    said = command.finish(128 + number)
    assert time.monotonic() - began < 2
    return said


def test_a_terminal_shows_bars_and_gets_its_cursor_back_after_ctrl_c(tiny, tmp_path):
    command = Command(*tiny.arguments(tmp_path), terminal=True)
    command.wait_for("Monophones")
    said = stop(command, signal.SIGINT)
    assert "━" in said and "%" in said
    assert said.rindex("\x1b[?25h") > said.rindex("\x1b[?25l")
    assert said.rstrip().endswith("stopped")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("run", [map, parallel_map], ids=["main thread", "worker"])
def test_a_signal_does_not_wait_for_a_long_kernel(tiny, tmp_path, monkeypatch, number, run):
    def kernel(_):
        os.write(2, b"busy\n")
        hashlib.pbkdf2_hmac("sha256", b"", b"", 10**8)  # half a minute in C, without the GIL

    monkeypatch.setattr("recipes.experiment.run.run_in", lambda *_: list(run(kernel, [0])))
    command = Command(*tiny.arguments(tmp_path))
    command.wait_for("busy")
    time.sleep(0.1)
    assert stop(command, number) == "busy\nstopped\n"
