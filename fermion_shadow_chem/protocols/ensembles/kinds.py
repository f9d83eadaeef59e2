"""The ensembles of measurement settings."""

import numpy as np

from fermion_shadow_chem.protocols.ensembles import tailoring, uniform
from fermion_shadow_chem.protocols.protocol import Ensemble
from fermion_shadow_chem.protocols.settings import Orthogonals, Settings


class Clifford(Ensemble):
    """Uniform signed permutations of the Majorana operators."""

    name = "clifford"

    def draw(self, count: int, blocks: np.ndarray, rng: np.random.Generator) -> Settings:
        return uniform.signed_permutations(count, blocks, rng)


class Haar(Ensemble):
    """Haar-random matchgates."""

    name = "haar"
    settings = Orthogonals

    def draw(self, count: int, blocks: np.ndarray, rng: np.random.Generator) -> Settings:
        return uniform.haar(count, blocks.size // 2, rng)

    def chunk_shots(self, n: int) -> int:
        return 2**17 // n**2

    def setting_bytes(self, n: int) -> int:
        return 32 * n * n


class Spin(Clifford):
    """An independent signed permutation for each spin."""

    name = "spin"
    n_species = 2


class Tailored(Clifford):
    """Orbital rotations that are optimised for the Hamiltonian, and Clifford settings besides."""

    name = "tailored"
    has_design = True
    keeps_electrons = True
    pilot_shots = 4000
    shots_per_calibration_shot = 4

    def obstacle(self, n_orbitals: int, n_electrons: int, spin_free: bool) -> str | None:
        if not spin_free:
            return "the integrals are complex or differ between the spins"
        if not 2 <= n_orbitals <= tailoring.MAX_ORBITALS:
            return f"it takes 2 to {tailoring.MAX_ORBITALS} orbitals, not {n_orbitals}"
        return None if n_electrons else "there are no electrons"
