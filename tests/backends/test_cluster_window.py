"""The window of tasks follows the workers, with a thread pool in place of a cluster."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from fermion_shadow_chem.backends import cluster


class LateClient(ThreadPoolExecutor):
    """Has no workers when it is first asked, and 32 afterwards."""

    asked = 0

    def nthreads(self):
        self.asked += 1
        return dict.fromkeys(range(32 * (self.asked > 1)), 1)

    def submit(self, call, *futures, pure):
        return super().submit(lambda: call(*(future.result() for future in futures)))


@pytest.fixture(autouse=True)
def _count_often(monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_BETWEEN_COUNTS", 0.01)


def test_workers_that_arrive_late_all_get_tasks():
    together = threading.Barrier(32, timeout=20)

    def task(offset, item):
        together.wait()
        return offset + item

    with LateClient(32) as client:
        assert list(cluster.Cluster(client, 100, task).map(range(64))) == list(range(100, 164))


def test_a_tasks_own_timeout_is_not_taken_for_waiting():
    def task(*_):
        time.sleep(0.05)
        raise TimeoutError("the task's own")

    with LateClient(2) as client, pytest.raises(TimeoutError, match="own"):
        list(cluster.Cluster(client, None, task).map([1]))
