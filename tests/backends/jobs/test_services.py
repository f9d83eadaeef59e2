"""The vendors' own clients over stand-ins: what is sent, what is sent again, and what is said."""

import pytest
from cases import molecule, sigmas
from services import IBM, IonQ

import fermion_shadow_chem as fsc
from fermion_shadow_chem.backends.jobs import queue

pytestmark = [
    pytest.mark.integration,
    pytest.mark.filterwarnings("ignore::fermion_shadow_chem.ShadowWarning"),
]
SMALL = {"state": "compact", "settings": 60, "shots": 12_000, "rdm_share": 0, "seed": 1}


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(queue, "_LONGEST_PAUSE", 0)


def run(sampler, **options):
    return fsc.estimate_energy(molecule("h2"), sampler=sampler, **SMALL | options)


@pytest.mark.parametrize(
    ("state", "said"),
    [
        ({"status": "Cancelled"}, "job-0 was cancelled"),
        ({"status": "Cancelled", "reason": "RAN TOO LONG", "reason_code": 1305}, "1305; RAN TOO"),
        ({"status": "Failed", "reason": "Too many shots", "reason_code": 1520}, "Too many shots"),
    ],
    ids=["cancelled", "time cap", "bad request"],
)
def test_ibm_gets_a_job_once_if_it_has_ended_for_good(tmp_path, state, said):
    service = IBM(tmp_path, lambda _: state)
    with pytest.raises(fsc.SamplerError, match=f"{said}.*not sent again"):
        run(service.backend())
    assert service.count == 1


def test_ibm_gets_a_job_again_after_an_error_of_its_own(tmp_path):
    passing = {"status": "Failed", "reason": "Temporary Internal Error", "reason_code": 9701}
    service = IBM(tmp_path, lambda number: passing if number == 0 else None)
    result = run(service.backend())
    assert service.count == 2 and sigmas(result.energy, result.fci_energy) < 4


@pytest.mark.parametrize(
    ("state", "said"),
    [
        ({"status": "canceled"}, "was cancelled"),
        (
            {
                "status": "failed",
                "failure": {"code": "QuotaExhaustedError", "message": "No credit"},
            },
            "QuotaExhaustedError: No credit",
        ),
    ],
    ids=["cancelled", "quota"],
)
def test_ionq_gets_no_job_twice_until_the_user_calls_again(monkeypatch, tmp_path, state, said):
    service, out = IonQ(monkeypatch, lambda number: state if number < 72 else None), tmp_path / "r"
    with pytest.raises(fsc.SamplerError, match=said):
        run(service.sampler(), out=out)
    assert len(service.posted) == 72
    result = run(service.sampler(), out=out)
    assert len(service.posted) == 144 and sigmas(result.energy, result.fci_energy) < 4


def test_ionqs_refusal_is_shown_and_not_repeated(monkeypatch):
    service, asked = IonQ(monkeypatch), []
    service.refusal, post = "No such back end", service.post
    service.post = lambda *a, **k: asked.append(1) or post(*a, **k)
    with pytest.raises(fsc.SamplerError, match="No such back end"):
        run(service.sampler())
    assert len(asked) == 1


@pytest.mark.parametrize(
    ("target", "backend"), [("qpu", "qpu.forte-1"), ("qpu.forte-enterprise-1",) * 2]
)
def test_ionqs_payloads_have_the_fields_of_its_api(monkeypatch, target, backend):
    """The names and types are those of CircuitJobCreationPayload in IonQ's OpenAPI file, v0.4."""
    broken = {
        "status": "failed",
        "failure": {"code": "QuantumComputerError", "message": "Ion lost"},
    }
    service = IonQ(monkeypatch, lambda number: broken if number == 3 else None)
    result = run(service.sampler(target))
    assert len(service.posted) == 73 and sigmas(result.energy, result.fci_energy) < 4
    assert any(backend in note for note in result.notes) == (target == "qpu")
    fields = {"zz": {"targets", "angle"}, "gpi": {"target", "phase"}, "gpi2": {"target", "phase"}}
    for body in service.posted:
        assert set(body) == {"type", "backend", "shots", "input", "metadata", "settings"}
        assert (body["type"], body["backend"], body["shots"]) == ("ionq.circuit.v1", backend, 200)
        assert body["settings"] == {"error_mitigation": {"debiasing": False}}
        assert all(isinstance(value, str) for value in body["metadata"].values())
        assert set(body["input"]) == {"gateset", "qubits", "circuit"}
        assert all(set(g) - {"gate"} == fields[g["gate"]] for g in body["input"]["circuit"])


@pytest.mark.parametrize(
    ("kind", "remedy"), [("IonQBackend", "cirq_ionq"), ("BraketAwsBackend", "verbatim")]
)
def test_a_provider_that_compiles_gets_no_folded_circuit(kind, remedy):
    from qiskit.providers.fake_provider import GenericBackendV2

    sent = []

    def counting(self, circuits, **options):
        sent.append(len(circuits))
        return GenericBackendV2.run(self, circuits, **options)

    backend = type(kind, (GenericBackendV2,), {"run": counting})(4, noise_info=False)
    with pytest.raises(fsc.InputError, match=f"compiles circuits again.*{remedy}"):
        run(backend)
    assert not sent
    run(backend, mitigation="calibration")
    assert sent


@pytest.mark.slow
def test_the_shots_that_ibms_twirling_adds_are_used(tmp_path):
    from qiskit_ibm_runtime import SamplerV2
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    sampler = SamplerV2(FakeManilaV2(), {"twirling": {"enable_measure": True}})
    result = run(sampler, out=tmp_path / "run.h5", shots=6000)
    assert result.shots == 60 * 128 and "measurement twirling" in " ".join(result.notes)
    assert fsc.analyze(tmp_path / "run.h5").energy == result.energy
