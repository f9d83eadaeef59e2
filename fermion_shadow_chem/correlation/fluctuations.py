"""Follow the noise of the shots, and of orbitals optimised on shots, through nonlinear steps."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.correlation.casscf.search import OrbitalHistory
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate


def draw_noise(estimate: PropagatedEstimate, count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, R) vectors of mean zero that scatter as the estimate does."""
    noise = rng.standard_normal((count, len(estimate.value))) * np.sqrt(estimate.extra)
    for _, rows in sorted(estimate.deviations.items()):
        noise = noise + rng.standard_normal((count, len(rows))) @ rows
    return noise


def with_orbital_noise(
    estimate: PropagatedEstimate,
    molecule: Molecule,
    in_orbitals: Callable[[Molecule], np.ndarray],
    most: int | None = None,
) -> PropagatedEstimate:
    """Add the scatter over the orbitals that other shots might have optimised, if there are any.

    ``in_orbitals`` gives the estimate for the same RDMs in a molecule's orbitals. It is called for
    ``molecule`` itself, and for at ``most`` that many alternatives.
    """
    if (search := OrbitalHistory.of(molecule)) is None:
        return estimate
    field, centre = molecule.pyscf_mean_field(x2c=True), in_orbitals(molecule)
    changes = [
        in_orbitals(molecule.with_orbitals(coefficients, mean_field=field)) - centre
        for coefficients in search.alternatives[:most]
    ]
    rows = np.array(changes) / np.sqrt(len(changes))
    return replace(estimate, deviations={**estimate.deviations, "orbitals/alternatives": rows})
