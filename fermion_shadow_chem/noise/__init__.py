"""Noise as ``cirq.NoiseModel`` classes, and the fidelities B_k that it leaves."""

from fermion_shadow_chem.noise.composite import Composite
from fermion_shadow_chem.noise.device import DeviceNoise
from fermion_shadow_chem.noise.fidelity import average_fidelity, fidelities, z_fidelity
from fermion_shadow_chem.noise.gates import GateNoise
from fermion_shadow_chem.noise.models import (
    GaussianUnitary,
    GeneralizedDamping,
    GlobalDepolarizing,
    Readout,
    XRotation,
)
from fermion_shadow_chem.noise.specs import parse_noise

__all__ = [
    "Composite",
    "DeviceNoise",
    "GateNoise",
    "GaussianUnitary",
    "GeneralizedDamping",
    "GlobalDepolarizing",
    "Readout",
    "XRotation",
    "average_fidelity",
    "fidelities",
    "parse_noise",
    "z_fidelity",
]
