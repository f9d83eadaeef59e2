"""Choose what runs the circuits."""

import cirq

from fermion_shadow_chem.backends.cirq.backend import CirqBackend
from fermion_shadow_chem.backends.fast.simulator import FastBackend, can_simulate
from fermion_shadow_chem.circuits import check_line
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.states import State
from fermion_shadow_chem.noise import parse_noise
from fermion_shadow_chem.protocols.protocol import Protocol


def choose_backend(options: Options, state: State) -> tuple[str, list[str]]:
    """The name "fast", "cirq" or "sampler", and a note if Cirq has to stand in."""
    if options.sampler is not None:
        return "sampler", []
    if options.backend == "cirq":
        return "cirq", []
    for needed, cause in (
        (not can_simulate(parse_noise(options.noise)), "this noise model"),
        (options.gateset is not None, "compiling to a gate set"),
        (options.noisy_preparation, "a noisy preparation"),
        (state.simulable is None, "this circuit"),
    ):
        if needed:
            return "cirq", [
                f"Cirq's simulator runs the circuits, because {cause} is beyond the fast backend. "
                "It costs milliseconds to seconds a circuit, not microseconds a shot."
            ]
    return "fast", []


def device_line(options: Options, state: State, protocol: Protocol) -> tuple[cirq.Qid, ...]:
    """The qubits, in the order of the protocol's modes."""
    total = protocol.n_qubits
    line = tuple(options.qubits) if options.qubits is not None else state.qubits
    if options.qubits is None and state.label != "circuit":
        return tuple(cirq.LineQubit.range(total))
    if len(line) == total:
        return check_line(line) if options.qubits is not None else line
    if options.sampler is None and len(line) == protocol.n_modes:
        return (*line, *(cirq.NamedQubit(f"ancilla{i}") for i in range(protocol.ancillas)))
    extra = f", the last {protocol.ancillas} for symmetry's empty modes" * bool(protocol.ancillas)
    raise InputError(f"qubits must list {total} qubits{extra}; got {len(line)}.")


def make_backend(
    name: str, options: Options, state: State, protocol: Protocol
) -> FastBackend | CirqBackend:
    noise, line = parse_noise(options.noise), device_line(options, state, protocol)
    if name == "fast":
        return FastBackend(state.on_line(protocol.modes), protocol.n_qubits, noise)
    return CirqBackend(
        state.for_cirq(protocol.modes, line),
        line,
        noise=noise,
        sampler=options.sampler,
        gateset=options.gateset,
        noisy_preparation=options.noisy_preparation,
    )
