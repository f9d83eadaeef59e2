"""Real circuits, run on any ``cirq.Sampler`` or on Cirq's own simulators."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import cirq
import numpy as np

from fermion_shadow_chem.backends.assembly import Assembly
from fermion_shadow_chem.backends.base import Backend, Setup
from fermion_shadow_chem.backends.cirq.providers import provider_for
from fermion_shadow_chem.backends.cirq.simulation import KEY, evolve, simulate_bits
from fermion_shadow_chem.backends.jobs.backend import JobBackend
from fermion_shadow_chem.backends.jobs.provider import Provider
from fermion_shadow_chem.backends.jobs.queue import JobOptions
from fermion_shadow_chem.circuits import (
    vector_circuit,
)
from fermion_shadow_chem.circuits.checks import distinct_qubits, preparation_circuit, unit_vector
from fermion_shadow_chem.circuits.pulses import VENDORS
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.noise import Composite, parse_noise
from fermion_shadow_chem.noise.base import apply_model
from fermion_shadow_chem.noise.channels import GlobalChannel
from fermion_shadow_chem.protocols.settings import Batch

_QSIM_LARGEST_GATE = 6
_USE_A_CIRCUIT = "Give the state as a cirq.Circuit, or choose the state 'compact', 'hf' or 'uccsd'."


class CirqBackend(Backend):
    """Builds one circuit for each setting, and simulates it.

    Args:
        preparation: The state under study, as a circuit without measurements or as a vector; or
            the assembly of the whole circuits.
        qubits: The line of qubits. The first is the vector's top bit.
        noise: Inserted into the circuits as channels, also when there is a sampler.
        meant_for: The sampler that ``circuits`` must suit, if a ``SamplerBackend`` sends them.
        gateset: ``"cz"`` or ``"sqrt-iswap"`` compiles every gate, before noise is added. A vector
            has no gates, and is loaded as it is.
        noisy_preparation: Whether noise on gates also acts on the preparation and the inputs of
            calibration circuits.
    """

    name = "cirq"

    @classmethod
    def build(cls, setup: Setup) -> "CirqBackend":
        preparation = setup.preparation()
        return cls(
            preparation if isinstance(preparation, np.ndarray) else setup.assembly(),
            setup.qubits,
            noise=setup.noise,
            meant_for=setup.sampler,
            gateset=setup.gateset,
            noisy_preparation=setup.noisy_preparation,
        )

    def __init__(
        self,
        preparation: cirq.Circuit | np.ndarray | Assembly,
        qubits: Sequence[cirq.Qid],
        *,
        noise: tuple[cirq.NoiseModel, ...] = (),
        meant_for: cirq.Sampler | None = None,
        gateset: str | None = None,
        noisy_preparation: bool = False,
    ) -> None:
        self._qubits = distinct_qubits(qubits)
        self.n_qubits = len(self._qubits)
        self._noise = Composite(parse_noise(noise))
        self._sampler = sampler = meant_for
        self._noisy_preparation = noisy_preparation
        if isinstance(preparation, Assembly):
            self._assembly = preparation
        elif isinstance(preparation, cirq.AbstractCircuit):
            circuit = preparation_circuit(preparation, self._qubits)
            self._assembly = Assembly(circuit, self._qubits, gateset)
        else:
            if gateset in VENDORS:
                raise InputError(f"A state vector has no gates to compile. {_USE_A_CIRCUIT}")
            circuit = self._loading(unit_vector(preparation, len(self._qubits)))
            self._assembly = Assembly(circuit, self._qubits, gateset, compile_preparation=False)
        self._preparation = self._assembly.preparation
        # An unknown gate set, or noise of another size, is refused before any shot is taken.
        for op in self._noisy(self._assembly.compiled(cirq.Circuit())).all_operations():
            if isinstance(op.gate, GlobalChannel) and not (_is_cirq(sampler) or cirq.has_kraus(op)):
                raise InputError(
                    f"{type(sampler).__name__} needs Kraus operators, and global depolarizing or "
                    f"damping noise on {len(op.qubits)} qubits has too many. Leave out that noise, "
                    "or leave out the sampler to use Cirq's own simulators."
                )

    def circuits(self, batch: Batch) -> list[cirq.Circuit]:
        """For each setting: input state, matchgate, noise, and one measurement with key "m"."""
        return [clean + noisy for clean, noisy in self._parts(batch)]

    def sample(self, batch: Batch, rng: np.random.Generator) -> np.ndarray:
        bits = np.empty((len(batch.settings), batch.repetitions, len(self._qubits)), dtype=np.uint8)
        prng = np.random.RandomState(rng.integers(2**32, size=4))
        for row, (clean, noisy) in enumerate(self._parts(batch)):
            if clean is self._preparation and self._vector is not None:
                start, circuit = self._vector, noisy
            else:
                start, circuit = None, clean + noisy
            bits[row] = simulate_bits(circuit, self._qubits, start, batch.repetitions, prng)
        return bits

    @cached_property
    def _vector(self) -> np.ndarray | None:
        """The prepared state, unless the preparation has channels of its own."""
        if not cirq.has_unitary(self._preparation):
            return None
        return evolve(self._preparation, self._qubits, None)

    def _loading(self, vector: np.ndarray) -> cirq.Circuit:
        if self._noisy_preparation:
            raise InputError(
                f"A state vector has no gates for a noisy preparation to act on. {_USE_A_CIRCUIT}"
            )
        circuit = vector_circuit(vector, self._qubits)
        sampler = self._sampler
        if _is_cirq(sampler):
            return circuit
        is_qsim = any(kind.__name__ == "QSimSimulator" for kind in type(sampler).__mro__)
        if is_qsim and len(self._qubits) <= _QSIM_LARGEST_GATE:
            return cirq.Circuit(cirq.MatrixGate(circuit.unitary(self._qubits)).on(*self._qubits))
        raise InputError(
            f"{type(sampler).__name__} cannot load a state vector of {len(self._qubits)} qubits; "
            f"it needs gates. {_USE_A_CIRCUIT}"
        )

    def _parts(self, batch: Batch) -> Iterator[tuple[cirq.Circuit, cirq.Circuit]]:
        """Each circuit as its noiseless part and its noisy part."""
        for state, *rest in self._assembly.device_sections(batch):
            clean, noisy = (
                (cirq.Circuit(), [state, *rest]) if self._noisy_preparation else (state, rest)
            )
            yield clean, self._noisy(moment for section in noisy for moment in section)

    def _noisy(self, circuit: Iterable[cirq.Moment]) -> cirq.Circuit:
        """The circuit with its measurement and its noise."""
        moments = [*circuit, cirq.Moment(cirq.measure(*self._qubits, key=KEY))]
        if not self._noise.models:
            return cirq.Circuit.from_moments(*moments)
        moments = apply_model(self._noise, moments, self._qubits)
        found = [
            (time, op)
            for time, moment in enumerate(moments)
            for op in moment
            if isinstance(op.gate, cirq.MeasurementGate) and op.gate.key == KEY
        ]
        if len(found) != 1 or found[0][1].qubits != self._qubits:
            raise InputError(
                f"The noise {self._noise.models} dropped, split or repeated the measurement "
                f"{KEY!r}. A noise model must keep it as one operation on all qubits."
            )
        # Noise after the measurement changes no bit, but would stop simulators from sampling.
        time, measurement = found[0]
        return cirq.Circuit.from_moments(*moments[:time], cirq.Moment(measurement))


class SamplerBackend(JobBackend):
    """The circuits of a ``CirqBackend``, sent to a sampler that stands for a device."""

    @classmethod
    def build(cls, setup: Setup) -> "SamplerBackend":
        _require_sampler(setup.sampler)
        return cls(CirqBackend.build(setup), setup.sampler, setup.job_options, setup.gateset)

    def __init__(
        self,
        builder: CirqBackend,
        sampler: cirq.Sampler,
        job_options: JobOptions | None = None,
        gateset: str | None = None,
    ) -> None:
        self._builder, self.n_qubits = builder, builder.n_qubits
        self.job_options = job_options or JobOptions()
        self.provider = cirq_provider(sampler, self.job_options.batch_size, gateset)

    @property
    def device(self) -> dict[str, Any] | None:
        name = getattr(self.provider, "backend", None)
        return None if name is None else {"name": name, "qubits": list(range(self.n_qubits))}

    def circuits(self, batch: Batch) -> list[cirq.Circuit]:
        return self._builder.circuits(batch)


def cirq_provider(sampler: Any, batch_size: int | None, gateset: str | None) -> Provider:
    _require_sampler(sampler)
    provider = provider_for(sampler, batch_size)
    provider.rounds_counts |= (gateset or "").startswith("ionq")
    return provider


def _require_sampler(sampler: Any) -> None:
    if not callable(getattr(sampler, "run_batch", None)):
        raise InputError(
            "sampler must be a cirq.Sampler, or a Qiskit back end or SamplerV2; got "
            f"{sampler!r:.200}."
        )


def _is_cirq(sampler: cirq.Sampler | None) -> bool:
    """Whether the circuits go to a simulator that lets a gate act on its state directly."""
    return sampler is None or isinstance(sampler, cirq.Simulator | cirq.DensityMatrixSimulator)
