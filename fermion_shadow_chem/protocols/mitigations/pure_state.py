"""The circuits for a fit of the wavefunction: a random rotation of each spin's orbitals."""

import math

import numpy as np

from fermion_shadow_chem.errors import TooLargeError
from fermion_shadow_chem.protocols.protocol import (
    MAX_DEFAULT_CIRCUITS,
    Ensemble,
    Mitigation,
    Protocol,
)
from fermion_shadow_chem.protocols.settings import RandomRotations, Settings
from fermion_shadow_chem.protocols.streams import RANDOM_ROTATIONS

MAX_ORBITALS = 26
_CIRCUITS = 250
# A twirl's coherent errors do not average out over its shots, so long runs get more circuits.
_SHOTS_PER_TWIRL = 5000
# Real rotations tell twice as much about a real state, but only phases show a complex one.
_WITH_PHASES = 3
# With these, the noise of all amplitudes together is below 1 % of the state. In a large space the
# fit keeps few determinants, and judges the rest itself.
_SHOTS_PER_DETERMINANT, _FEWEST_SHOTS, _ENOUGH_SHOTS = 40, 2000, 50_000


class OrbitalRotations(Ensemble):
    """Haar-random real rotations of each spin. Every third has random phases before it."""

    name = "orbital-rotations"
    settings = RandomRotations
    n_species = 2
    keeps_electrons = True

    def draw(self, count: int, blocks: np.ndarray, rng: np.random.Generator) -> Settings:
        m = blocks.shape[1] // 2
        q, r = np.linalg.qr(rng.normal(size=(count, 2, m, m)))
        q *= np.sign(np.diagonal(r, axis1=2, axis2=3))[:, :, None]
        phases = rng.uniform(0, 2 * np.pi, (count, 2, 1, m))
        phases[(np.arange(count) + rng.integers(_WITH_PHASES)) % _WITH_PHASES > 0] = 0
        twirls = rng.integers(0, 2**64, count, dtype=np.uint64)
        return RandomRotations.of(q * np.exp(1j * phases), twirls)

    def setting_bytes(self, n: int) -> int:
        return 8 * n * n


class PureState(Mitigation):
    name = "pure-state"
    ensemble = OrbitalRotations()
    covers_preparation = True
    always_repeats = True

    def obstacle(self, ensemble: Ensemble) -> str | None:
        if ensemble == self.ensemble:
            return None
        return "pure-state measures in random orbital rotations of its own. Leave ensemble out"

    def require_size(self, n: int) -> None:
        if n > 2 * MAX_ORBITALS:
            raise TooLargeError(
                f"pure-state is limited to {MAX_ORBITALS} orbitals, got {n // 2}. Choose fewer "
                "with --active."
            )

    def fewest_shots(self, m: int, electrons: tuple[int, ...]) -> int:
        determinants = math.prod(math.comb(m, count) for count in electrons)
        return min(max(_SHOTS_PER_DETERMINANT * determinants, _FEWEST_SHOTS), _ENOUGH_SHOTS)

    def streams(self, ensemble: Ensemble) -> tuple[str, ...]:
        return (RANDOM_ROTATIONS,)

    def energy_streams(self, ensemble: Ensemble) -> tuple[str, ...]:
        return (RANDOM_ROTATIONS,)

    def default_circuits(self, n: int, shots: int) -> int:
        steps = max(shots // (_SHOTS_PER_TWIRL * _CIRCUITS), 1)
        return min(steps * _CIRCUITS, MAX_DEFAULT_CIRCUITS)

    def pilot_circuits(self, n: int) -> int:
        return _CIRCUITS // 3

    def circuits(
        self, estimation: int, calibration: int, rdm_share: float, n: int
    ) -> dict[str, int]:
        return {RANDOM_ROTATIONS: estimation}

    def notes(self, ensemble: Ensemble) -> list[str]:
        return [
            "The fit assumes that the intended state is the largest part of the noisy one. What "
            "noise changes in that part is a bias, which the error bar allows for. The unmitigated "
            "energy is that of the fitted state together with its fitted noise."
        ]

    def assumptions(self, ensemble: Ensemble) -> tuple[tuple[str, ...], list[str]]:
        return ("particle_number", "spin_z"), [
            "⟨N⟩ and ⟨Sz⟩ are assumed, not measured: pure-state keeps only shots that have them."
        ]

    def obstacle_to_reuse(self, protocol: Protocol) -> str | None:
        return "it needs random orbital rotations"
