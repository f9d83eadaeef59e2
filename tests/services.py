"""Stand-ins for IBM's and IonQ's services, behind the vendors' own clients. Nothing is contacted.

Jobs are files in a folder, so that another process finds them. Each runs without noise, with its
number as the seed.
"""

import json
import pickle
from copy import deepcopy
from pathlib import Path
from types import SimpleNamespace

import cirq
import numpy as np


class IBM:
    """``states`` gives a job's "state" from its number. By default all are completed."""

    is_local = False

    def __init__(self, folder, states=lambda number: None, billed=None):
        self.folder, self.states, self.billed = Path(folder), states, billed
        self.folder.mkdir(exist_ok=True)

    def backend(self, name=None):
        from qiskit_ibm_runtime import IBMBackend
        from qiskit_ibm_runtime.fake_provider import FakeManilaV2

        fake = FakeManilaV2()
        fake.properties()
        client = SimpleNamespace(backend_properties=lambda *_, **__: deepcopy(fake._props_dict))
        return IBMBackend(fake.configuration(), self, client)

    @property
    def jobs(self):
        """The circuits and the shots of every job that was sent."""
        return [self._stored(number) for number in range(self.count)]

    @property
    def count(self):
        return len(list(self.folder.glob("*.job")))

    def _stored(self, number):
        return pickle.loads((self.folder / f"{number}.job").read_bytes())

    def _run(self, inputs, **_):
        from qiskit_ibm_runtime.executor.executor import QUANTUM_PROGRAM_PARAMS_CONVERTERS

        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[inputs["schema_version"]]
        program, _ = converter.decoder(converter.model.model_validate(inputs))
        job, number = ([item.circuit for item in program.items], program.shots), self.count
        (self.folder / f"{number}.job").write_bytes(pickle.dumps(job))
        return self.job(f"job-{number}")

    def job(self, job_id):
        from qiskit_aer.primitives import SamplerV2
        from qiskit_ibm_runtime import RuntimeJobV2

        number = int(job_id.removeprefix("job-"))

        def decode(_):
            circuits, shots = self._stored(number)
            return SamplerV2(seed=number + 1).run(circuits, shots=shots).result()

        usage = {"status": "completed", "qpu_charge_time_seconds": self.billed}
        api = SimpleNamespace(
            job_get=lambda **_: {"state": self.states(number) or {"status": "Completed"}},
            job_results=lambda **_: "results",
            job_metadata=lambda _: {"usage": usage},
        )
        decoder = SimpleNamespace(is_applicable=lambda _: True, decode=decode)
        return RuntimeJobV2(None, api, job_id, "executor", self, result_decoder=decoder)


def scheduled_seconds(backend, circuits, shots):
    """By Qiskit's own scheduler, with the back end's pause between shots."""
    from qiskit.transpiler import PassManager
    from qiskit.transpiler.passes import ASAPScheduleAnalysis

    target, total = backend.target, 0.0
    for circuit in circuits:
        manager = PassManager([ASAPScheduleAnalysis(target=target)])
        manager.run(circuit)
        ends = (
            start * target.dt + target["measure"][circuit.find_bit(node.qargs[0]).index,].duration
            for node, start in manager.property_set["node_start_time"].items()
            if node.name == "measure"
        )
        total += shots * (max(ends) + backend.configuration().default_rep_delay)
    return total


class IonQ:
    """Takes the place of ``requests`` in cirq_ionq. ``states`` gives a job's status and failure."""

    TIMING = {"1q": 1e-4, "2q": 1e-3, "readout": 2e-4, "reset": 5e-5}  # noqa: RUF012

    def __init__(self, monkeypatch, states=lambda number: None, calibrated=True):
        import cirq_ionq

        self.states, self.calibrated, self.posted, self.refusal = states, calibrated, [], None
        self.codes, self.RequestException = cirq_ionq.ionq_client.requests.codes, OSError
        monkeypatch.setattr(cirq_ionq.ionq_client, "requests", self)
        self.service = cirq_ionq.Service(remote_host="http://stand-in.invalid", api_key="SECRET")

    def sampler(self, target="qpu.forte-1"):
        return self.service.sampler(target)

    def post(self, url, json, headers):
        if self.refusal:
            return _reply({"message": self.refusal}, 400)
        self.posted.append(_through_json(json))
        return _reply({"id": str(len(self.posted) - 1), "status": "submitted"})

    def get(self, url, headers, **_):
        if url.endswith("/characterizations"):
            found = {"timing": self.TIMING, "fidelity": {"2q": {"median": 0.996}}, "date": "today"}
            return _reply({"characterizations": [found] * self.calibrated})
        number = int(url.split("/jobs/")[1].split("/")[0])
        body = self.posted[number]
        if "results" in url:
            return _reply(_probabilities(body, number))
        job = {"id": str(number), "status": "completed", "failure": None}
        job |= {key: body[key] for key in ("backend", "metadata")}
        return _reply(
            job | {"stats": {"qubits": body["input"]["qubits"]}} | (self.states(number) or {})
        )


def _through_json(value):
    return json.loads(json.dumps(value))


def _reply(body, code=200):
    request = SimpleNamespace(method="POST")
    return SimpleNamespace(
        ok=code < 400, status_code=code, json=lambda: body, reason="Bad Request", request=request
    )


def _probabilities(body, seed):
    """The gates as IonQ's documents define them, in turns. Qubit 0 is the lowest bit."""
    n = body["input"]["qubits"]
    state = np.zeros((2,) * n, complex)
    state.flat[0] = 1
    for gate in body["input"]["circuit"]:
        if gate["gate"] == "zz":
            matrix = np.diag(np.exp(-1j * np.pi * gate["angle"] * np.array([1, -1, -1, 1])))
        else:
            phase = np.exp(2j * np.pi * gate["phase"])
            matrix = np.array([[0, 1 / phase], [phase, 0]])
            matrix = {"gpi": matrix, "gpi2": (np.eye(2) - 1j * matrix) / np.sqrt(2)}[gate["gate"]]
        places = gate.get("targets") or [gate["target"]]
        state = cirq.targeted_left_multiply(matrix.reshape((2,) * 2 * len(places)), state, places)
    chances = np.abs(state.T.ravel()) ** 2
    counts = np.random.default_rng(seed).multinomial(body["shots"], chances / chances.sum())
    return {str(k): count / body["shots"] for k, count in enumerate(counts.tolist()) if count}
