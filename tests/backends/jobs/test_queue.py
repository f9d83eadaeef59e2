"""Each circuit is run once and lands in its place, whatever fails."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from fermion_shadow_chem import SamplerError, ShadowWarning
from fermion_shadow_chem.backends.jobs import queue
from fermion_shadow_chem.backends.jobs.provider import JobState, Provider
from fermion_shadow_chem.protocols.protocol import Chunk
from fermion_shadow_chem.records.journal import Journal, keys_of

CHUNKS = [
    Chunk("uniform", 0, 30, 3),
    Chunk("tailored", 0, 15, 3),
    Chunk("uniform-calibration", 0, 2, 7),
    Chunk("uniform", 30, 23, 3),
]
KEYS = [key for chunk in CHUNKS for key in keys_of(chunk)]


def bits_of(key, repetitions):
    return np.tile(np.unpackbits(np.uint8([KEYS.index(key)])), (repetitions, 1))


class Service(Provider):
    """Its circuits are their own keys. It runs a job when it is sent, unless the job fails."""

    name, batch_size, window = "The service", 4, 5

    def __init__(self, fails=lambda: False):
        self.fails, self.jobs, self.ran = fails, [], Counter()

    def submit(self, circuits, repetitions, seed):
        self.jobs.append(SimpleNamespace(circuits=circuits, shots=repetitions, failed=self.fails()))
        self.ran.update([] if self.jobs[-1].failed else circuits)
        return len(self.jobs) - 1

    def result(self, job):
        if self.jobs[job].failed:
            raise RuntimeError("the fridge is warm")
        return [bits_of(key, self.jobs[job].shots) for key in self.jobs[job].circuits]

    def job_id(self, job):
        return str(job)

    def find(self, job_id):
        return int(job_id)

    def state(self, job):
        return JobState("failed" if self.jobs[job].failed else "done")


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    slept = []
    clock = SimpleNamespace(monotonic=lambda: sum(slept), sleep=lambda s: slept.append(s + 1e-9))
    monkeypatch.setattr(queue, "time", clock)
    return slept


def measure(service, lines=None, **options):
    """Run all chunks, with ``lines`` as the disk, and check the bits."""
    journal = Journal() if lines is None else Journal(list(lines), lines.append)
    options = queue.JobOptions(**options)
    jobs = queue.JobQueue(
        service, CHUNKS, keys_of, n_qubits=8, seed=0, journal=journal, options=options
    )
    for chunk, bits in zip(CHUNKS, jobs, strict=True):
        np.testing.assert_array_equal(bits, [bits_of(k, chunk.repetitions) for k in keys_of(chunk)])


@pytest.mark.filterwarnings("ignore:.*a job of an earlier call")
@pytest.mark.parametrize("seed", range(20))
def test_failures_outages_and_kills_never_run_a_circuit_twice(seed):
    rng, lines = np.random.default_rng(seed), []
    service = Service(lambda: rng.random() < 0.1)

    def unreliable(method, errors):
        def call(*arguments):
            if rng.random() < 0.15:
                raise errors[rng.integers(len(errors))]
            return method(*arguments)

        return call

    for name in ("submit", "result", "find", "state"):
        setattr(service, name, unreliable(getattr(service, name), [OSError, KeyboardInterrupt]))
    for _ in range(100):
        try:
            measure(service, lines)
            break
        except KeyboardInterrupt:
            pass
    assert service.ran == Counter(KEYS)


def test_pauses_double_and_the_error_says_what_is_kept(pauses):
    service = Service(lambda: True)
    service.window = 1
    with pytest.raises(SamplerError, match=r"4 times, last with RuntimeError: the fridge.*--out"):
        measure(service, retries=3)
    assert len(service.jobs) == 4
    assert pauses == pytest.approx([0.1, 0.2, 0.4])


def test_a_job_that_is_out_of_reach_is_not_sent_again():
    service, lines = Service(), []
    service.result = service.state = lambda job: 1 / 0
    with pytest.raises(SamplerError, match="is saved"):
        measure(service, lines)
    del service.result, service.state
    measure(service, lines)
    assert service.ran == Counter(KEYS)


def test_a_job_that_the_service_has_forgotten_is_sent_again_with_a_warning():
    service = Service()
    service.find, lines = lambda job_id: None, []
    Journal(append=lines.append).sent("old", KEYS[3:5])
    with pytest.warns(ShadowWarning, match=r"cannot fetch the job old.*2 circuits"):
        measure(service, lines)
    assert service.ran == Counter(KEYS)


def test_a_full_queue_is_no_failure():
    class Limited(Service):
        queued = 0

        def submit(self, *arguments):
            if self.queued == 3:
                raise RuntimeError("too many pending jobs")
            self.queued += 1
            return super().submit(*arguments)

        def result(self, job):
            self.queued -= 1
            return super().result(job)

    measure(Limited(), retries=0)


@pytest.mark.parametrize(
    ("limits", "batch_size", "sizes"),
    [
        ({}, 1000, [2, 68]),
        ({}, 30, [2, 8, 30, 30]),
        ({"max_batch_size": 40}, 1000, [2, 28, 40]),
        ({"max_shots": 100}, 1000, [2, 2, 33, 33]),
        ({"max_size": 100, "size": lambda _: 2}, 1000, [2, 18, 50]),
    ],
)
def test_jobs_are_as_large_as_the_limits_allow(limits, batch_size, sizes):
    service = Service()
    vars(service).update(limits)
    measure(service, batch_size=batch_size)
    assert sorted(len(job.circuits) for job in service.jobs) == sizes


@pytest.mark.parametrize(
    ("status", "attempts"), [(400, 1), (403, 1), (429, 4), (503, 4), (None, 4)]
)
def test_a_refused_request_is_repeated_only_if_it_may_pass(status, attempts):
    service, asked = Service(), []

    def refuse(*_):
        asked.append(1)
        try:
            raise type("ApiError", (Exception,), {"status_code": status})
        except Exception:
            raise RuntimeError("the reason") from None  # As IBM's client does.

    service.submit = refuse
    with pytest.raises(SamplerError, match="the reason"):
        measure(service, retries=3)
    assert len(asked) == attempts


def test_one_circuit_without_bits_does_not_lose_its_job():
    service, lines = Service(), []
    whole = service.result
    service.result = lambda job: [*whole(job)[:-1], np.zeros((0, 8))]
    with pytest.raises(SamplerError, match="bits of shape"):
        measure(service, lines)
    service.result = whole
    measure(service, lines)
    assert service.ran - Counter(KEYS) == Counter([service.jobs[0].circuits[-1]])


def test_streams_take_turns():
    service = Service()
    measure(service, batch_size=6)
    assert Counter(stream for stream, _ in service.jobs[0].circuits) == {
        "uniform": 4,
        "tailored": 2,
    }
