"""Parallel work keeps BLAS to one thread, and gives the user's setting back."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from decoding.runtime.parallel import parallel_map, workers


def blas_threads(_=None):
    return max(found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas")


@pytest.fixture(autouse=True)
def two_blas_threads():
    if not any(found["user_api"] == "blas" for found in threadpool_info()):
        pytest.skip("this BLAS has no threads to set")
    with threadpool_limits(2, "blas"):
        yield


@pytest.mark.parametrize("jobs", [1, 3])
def test_tasks_and_the_loop_over_their_results_see_one_thread(jobs):
    with workers(jobs):
        seen = {(found, blas_threads()) for found in parallel_map(blas_threads, range(8))}
    assert seen == {(1, 1)}
    assert blas_threads() == 2


def test_a_failed_task_gives_the_setting_back():
    with pytest.raises(np.linalg.LinAlgError):
        list(parallel_map(np.linalg.inv, [np.eye(2), np.zeros((2, 2))]))
    assert blas_threads() == 2
