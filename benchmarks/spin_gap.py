"""The singlet–triplet gap of CH2 in cc-pVDZ (6,6), through a noisy circuit, beside PySCF's."""

from collections.abc import Iterator
from typing import Any

from pyscf import gto, mcscf, mrpt

import fermion_shadow_chem as fsc
from benchmarks.harness import Row

# The geometries, by N_α − N_β.
_STATES = {0: "C; H 1 1.107; H 1 1.107 2 102.4", 2: "C; H 1 1.075; H 1 1.075 2 133.9"}
_VALENCE = {"A1": 3, "B1": 1, "B2": 2}
_RUN: dict[str, Any] = {"state": "compact", "max_cz": 120, "mitigation": "pure-state"}
_RUN |= {"noise": "device:0.003", "shots": 10**6}
_LIMIT = 1.5


def rows() -> Iterator[Row]:
    singlet, triplet = (_energies(spin) for spin in _STATES)
    for method in singlet:
        found, exact = (a - b for a, b in zip(singlet[method], triplet[method], strict=True))
        found, exact = found.to("kcal/mol"), fsc.Estimate(exact, 0.0).to("kcal/mol").value
        yield Row(
            f"CH2, singlet − triplet, `device:0.003`: {method}",
            f"{found.value:.2f} ± {found.stderr:.2f} kcal/mol; PySCF {exact:.2f}",
            f"within {_LIMIT} kcal/mol",
            abs(found.value - exact) < _LIMIT,
        )


def _energies(spin: int) -> dict[str, tuple[Any, float]]:
    """Measured in PySCF's CASSCF orbitals, and PySCF's own."""
    mole = gto.M(atom=_STATES[spin], basis="cc-pvdz", spin=spin, symmetry=True, verbose=0)
    casscf = mcscf.CASSCF(mole.RHF().run(), 6, 6).fix_spin_(ss=spin / 2 * (spin / 2 + 1))
    casscf.run(casscf.sort_mo_by_irrep(_VALENCE))
    result = fsc.estimate_energy(casscf, seed=1 + spin, **_RUN)
    return {
        "CASSCF": (result.energy, casscf.e_tot),
        "NEVPT2": (result.nevpt2(), casscf.e_tot + mrpt.NEVPT(casscf).kernel()),
    }
