"""Molecular energies and reduced density matrices from noisy quantum computers.

The public names are those in ``__all__`` here and in the ``chemistry``, ``noise`` and ``plotting``
packages. Each is imported on first use, because Cirq and OpenFermion take seconds to load.
``__init__.pyi`` lists the same names for type checkers and editors.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "chemistry": ["Geometry", "Molecule", "load_molecule", "molecule_names", "read_frames"],
    "circuits": [
        "determinant_circuit",
        "matchgate_circuit",
        "to_gateset",
        "uccsd_circuit",
        "vacuum_superposition_circuit",
    ],
    "errors": [
        "ConvergenceError",
        "InputError",
        "NoiseNotInvertibleError",
        "RunFileError",
        "SamplerError",
        "ShadowChemError",
        "ShadowWarning",
        "TooLargeError",
    ],
    "estimation.bounds": ["SampleBounds"],
    "estimation.propagation": ["Estimate"],
    "estimation.rdms": ["RDM"],
    "majorana.gaussian": ["GaussianState"],
    "majorana.slater": ["vacuum_superposition"],
    "runs.analysis": ["analyze", "load_shadow"],
    "api.collect": ["collect"],
    "api.compact": ["compact_circuit"],
    "api.submitting": ["submit"],
    "backends.jobs.cost": ["Cost"],
    "runs.provenance": ["Provenance", "provenance"],
    "runs.retrieval": ["RunStatus", "retrieve", "status"],
    "runs.recovery": ["recover_run"],
    "api.energy": ["estimate_energy"],
    "exchange.exporting": ["export_circuits", "export_shadow"],
    "exchange.ingesting": ["ingest_counts", "ingest_shadow"],
    "api.orbitals": ["optimize_orbitals"],
    "api.solver": ["ShadowSolver"],
    "api.planning": ["Plan", "Quote", "plan"],
    "results.energy": ["EnergyResult", "PhysicalRDM"],
    "results.constants": ["SpectroscopicConstants"],
    "results.correlated": ["CorrelatedEnergy", "OrbitalOptimization", "OrbitalRound", "Spectrum"],
    "results.analyses.wavefunction": ["Determinant", "Wavefunction"],
    "results.extrapolation": ["Extrapolation"],
    "results.natural": ["NaturalOccupations"],
    "results.properties": ["Gradient", "JointEstimate", "Properties"],
    "experiment.summary": ["CircuitSummary"],
    "api.scanning": ["ScanPoint", "ScanResult", "scan"],
    "results.scan_points": ["RelativeEnergies"],
    "results.analyses.whole_basis": ["AFQMCEnergy"],
    "correlation.wavefunction.ipie_files": ["AFQMCInput"],
    "results.shadow": ["Shadow"],
    "api.theory": ["calibration_second_moment", "estimator_variance", "theorem_bounds"],
}
_PACKAGES = ["chemistry", "noise", "plotting"]
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = sorted([*_HOME_OF, *_PACKAGES])


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOME_OF:
        return getattr(importlib.import_module(f"{__name__}.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
