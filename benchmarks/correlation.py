"""Water in cc-pVDZ (4,4) under noise: CASSCF, tPBE and NEVPT2 beside PySCF's."""

from collections.abc import Iterator
from typing import Any

from pyscf import gto, mcpdft, mcscf, mrpt

import fermion_shadow_chem as fsc
from benchmarks.harness import Row, duration, isolated, timed

_WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
_OPTIONS: dict[str, Any] = {"noise": "depolarizing:0.05", "seed": 0}
_MOST_SECONDS = 120
# The most shots, calibration included, and the limit in mHa on the error bar.
_TARGETS = {"CASSCF": (5e6, 1.6), "tPBE": (1e6, 1.0), "NEVPT2": (1e7, 1.6)}


def rows() -> Iterator[Row]:
    for method, (most_shots, limit) in _TARGETS.items():
        (error, stderr, shots, seconds), peak = isolated(_run, method)
        close = abs(error) < (limit if method == "CASSCF" else 3 * stderr) and stderr <= limit
        yield Row(
            f"H2O, cc-pVDZ (4,4), `depolarizing:0.05`: {method}",
            f"{error:+.2f} ± {stderr:.2f} mHa from {shots:.1e} shots, in {duration(seconds)}",
            f"{limit} mHa with {most_shots:.0e} shots, in 2 min",
            close and shots <= most_shots and seconds < _MOST_SECONDS,
            peak,
        )


def _run(method: str) -> tuple[float, float, int, float]:
    """The error and the error bar in mHa, all the shots, and the seconds."""
    field = gto.M(atom=_WATER, basis="cc-pvdz", verbose=0).RHF().run()
    casscf = mcscf.CASSCF(field, 4, 4).run(conv_tol=1e-10)
    if method == "CASSCF":
        start = fsc.load_molecule(field, active=(4, 4))
        result, seconds = timed(lambda: fsc.optimize_orbitals(start, shots=8e5, **_OPTIONS))
        assert result.optimization is not None
        found, exact, shots = result.energy, casscf.e_tot, result.optimization.total_shots
        return 1e3 * (found.value - exact), 1e3 * found.stderr, shots, seconds

    def measure() -> tuple[Any, Any]:
        if method == "tPBE":
            result = fsc.estimate_energy(casscf, shots=8e5, **_OPTIONS)
            return result, result.mcpdft("tPBE")
        result = fsc.estimate_energy(casscf, shots=6.6e6, rdm_order=4, **_OPTIONS)
        return result, result.nevpt2()

    (result, found), seconds = timed(measure)
    if method == "tPBE":
        exact = mcpdft.CASCI(field, "tPBE", 4, 4).kernel(casscf.mo_coeff)[0]
    else:
        exact = casscf.e_tot + mrpt.NEVPT(casscf).kernel()
    shots = result.shots + result.calibration_shots
    return 1e3 * (found.value - exact), 1e3 * found.stderr, shots, seconds
