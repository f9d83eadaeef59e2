"""IBM's fake back ends by name, and any back end simulated on the qubits that a run uses."""

import difflib
import re
import warnings
from collections.abc import Sequence
from typing import Any

from fermion_shadow_chem.errors import InputError

_MAX_DENSITY_MATRIX_QUBITS = 10


def fake_backend(name: str) -> Any:
    """The fake back end "fake_manila", which may also be spelled "FakeManilaV2"."""
    try:
        import qiskit_aer  # noqa: F401  Without it, a fake back end runs with no noise.
        from qiskit_ibm_runtime import fake_provider
    except ImportError as error:
        raise InputError(
            f"Fake back ends need {error.name}. Install 'fermion-shadow-chem[qiskit]'."
        ) from error
    kinds = {
        vars(kind)["backend_name"]: kind
        for kind in vars(fake_provider).values()
        if isinstance(kind, type) and isinstance(vars(kind).get("backend_name"), str)
    }
    wanted = re.sub(r"^fake[-_ ]?(.*?)(_?v2)?$", r"fake_\1", name.strip().lower())
    if wanted not in kinds:
        close = difflib.get_close_matches(wanted, kinds, 3, 0.5) or ["fake_manila", "fake_torino"]
        raise InputError(
            f"There is no fake back end {name!r}; try {' or '.join(close)}. Only simulated back "
            "ends have names here. Pass a real one as an object, with sampler= in Python."
        )
    return kinds[wanted]()


def is_plain_fake(backend: Any) -> bool:
    """Whether this is a fake back end that nobody has given other noise or another ``run``."""
    run = getattr(backend.run, "__func__", None)
    if getattr(run, "__qualname__", "") != "FakeBackendV2.run":
        return False
    _require_aer(backend)
    changed = {k for k, v in backend.options.items() if v != backend._default_options()[k]}
    return changed <= {"seed_simulator", "shots"}


def _require_aer(backend: Any) -> None:
    try:
        import qiskit_aer  # noqa: F401
    except ImportError:
        raise InputError(
            f"Simulating the noise of {backend.name} needs Aer. Install "
            "'fermion-shadow-chem[qiskit]'."
        ) from None


def simulator_for(backend: Any, layout: Sequence[int]) -> Any:
    """Aer with the noise that the back end reports, on these qubits alone.

    A fake back end's own ``run`` gives the same distribution, but builds the noise of all its
    qubits and converts it for every job.
    """
    _require_aer(backend)
    from qiskit.transpiler import Target
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel
    from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors

    whole, used = backend.target, set(layout)
    part = Target(num_qubits=whole.num_qubits, qubit_properties=whole.qubit_properties)
    for name, table in whole.items():
        kept = {on: entry for on, entry in table.items() if on and used.issuperset(on)}
        if kept and name != "delay":
            part.add_instruction(whole.operation_from_name(name), kept, name=name)
    noise = NoiseModel(basis_gates=list(part.operation_names))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="qiskit_aer.noise.device.models")
        for qubits, error in basic_device_readout_errors(target=part):
            noise.add_readout_error(error, qubits)
        for name, qubits, error in basic_device_gate_errors(target=part):
            noise.add_quantum_error(error, name, qubits)
    method = "density_matrix" if len(layout) <= _MAX_DENSITY_MATRIX_QUBITS else "automatic"
    return AerSimulator(
        noise_model=noise,
        method=method,
        seed_simulator=getattr(backend.options, "seed_simulator", None),
        fusion_threshold=1,  # Even on a few qubits, merging gates and their noise halves the time.
        fusion_max_qubit=2,
    )
