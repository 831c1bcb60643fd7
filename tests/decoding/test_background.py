"""Work that is done ahead: once, out of the way, and never beyond its block."""

import threading

import pytest

from decoding.runtime import background
from decoding.runtime.background import ahead, holding, is_ahead, working_ahead
from decoding.runtime.parallel import parallel_map, workers


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(background, "available_cores", lambda: 2)
    monkeypatch.setattr("decoding.runtime.parallel.available_cores", lambda: 2)


def test_with_fewer_jobs_than_cores_nothing_is_done_ahead():
    done = threading.Event()
    with workers(1), working_ahead():
        ahead(done.set)
        assert not done.wait(0.1)


def test_tasks_go_one_at_a_time_until_they_are_waited_for():
    lock, started, results = threading.RLock(), threading.Event(), []

    def task(number):
        started.set()
        while not number and not active.awaited:
            threading.Event().wait(0.001)
        return number, is_ahead()

    def work():
        with lock:
            results.extend(parallel_map(task, range(20)))

    with workers(2), working_ahead():
        active = background._active.get()
        ahead(lambda: 1 / 0)  # which stops nothing
        ahead(work)
        assert started.wait(30)
        with holding(lock):
            assert results == [(0, True), *((number, False) for number in range(1, 20))]


def test_leaving_the_block_stops_the_work_before_it_can_pass_for_finished():
    started, reached = threading.Event(), []

    def task(number):
        started.set()
        while not active.stopped:
            threading.Event().wait(0.001)

    def work():
        reached.extend(parallel_map(task, range(20)))
        reached.append("end")

    with workers(2), working_ahead():
        active = background._active.get()
        ahead(work)
        ahead(lambda: reached.append("next"))
        assert started.wait(30)
    assert reached == [None]
