"""Mitigation that reads the noise off the particle number, with no calibration circuits."""

from math import comb

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.protocols.protocol import Ensemble, Mitigation, Protocol

# Σ value²/terms of a symmetry: below this, an empty ancilla tells much more about the noise.
_WEAK_SYMMETRY = 0.25


class Symmetry(Mitigation):
    name = "symmetry"
    highest_order = 2

    def obstacle(self, ensemble: Ensemble) -> str | None:
        if ensemble.has_design:
            return "symmetry mitigation works with the uniform ensembles only"
        return None

    def ancillas(self, ensemble: Ensemble, n: int, electrons: tuple[int, ...] | None) -> int:
        """Empty modes, where the particle number alone says too little about B_1 or B_2."""
        by_spin = ensemble.n_species == 2
        if electrons is None or (by_spin and len(electrons) != 2):
            wanted = "(N_α, N_β)" if by_spin else "N"
            raise InputError(
                f"Symmetry mitigation needs the particle number: give electrons={wanted}."
            )
        species = electrons if by_spin else (sum(electrons),)
        size = n // len(species)
        for count in species:
            first, second = size - 2 * count, comb(size, 2) - 2 * count * (size - count)
            if min(first**2 / size, second**2 / max(comb(size, 2), 1)) < _WEAK_SYMMETRY:
                return len(species)
        return 0

    def allowed_ancillas(self, ensemble: Ensemble) -> tuple[int, ...]:
        return (0, ensemble.n_species)

    def assumptions(self, ensemble: Ensemble) -> tuple[tuple[str, ...], list[str]]:
        both = ensemble.n_species == 2
        return ("particle_number", "spin_z")[: 1 + both], [
            f"{'⟨N⟩ and ⟨Sz⟩ are' if both else '⟨N⟩ is'} assumed, not measured: symmetry "
            "mitigation reads the noise off the particle number."
        ]

    def obstacle_to_reuse(self, protocol: Protocol) -> str | None:
        if protocol.ensemble.keeps_electrons:
            return f"it works with the uniform ensembles only, and the run is {protocol.ensemble}"
        if not protocol.mitigation.spreads_noise_evenly:
            name = protocol.mitigation.name
            return f"{name}'s short circuits do not spread the noise evenly over the qubits"
        if self.ancillas(protocol.ensemble, protocol.n_modes, protocol.electrons):
            return "at this filling it needs an empty ancilla mode, which the run did not have"
        return None
