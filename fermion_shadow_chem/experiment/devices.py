"""Choose what runs the circuits, and on which qubits."""

from functools import cache
from itertools import pairwise

import cirq
import numpy as np

from fermion_shadow_chem.backends.assembly import Assembly
from fermion_shadow_chem.backends.base import Backend, Setup
from fermion_shadow_chem.backends.cirq.backend import CirqBackend, SamplerBackend
from fermion_shadow_chem.backends.fast.simulator import FastBackend, can_simulate
from fermion_shadow_chem.backends.folding import FoldedAssembly
from fermion_shadow_chem.backends.jobs.queue import JobOptions
from fermion_shadow_chem.backends.noisy.backend import NoisyBackend
from fermion_shadow_chem.backends.noisy.channels import PauliNoise
from fermion_shadow_chem.backends.noisy.folded import FoldedBackend, UnfoldedBackend
from fermion_shadow_chem.backends.noisy.loaded import LoadedBackend
from fermion_shadow_chem.backends.qiskit.backend import QiskitBackend, has_ladder
from fermion_shadow_chem.backends.qiskit.samplers import is_qiskit
from fermion_shadow_chem.circuits import check_line
from fermion_shadow_chem.circuits.checks import distinct_qubits
from fermion_shadow_chem.circuits.devices import couples_all_qubits
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.states import DEFAULT_STATE, State
from fermion_shadow_chem.noise import parse_noise
from fermion_shadow_chem.noise.base import Supplies, supplies
from fermion_shadow_chem.protocols.protocol import Protocol


def choose_backend(options: Options, state: State) -> tuple[type[Backend], list[str]]:
    """The kind of backend, and a note if Cirq has to stand in."""
    if options.sampler is not None:
        return QiskitBackend if is_qiskit(options.sampler) else SamplerBackend, []
    noise = parse_noise(options.noise)
    unfolded = options.method.covers_preparation and not options.method.folds
    gateless = unfolded and not state.has_gates
    if gateless and any(getattr(model, "acts_on_preparation", False) for model in noise):
        raise InputError(
            f"Device noise acts on the gates that prepare the state, and the state {state.label} "
            "has none. Choose --state compact or give a circuit; or, for an exact preparation, "
            "use gate:P, depolarizing:P or readout noise."
        )
    if options.backend == CirqBackend.name:
        return CirqBackend, []
    fast: type[Backend] = FastBackend
    obstacles = [
        (not can_simulate(noise), "this noise model"),
        (options.gateset is not None, "compiling to a gate set"),
    ]
    if unfolded and supplies(Supplies.BITS, *noise) and state.simulable is not None:
        return FastBackend, []
    if options.method.covers_preparation:
        fast = LoadedBackend if gateless else UnfoldedBackend if unfolded else FoldedBackend
        obstacles = [
            (not PauliNoise.covers(noise), "this noise model"),
            (options.gateset != "cz", "this gate set"),
        ]
    elif options.noisy_preparation:
        fast, obstacles = NoisyBackend, NoisyBackend.obstacles(state.form, state.n_modes, noise)
    elif state.simulable is None:
        obstacles.append((True, "this circuit"))
    for needed, cause in obstacles:
        if needed:
            return CirqBackend, [
                f"Cirq's simulator runs the circuits, because {cause} is beyond the fast backend. "
                "It costs milliseconds to seconds a circuit, not microseconds a shot."
            ]
    return fast, []


def compact_layout(options: Options, n_qubits: int = 4) -> str:
    """The user's layout; or a ladder, unless the mitigation or the qubits need a line."""
    if options.layout is not None:
        return options.layout
    if not options.method.covers_preparation:
        return "line"
    if is_qiskit(options.sampler):
        return "ladder" if has_ladder(options.sampler, n_qubits, options.qubits) else "line"
    if couples_all_qubits(options.gateset):
        return "ladder"
    qubits = tuple(options.qubits or ())
    if any(isinstance(qubit, cirq.LineQubit) for qubit in qubits):
        return "line"
    m = len(qubits) // 2
    rungs_apart = any(_apart(*rung) for rung in zip(qubits[:m], qubits[m:], strict=False))
    is_line = not any(_apart(*pair) for pair in pairwise(qubits))
    return "line" if rungs_apart and is_line else "ladder"


def _apart(one: cirq.Qid, other: cirq.Qid) -> bool:
    return isinstance(one, cirq.GridQubit) and not one.is_adjacent(other)


def device_line(options: Options, state: State, protocol: Protocol) -> tuple[cirq.Qid, ...]:
    """The qubits, in the order of the protocol's modes."""
    total = protocol.n_qubits
    line = tuple(options.qubits) if options.qubits is not None else state.qubits
    if couples_all_qubits(options.gateset) and not all(isinstance(q, cirq.LineQubit) for q in line):
        return tuple(cirq.LineQubit.range(total))  # IonQ's serializer takes no other qubits.
    if options.qubits is None and not state.names_qubits:
        return tuple(cirq.LineQubit.range(total))
    if len(line) == total:
        if options.qubits is None:
            return line
        # The two spins are rotated apart, so their rows need not join.
        return distinct_qubits(line) if options.method.covers_preparation else check_line(line)
    places_itself = is_qiskit(options.sampler) and options.qubits is None
    if (options.sampler is None or places_itself) and len(line) == protocol.n_modes:
        return (*line, *(cirq.NamedQubit(f"ancilla{i}") for i in range(protocol.ancillas)))
    extra = f", the last {protocol.ancillas} for symmetry's empty modes" * bool(protocol.ancillas)
    raise InputError(f"qubits must list {total} qubits{extra}; got {len(line)}.")


def make_setup(options: Options, state: State, protocol: Protocol) -> Setup:
    line = listed = device_line(options, state, protocol)
    folds, places = protocol.mitigation.covers_preparation, {}
    if folds and state.compact is not None:
        # On a line, the α modes of a compact state run backwards until its last rotation.
        places = dict(zip(state.qubits, line, strict=True))
        line = tuple(places[qubit] for qubit in state.compact.qubits)

    @cache
    def preparation() -> cirq.Circuit | np.ndarray:
        if folds and state.compact is not None:
            return state.compact.circuit.transform_qubits(places)
        return state.for_cirq(protocol.modes, line)

    @cache
    def assembly() -> Assembly:
        circuit = preparation()
        if not isinstance(circuit, cirq.Circuit):
            default = f" The default state, {DEFAULT_STATE}, is such a vector." * (
                state.label == DEFAULT_STATE
            )
            raise InputError(
                f"A state vector has no gates to run.{default} Choose --state compact, uccsd or "
                "hf, or give the state as a circuit."
            )
        if not folds:
            return Assembly(circuit, line, options.gateset)
        orbitals = None if state.compact is None else state.compact.orbitals
        result = FoldedAssembly(circuit, line, options.gateset, orbitals)
        _require_neighbours(result)
        return result

    return Setup(
        line,
        lambda: state.on_line(protocol.modes),
        preparation,
        assembly,
        parse_noise(options.noise),
        options.sampler,
        options.gateset,
        options.noisy_preparation,
        options.qubits is not None,
        JobOptions(
            options.batch_size,
            options.retries,
            options.max_device_seconds,
            options.target is not None,
            options.seconds_per_shot,
            options.prices,
        ),
        listed,
    )


def _require_neighbours(assembly: Assembly) -> None:
    for j, k in sorted(assembly.couplings()):
        one, other = assembly.qubits[j], assembly.qubits[k]
        if _apart(one, other):
            raise InputError(
                f"The circuits couple {one} and {other}, which are not neighbours on the grid. "
                "List the α qubits and then the β qubits, along a line or as the two rows of a "
                "ladder, and give a circuit on two rows with spin_order='blocked'."
            )


def has_noisy_entangling_gates(setup: Setup) -> bool:
    """Whether there is simulated noise on gates, and the state's circuit entangles."""
    circuit = setup.preparation()
    on_gates = not supplies(Supplies.CHANNEL, *setup.noise)
    gates = circuit.all_operations() if isinstance(circuit, cirq.Circuit) else ()
    return on_gates and any(len(op.qubits) > 1 for op in gates)
