"""Work on a real dask scheduler, with worker processes on loopback."""

import json
import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import pytest

from decoding import DataError, UsageError, workers
from decoding.runtime.errors import warn_about
from decoding.runtime.parallel import parallel_map
from recipes import run_recipe
from tests.recipes.experiment.names import write_corpus
from tests.recipes.experiment.runs import outcome

distributed = pytest.importorskip("distributed")


class Cluster:
    """A scheduler and its workers, whose working directory is not ours."""

    def __init__(self, folder):
        self.folder, self.file, self.processes = folder, folder / "scheduler.json", []
        self.start("scheduler", "--port", "0")

    def start(self, role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *options]
        command += ["--scheduler-file", self.file, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        with (self.folder / "log").open("a") as log:
            self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=log))

    def with_two_workers(self):
        """Replace the workers that have been killed, and return the scheduler's address."""
        for _ in range(2 - len(self.living_workers())):
            self.start("worker", "--nthreads", "1", "--no-nanny")
        with distributed.Client(scheduler_file=self.file, timeout=60) as client:
            client.wait_for_workers(2, timeout=120)
        return json.loads(self.file.read_text())["address"]

    def stop(self):
        for process in self.processes:
            process.kill()
            process.wait()

    def living_workers(self):
        return [process for process in self.processes[1:] if process.poll() is None]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    started = Cluster(tmp_path_factory.mktemp("cluster"))
    yield started
    started.stop()


def test_each_worker_gets_a_maps_function_once(cluster):
    class Network:
        def __reduce__(self):
            return os.urandom, (16,)  # so each copy that is unpickled differs

    def task(network, ballast, number):
        time.sleep(2.5 * (number == 10))  # long enough for dask to drop the idle worker's copy
        return number, os.getpid(), network

    with workers(scheduler=cluster.with_two_workers()), workers(1):
        found = list(parallel_map(partial(task, Network(), bytes(12 << 20)), range(30)))
        sent = distributed.Client(scheduler_file=cluster.file, set_as_default=False)
    with sent:
        received = sent.run(lambda dask_worker: dask_worker.transfer_incoming_log)
    assert [number for number, _, _ in found] == list(range(30))
    assert {pid for _, pid, _ in found} == {process.pid for process in cluster.living_workers()}
    assert len({network for _, _, network in found}) == 2
    large = [entry for log in received.values() for entry in log if entry["total"] > 1 << 20]
    assert len(large) == 1  # one worker has it from the scheduler, and the other from that one


def test_a_workers_warnings_and_errors_reach_the_caller(cluster, caplog):
    def task(number):
        warn_about("utterances skipped", [f"u{number}"])
        if number == 1:
            warnings.warn("overflow in exp", RuntimeWarning, stacklevel=1)
        if number == 2:
            raise DataError("u2: no good")

    with workers(scheduler=cluster.with_two_workers()), pytest.raises(DataError) as caught:
        list(parallel_map(task, range(5)))
    assert str(caught.value) == "u2: no good"
    assert [r.getMessage() for r in caplog.records if r.levelno == logging.WARNING] == [
        "utterances skipped (1): u0",
        "utterances skipped (1): u1",
        "RuntimeWarning: overflow in exp",
        "utterances skipped (1): u2",
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_file_that_a_worker_cannot_see_is_an_error(cluster):
    ours_alone = Path(f"/proc/self/task/{os.getpid()}")
    with workers(scheduler=cluster.with_two_workers()), pytest.raises(DataError, match="share"):
        list(parallel_map(str, [ours_alone / "to be written"]))


def test_a_worker_that_has_forgotten_the_function_is_sent_it_again(cluster):
    with workers(scheduler=cluster.with_two_workers()):
        found = []
        for number in parallel_map(abs, range(0, -20, -1)):
            found.append(number)
            for _ in range(5 * (number == 8)):
                assert list(parallel_map(str, range(4))) == list("0123")
    assert found == list(range(20))


def test_a_single_step_keeps_its_working_files_beside_its_output(cluster, tiny, tmp_path):
    (tmp_path / "local").mkdir()
    command = [sys.executable, "-m", "recipes", "recognize", tiny.out / "models/A.h5"]
    command += [tiny.corpus / "dev", "--lexicon", tiny.corpus / "lexicon.txt", "--beam", "8"]
    command += ["--lm", tiny.corpus / "lm.arpa", "-o"]
    subprocess.run([*command, tmp_path / "one.h5"], check=True)
    # To a worker, this temporary folder is another one, as a node's own /tmp would be.
    subprocess.run(
        [*command, "../many.h5", "--scheduler", cluster.with_two_workers()],
        env=os.environ | {"TMPDIR": "/proc/self/cwd"},
        cwd=tmp_path / "local",
        check=True,
    )
    assert (tmp_path / "many.h5").read_bytes() == (tmp_path / "one.h5").read_bytes()
    assert {path.name for path in tmp_path.rglob("*")} == {"local", "one.h5", "many.h5"}


def test_a_run_that_loses_a_worker_leaves_the_same_bytes_as_one_machine(cluster, tiny, tmp_path):
    cluster.with_two_workers()
    # A's flat start is kept, as its hundred small maps would show nothing that B's do not.
    for kept in ("steps", "models", "alignments"):
        shutil.copytree(
            tiny.out / kept, tmp_path / "out" / kept, ignore=lambda *_: ["B.h5", "Ac.h5"]
        )
    (tmp_path / "corpus").symlink_to(tiny.corpus)
    command = [sys.executable, "-m", "recipes", "run", tiny.recipe, "--corpus", "corpus"]
    command += ["--out", "out", "--scheduler", cluster.file]
    victim, said = cluster.living_workers()[0], ""
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as run:
        for line in run.stderr:
            said += line
            if line.startswith("Recognising train"):
                victim.send_signal(signal.SIGSTOP)  # so that it dies with tasks in hand
                time.sleep(2)
                victim.kill()
    assert run.returncode == 0 and "Traceback" not in said, said
    assert "Features mfcc of train" in said and "Training B" in said
    assert victim.wait() == -signal.SIGKILL
    assert outcome(tmp_path / "out") == outcome(tiny.out)


def test_auto_behind_whisper_and_transcribe_give_the_results_of_one_machine(
    cluster, tmp_path, mbrl_command
):
    pytest.importorskip("transformers", reason="needs the extra neural")
    pytest.importorskip("espeakng_loader")
    write_corpus(corpus := tmp_path / "corpus")
    (recipe := tmp_path / "recipe.toml").write_text(
        "[auto]\ncontrol = false\n[train]\nepochs = 20\npasses = 2\n"
        "[corpus]\ncommon_words = false\nshared_sentences = true\n"
    )
    address, found = cluster.with_two_workers(), []
    for out, scheduler in ("one", None), ("many", address):
        with workers(scheduler=scheduler):
            results = run_recipe(recipe, tmp_path / out, corpus=corpus, first="openai/whisper-tiny")
        found.append(outcome(tmp_path / out)[0])
    assert found[0] == found[1]
    assert results["systems"]["S0c"]["network"] > 0
    assert results["first"]["ensemble"]["errors"] < results["first"]["first"]["errors"] / 2
    arguments = tmp_path / "one/ensemble", corpus / "test", "--scheduler", address
    written = mbrl_command("transcribe", *arguments).stdout
    assert written == (tmp_path / "one/hyp/test/ensemble.written.txt").read_text()


def test_work_waits_for_a_first_worker_and_fails_with_its_scheduler(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("decoding.runtime.cluster._CONNECT_SECONDS", 3)
    caplog.set_level(logging.INFO, "decoding")
    own = Cluster(tmp_path)
    try:
        distributed.Client(scheduler_file=own.file, timeout=60, set_as_default=False).close()
        with workers(scheduler=str(own.file)):
            own.start("worker", "--nthreads", "1", "--no-nanny")
            results = iter(parallel_map(time.sleep, [0, 60]))
            assert next(results) is None
            assert "Waiting for a worker" in caplog.text
            own.processes[0].kill()
            with pytest.raises(DataError, match="the cluster failed"):
                next(results)
    finally:
        own.stop()


def test_a_scheduler_that_is_not_there(monkeypatch):
    monkeypatch.setattr("decoding.runtime.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(DataError, match="no dask scheduler"), workers(scheduler=address):
            pass
        with pytest.raises(UsageError, match="--jobs"), workers(2, scheduler=address):
            pass
    for address in ("", "no-such-file.json", "tcp://127.0.0.1:port"):
        with pytest.raises(UsageError, match="expected an address"), workers(scheduler=address):
            pass
