"""Cirq's samplers lose no result, on mock services and Google's local processor."""

import contextlib
from collections import Counter
from types import SimpleNamespace

import cirq
import duet
import numpy as np
import pytest

from fermion_shadow_chem import SamplerError
from fermion_shadow_chem.backends.cirq.providers import provider_for
from fermion_shadow_chem.backends.jobs.queue import JobOptions, JobQueue
from fermion_shadow_chem.protocols.protocol import Chunk
from fermion_shadow_chem.records.journal import Journal

QUBITS = cirq.LineQubit.range(4)
BITS = np.unpackbits(np.arange(16, dtype=np.uint8)[:, None], axis=1)[:, 4:]
CIRCUITS = [
    cirq.FrozenCircuit(
        cirq.X.on_each(q for q, bit in zip(QUBITS, bits, strict=True) if bit),
        cirq.measure(*QUBITS, key="m"),
    )
    for bits in BITS
]


def measure(sampler, lines, repetitions=3, **options):
    provider = provider_for(sampler)
    provider.first_pause = 0
    (bits,) = JobQueue(
        provider,
        [Chunk("uniform", 0, 16, repetitions)],
        lambda _: CIRCUITS,
        n_qubits=4,
        seed=0,
        journal=Journal(list(lines), lines.append),
        options=JobOptions(**options),
    )
    np.testing.assert_array_equal(bits, np.repeat(BITS[:, None], repetitions, axis=1))


class Flaky(cirq.Sampler):
    """Every seventh job fails."""

    def __init__(self):
        self.calls, self.ran = 0, Counter()

    def run_sweep(self, program, params, repetitions=1):
        self.calls += 1
        if self.calls % 7 == 0:
            raise ConnectionError("the link is down")
        self.ran[program] += 1
        return cirq.Simulator().run_sweep(program, params, repetitions)


class Concurrent(Flaky):
    waiting = most = 0

    async def run_sweep_async(self, program, params, repetitions=1):
        self.waiting += 1
        self.most = max(self.most, self.waiting)
        await duet.sleep(0.001)
        self.waiting -= 1
        return self.run_sweep(program, params, repetitions)


@pytest.mark.parametrize("retries", [0, 5])
@pytest.mark.parametrize("kind", [Flaky, Concurrent])
def test_no_finished_job_runs_twice(kind, retries):
    sampler, lines = kind(), []
    if not retries:
        with pytest.raises(SamplerError, match="link is down"):
            measure(sampler, lines, retries=0)
    measure(sampler, lines)
    assert sampler.ran == Counter(CIRCUITS)
    assert kind is Flaky or sampler.most == 16


def test_a_blocking_sampler_has_each_result_saved_before_its_next_job():
    class Interrupted(Flaky):
        def run_sweep(self, program, params, repetitions=1):
            if self.calls == 5:
                self.calls += 1
                raise KeyboardInterrupt
            return super().run_sweep(program, params, repetitions)

    sampler, lines = Interrupted(), []
    with pytest.raises(KeyboardInterrupt):
        measure(sampler, lines)
    measure(sampler, lines)
    assert sampler.ran == Counter(CIRCUITS)


def test_a_batch_that_always_fails_is_split():
    class Batching(Flaky):
        def run_batch(self, programs, params_list=None, repetitions=1):
            sizes.append(len(programs))
            return super().run_batch(programs, params_list, repetitions)

    sizes = []
    measure(Batching(), [], batch_size=12)
    assert sizes[:2] == [12, 3]


def test_googles_queued_jobs_are_collected_after_a_restart():
    google = pytest.importorskip("cirq_google")
    flaky = Flaky()

    class Processor(google.engine.SimulatedLocalProcessor):
        """Its jobs name their programs, as the Quantum Engine's do."""

        async def run_sweep_async(self, program, **options):
            sent.append(program)
            job = await super().run_sweep_async(program, program_id=f"p{len(sent)}", **options)
            job.program_id = f"p{len(sent)}"
            if len(sent) == 3:
                job.results = interrupt_once(job)
            return job

    def interrupt_once(job):
        def results():
            del job.results
            raise KeyboardInterrupt

        return results

    sent, lines = [], []
    engine = google.engine.SimulatedLocalEngine([Processor(processor_id="chip", sampler=flaky)])
    with pytest.raises(KeyboardInterrupt):
        measure(engine.get_sampler("chip"), lines)
    assert len(Journal(lines).queued) == 14
    measure(engine.get_sampler("chip"), lines)
    assert len(sent) == 16 + flaky.calls // 7
    assert flaky.ran == Counter(CIRCUITS)


@pytest.mark.parametrize(("code", "sent"), [("INVALID_PROGRAM", 16), ("SYSTEM_ERROR", 17)])
def test_google_gets_a_job_again_only_after_an_error_of_its_own(code, sent):
    google = pytest.importorskip("cirq_google")
    programs = []

    async def run_sweep_async(program, repetitions, **_):
        programs.append(program)
        failed = len(programs) == 1
        return SimpleNamespace(
            results=lambda: 1 / 0 if failed else cirq.Simulator().run_sweep(program, None, 3),
            execution_status=lambda: SimpleNamespace(name="FAILURE" if failed else "SUCCESS"),
            failure=lambda: (code, "the reason"),
        )

    sampler = google.ProcessorSampler(processor=SimpleNamespace(run_sweep_async=run_sweep_async))
    refused = pytest.raises(SamplerError, match=f"{code}: the reason")
    with refused if sent == 16 else contextlib.nullcontext():
        measure(sampler, [])
    assert len(programs) == sent


class IonQClient:
    """Stands in for all of the service's requests. Its probabilities are off by a little."""

    default_target, url, headers = "qpu", "", None

    def __init__(self):
        self.jobs, self.interrupts = [], [KeyboardInterrupt]

    def _make_request(self, request, _):
        return request()

    def post(self, url, headers, json):
        flipped = [gate["targets"][0] for gate in json["input"]["circuit"]]
        self.jobs.append(
            {
                "id": str(len(self.jobs)),
                "status": "failed" if len(self.jobs) == 5 else "completed",
                "backend": "qpu",
                "stats": {"qubits": 4},
                "metadata": json["metadata"],
                "outcome": sum(2**qubit for qubit in flipped),
            }
        )
        return SimpleNamespace(json=lambda: self.jobs[-1])

    def get_job(self, job_id):
        return self.jobs[int(job_id)]

    def get_results(self, job_id, **_):
        if job_id == "2" and self.interrupts:
            raise self.interrupts.pop()
        return {str(self.jobs[int(job_id)]["outcome"]): 0.994 + 0.006 * (int(job_id) % 3)}


def test_ionqs_queued_jobs_are_collected_and_its_rounding_allowed_for(monkeypatch):
    ionq = pytest.importorskip("cirq_ionq")
    client, lines = IonQClient(), []
    stand_in = SimpleNamespace(_IonQClient=lambda **_: client)
    monkeypatch.setattr(ionq.service, "ionq_client", stand_in)
    monkeypatch.setattr(ionq.ionq_client, "requests", client)
    service = ionq.Service(remote_host="http://127.0.0.1", api_key="none")
    with pytest.raises(KeyboardInterrupt):
        measure(service.sampler(), lines, repetitions=100)
    measure(service.sampler(), lines, repetitions=100)
    assert len(client.jobs) == 17
