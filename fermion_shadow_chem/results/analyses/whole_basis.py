"""The methods of an ``EnergyResult`` that carry a fitted wavefunction into the whole basis."""

import os
from dataclasses import dataclass
from pathlib import Path

from fermion_shadow_chem.correlation.wavefunction import afqmc, ipie_files, propagated
from fermion_shadow_chem.correlation.wavefunction.ipie_files import AFQMCInput
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.propagation import Estimate
from fermion_shadow_chem.estimation.wavefunction.fit import WavefunctionFit
from fermion_shadow_chem.results.correlated import CorrelatedEnergy
from fermion_shadow_chem.results.further import FurtherChemistry, require_spin_free
from fermion_shadow_chem.support.options import whole

# Below this weight the reference is no longer most of the state.
_WEAK_REFERENCE = 0.5


@dataclass(frozen=True, repr=False)
class AFQMCEnergy(CorrelatedEnergy):
    """A `CorrelatedEnergy` whose error bar is that of the Monte Carlo walks.

    Attributes:
        walks: The independent walks, one for each core. With ``seed`` they repeat the result.
        walkers, steps: Of each walk.
        equilibration_steps: Those of ``steps`` that were discarded.
        timestep: In inverse hartree.
    """

    walks: int
    walkers: int
    steps: int
    equilibration_steps: int
    timestep: float
    seed: int


class WholeBasis(FurtherChemistry):
    """These need the mitigation pure-state and a geometry, but no CI matrix."""

    def tccsd(self, *, frozen: int = 0) -> CorrelatedEnergy:
        """The total energy of CCSD whose active amplitudes are those of the fitted wavefunction.

        Args:
            frozen: How many of the lowest orbitals to leave uncorrelated. They must lie below the
                active space.

        Returns:
            The energy, with ``.value`` and ``.stderr`` in hartree.

        Example:
            >>> import fermion_shadow_chem as fsc
            >>> h2 = fsc.load_molecule("h2", basis="cc-pvdz", active=(2, 2))
            >>> result = fsc.estimate_energy(h2, mitigation="pure-state", seed=1)
            >>> print(f"{result.tccsd().value:.2f}")
            -1.16
        """
        diagnostics, fit = Diagnostics(), self._require_fit("Tailored CCSD")
        own = self._propagated_energy
        total, weight = propagated.tailored_ccsd(self.molecule, fit, own, frozen, self.seed)
        if weight < _WEAK_REFERENCE:
            diagnostics.warn(
                f"The reference determinant is only {100 * weight:.0f} % of the state, which is "
                "too weak to rely on tailored CCSD. Compare it with AFQMC or NEVPT2."
            )
        note = (
            "The error bar is that of the shots. It leaves out the method's own error, which comes "
            "from the missing triples and from amplitudes that are held fixed."
        )
        return self._beside_own("tailored CCSD", total, note, diagnostics)

    def afqmc(
        self,
        *,
        target: float = 1.5e-3,
        frozen: int = 0,
        seed: int | None = None,
        walkers: int = 100,
        timestep: float | None = None,
        max_steps: int = 200_000,
        progress: bool = False,
    ) -> AFQMCEnergy:
        """The total energy of phaseless AFQMC, with the fitted wavefunction as the trial state.

        It needs ipie, the extra ``afqmc``, and runs one walk on each core.

        Args:
            target: Walk until the error bar is at most this, in hartree.
            frozen: As for `tccsd`.
            seed: For the walks. By default that of the run.
            walkers: In each walk.
            timestep: In inverse hartree. By default 0.01, or 0.005 if inner shells are not frozen.
            max_steps: Stop each walk here, with a warning.
            progress: Show a progress bar on stderr, if that is a terminal.

        Returns:
            The energy, with ``.value`` and ``.stderr`` in hartree.

        Example:
            >>> result.afqmc(frozen=2, target=1.5e-3, seed=1)  # doctest: +SKIP
        """
        diagnostics, state = Diagnostics(), self._require_fit("AFQMC").fitted.state
        options = afqmc.WalkOptions(target, walkers, timestep, max_steps)
        seed = self.seed if seed is None else whole(seed, "seed", 0, 2**128)
        walks = afqmc.afqmc(self.molecule, state, frozen, seed, options, progress)
        mean, (count, blocks) = walks.mean, walks.energies.shape
        steps, discarded = (afqmc.STEPS_PER_BLOCK * n for n in (blocks, mean.discarded))
        if not mean.settled:
            diagnostics.warn(
                f"AFQMC's {steps:,} steps are too few to show equilibrium, or to trust the error "
                "bar. Raise max_steps.",
                enough_shots=False,
            )
        elif mean.stderr > target:
            diagnostics.warn(f"max_steps ended AFQMC before its target of {target:g} Ha.")
        notes = (
            "The phaseless approximation and the time step bias the energy, and the error bar "
            "leaves that out. The shots' noise acts only through that bias, which vanishes for an "
            "exact trial state.",
            f"{count} × {walkers} walkers took {steps:,} steps of {walks.timestep:g} / Ha, and the "
            f"first {discarded:,} were discarded.",
        )
        total = Estimate(mean.value, mean.stderr)
        return self._from_total(
            AFQMCEnergy,
            "AFQMC",
            total,
            self.energy,
            total - self.energy,
            dropped=0,
            notes=notes,
            **self._assessment(diagnostics),
            walks=count,
            walkers=int(walkers),
            steps=steps,
            equilibration_steps=discarded,
            timestep=walks.timestep,
            seed=seed,
        )

    def save_afqmc(self, folder: str | os.PathLike[str], *, frozen: int = 0) -> AFQMCInput:
        """Write the Hamiltonian and the trial state, for ipie's own runs on a cluster.

        Args:
            folder: It gets ``hamiltonian.h5`` and ``wavefunction.h5``, which are replaced if they
                exist.
            frozen: As for `tccsd`.

        Returns:
            The files, with the ``electrons`` and a ``timestep`` for ``AFQMC.build_from_hdf5``.
        """
        state = self._require_fit("AFQMC").fitted.state
        return ipie_files.write(self.molecule, state, frozen, Path(folder))

    def _require_fit(self, what: str) -> WavefunctionFit:
        require_spin_free(self.molecule, what)
        if (fit := self._fit) is None:
            raise InputError(
                f"{what} needs a fitted wavefunction, but this result has the mitigation "
                f"{self.mitigation}. Run with mitigation='pure-state' (--mitigation pure-state)."
            )
        return fit
