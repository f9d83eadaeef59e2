"""The jobs of a ``cirq_ionq.Sampler``, as version 0.4 of IonQ's API describes them.

The SDK's own ``create_job`` knows no processor by its name, calls the angle of ZZ a phase, and
loses the job's id if the request after it fails. So its client only carries the requests here.
"""

import zlib
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import cirq_ionq
import numpy as np

from fermion_shadow_chem.backends.cirq.base import CirqProvider, bits_of
from fermion_shadow_chem.backends.jobs.provider import Gates, JobState
from fermion_shadow_chem.errors import InputError

#: The processor for the SDK's target "qpu", which the API does not list.
DEFAULT_PROCESSOR = "qpu.forte-1"
_NOT_FOUND = 404


class IonQJobs(CirqProvider):
    """A job is a ``cirq_ionq.Job``."""

    max_batch_size = 1
    window = 100
    first_pause = 1.0
    rounds_counts = True
    keeps_jobs = True

    def __init__(self, sampler: Any) -> None:
        super().__init__(sampler)
        self._service = sampler._service
        self._client = self._service._client
        self._target = sampler._target or self._client.default_target
        if self._target is None:
            raise InputError(
                f"IonQ's sampler has no target. Write service.sampler({DEFAULT_PROCESSOR!r})."
            )
        self.backend = DEFAULT_PROCESSOR if self._target == "qpu" else str(self._target)
        self.name = f"IonQ's {self.backend}"

    def submit(self, circuits: Sequence[Any], repetitions: int, seed: int) -> Any:
        program = cirq_ionq.Serializer().serialize_single_circuit(circuits[0])
        for gate in program.input["circuit"]:
            if gate["gate"] == "zz" and "phase" in gate:
                gate["angle"] = gate.pop("phase")
        settings = dict(self._service.job_settings or {})
        if self.backend.startswith("qpu"):
            # Debiasing runs other circuits on other ions, and mixes their results.
            settings["error_mitigation"] = {"debiasing": False}
        body = {
            "type": "ionq.circuit.v1",
            "backend": self.backend,
            "shots": repetitions,
            "input": program.input,
            "metadata": program.metadata | {"shots": str(repetitions)},
            **({"settings": settings} if settings else {}),
        }
        answer = self._request("post", "jobs", json=body)
        return cirq_ionq.Job(self._client, {"id": answer["id"], "status": "submitted"})

    def result(self, job: Any) -> list[np.ndarray]:
        timeout = self._sampler._timeout_seconds
        self._client.batch_mode = False  # The user's last job may have left it on.
        result = job.results() if timeout is None else job.results(timeout_seconds=timeout)
        result = result[0] if isinstance(result, list) else result
        if hasattr(result, "counts"):
            return bits_of([result.to_cirq_result()])
        # The simulator gives probabilities. One seed for all jobs would correlate their shots.
        return bits_of([result.to_cirq_result(seed=zlib.crc32(job.job_id().encode()))])

    def job_id(self, job: Any) -> str:
        return str(job.job_id())

    def find(self, job_id: str) -> Any:
        try:
            return self._service.get_job(job_id)
        except Exception as error:
            if getattr(error, "status_code", None) == _NOT_FOUND:
                return None
            raise

    def state(self, job: Any) -> JobState:
        status = job.status()
        if status not in job.UNSUCCESSFUL_STATES:
            return JobState("done" if status == "completed" else "waiting")
        failure = job._job.get("failure") or {}
        reason = ": ".join(str(failure[k]) for k in ("code", "message", "error") if failure.get(k))
        by_user = status != "failed" and failure.get("code") != "SystemCancel"
        return JobState("cancelled" if by_user else "failed", reason)

    def billed_seconds(self, job: Any) -> float | None:
        return 1e-6 * job._job["stats"]["billed_quantum_compute_time_us"]

    def gates(self, circuit: Any) -> Gates:
        """A trap runs one gate at a time."""
        count, two, _ = super().gates(circuit)
        with suppress(KeyError, TypeError):
            times = self._calibration["timing"]
            gates = (count - two) * times["1q"] + two * times["2q"]
            return Gates(count, two, float(gates + times["readout"] + times["reset"]))
        return Gates(count, two)

    def two_qubit_error(self) -> float | None:
        with suppress(KeyError, TypeError):
            fidelity = self._calibration["fidelity"]["2q"]
            return 1 - float(fidelity.get("median") or fidelity["mean"])
        return None

    def record(self, qubits: Sequence[Any]) -> dict[str, Any]:
        known = {k: v for k, v in self._calibration.items() if k in ("date", "fidelity", "timing")}
        return {"backend": self.backend, "calibration": known or None}

    def notes(self) -> list[str]:
        if self._target == self.backend:
            return []
        return [f"IonQ's API has no back end 'qpu', so the jobs are for {self.backend}."]

    @cached_property
    def _calibration(self) -> dict[str, Any]:
        """The processor's latest characterization, if the service gives one."""
        if self.backend.startswith("qpu"):
            with suppress(Exception):
                path = f"backends/{self.backend}/characterizations"
                return dict(self._request("get", path, params={"limit": 1})["characterizations"][0])
        return {}

    def _request(self, method: str, path: str, **content: Any) -> Any:
        client, send = self._client, getattr(cirq_ionq.ionq_client.requests, method)
        url = f"{client.url}/{path}"
        return client._make_request(lambda: send(url, headers=client.headers, **content), {}).json()
