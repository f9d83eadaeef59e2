"""The largest problems: 20 and 24 qubits exactly, and Hartree–Fock states of 40 and 100 modes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import fermion_shadow_chem as fsc
from benchmarks.harness import Row, duration, isolated, timed

_NOISE = "depolarizing:0.05"


def rows() -> Iterator[Row]:
    (error, stderr, text, seconds), peak = isolated(_energy, "n2", {}, {"target": 1.6e-3})
    holds = stderr <= 1.6e-3 and abs(error) < 4 * stderr and seconds < 900
    yield Row("N2, 20 qubits, FCI state", text, "± 1.6 mHa, within 4σ, < 15 min", holds, peak)

    space = {"basis": "6-31g", "active": (10, 12)}
    (error, stderr, text, _), peak = isolated(_energy, "n2", space, {"shots": 10**6})
    holds = abs(error) < 4 * stderr and peak < 8e9
    yield Row("N2 in 6-31G (10,12), 24 qubits, FCI state", text, "within 4σ, < 8 GB", holds, peak)

    options = {"state": "hf", "shots": 10**6}
    (error, stderr, text, _), peak = isolated(_energy, _chain(20), {}, options)
    yield Row("H20, 40 modes, Hartree–Fock", text, "within 4σ", abs(error) < 4 * stderr, peak)

    (covered, stderr, seconds), peak = isolated(_one_rdm, 50)
    yield Row(
        "H50, 100 modes, Hartree–Fock: the 1-RDM over Löwdin orbitals",
        f"{covered:.1%} of elements within 1.96σ, σ ≈ {stderr:.3f}; {duration(seconds)}",
        "93 to 97 %",
        0.93 < covered < 0.97,
        peak,
    )


def _chain(atoms: int) -> str:
    return "; ".join(f"H 0 0 {i}" for i in range(atoms))


def _energy(
    source: str, space: dict[str, Any], options: dict[str, Any]
) -> tuple[float, float, str, float]:
    """Everything from the geometry on is timed, tailoring and compiling too."""

    def run() -> "fsc.EnergyResult":
        molecule = fsc.load_molecule(source, **space)
        return fsc.estimate_energy(molecule, noise=_NOISE, seed=0, **options)

    result, seconds = timed(run)
    error, stderr = result.energy.value - result.state_energy, result.energy.stderr
    text = (
        f"{1e3 * error:+.2f} ± {1e3 * stderr:.2f} mHa from "
        f"{result.shots + result.calibration_shots:.1e} `{result.ensemble}` shots; "
        f"{duration(seconds)}"
    )
    return error, stderr, text, seconds


def _one_rdm(atoms: int) -> tuple[float, float, float]:
    """Over atomic orbitals, so that the state is no basis state and its RDM is dense."""
    import scipy.linalg
    from pyscf import gto, scf

    field = scf.RHF(gto.M(atom=_chain(atoms), basis="sto-3g", verbose=0)).run()
    root = scipy.linalg.sqrtm(field.get_ovlp()).real
    occupied = (root @ field.mo_coeff[:, field.mo_occ > 0]).T
    state = fsc.GaussianState.from_orbitals(np.kron(occupied, np.eye(2)))
    rdm, seconds = timed(lambda: fsc.collect(state, noise=_NOISE, shots=50_000, seed=0).rdm(1))
    exact = np.kron(root @ field.make_rdm1() @ root / 2, np.eye(2))
    # Off the diagonal, the real part has half of a complex element's variance.
    stderr = rdm.stderr / np.sqrt(2 - np.eye(2 * atoms))
    covered = np.abs(rdm.value.real - exact) < 1.96 * stderr
    return float(covered.mean()), float(np.median(stderr)), seconds
