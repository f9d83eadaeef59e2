"""How the time and the memory of tailoring grow, for hydrogen chains of 8 to 30 orbitals."""

from collections.abc import Iterator

import numpy as np

import fermion_shadow_chem as fsc
from benchmarks import factorisation
from benchmarks.harness import Row, duration, isolated, timed
from fermion_shadow_chem.experiment.guess import make_design
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.protocols.ensembles.design import MAX_DENSE_ORBITALS

_ORBITALS = (8, 10, 12, 16, 20, 24, 30)


def rows() -> Iterator[Row]:
    for m in _ORBITALS:
        (text, seconds), peak = isolated(_tailor, m)
        yield Row(f"H{m}, {2 * m} qubits, 1 Å", f"{duration(seconds)}; {text}", peak=peak)


def _tailor(m: int) -> tuple[str, float]:
    """The guess and the design are timed. Both variances are exact, in the guess.

    Past 12 orbitals the guess is the restricted determinant, for which the baseline is known.
    """
    molecule = fsc.load_molecule("; ".join(f"H 0 0 {i}" for i in range(m)))
    occupied = np.arange(m) < m // 2
    large = m > MAX_DENSE_ORBITALS
    guess = fsc.GaussianState.from_occupation(occupied.repeat(2)) if large else None
    options = Options(guess=guess)
    design, seconds = timed(lambda: make_design(options, molecule))
    if design.guess == "cisd":
        variances = factorisation.in_ci_matrix(molecule, molecule.guess_matrix()[0])
    else:
        assert guess is not None
        variances = factorisation.in_determinant(occupied)
    plain = factorisation.double_factorisation(molecule, variances)
    return (
        f"{len(design.shares)} rotations; {design.predicted_variance:.3g} Ha² in the guess "
        f"(`{design.guess}`), double factorisation {plain:.3g} Ha²",
        seconds,
    )
