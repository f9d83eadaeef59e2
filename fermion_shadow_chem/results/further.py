"""The methods of an ``EnergyResult`` that carry its RDMs into further chemistry."""

import warnings
from functools import cached_property, partial
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.correlation import nevpt2, pdft, rdms, spectra
from fermion_shadow_chem.correlation.wavefunction import propagated
from fermion_shadow_chem.errors import InputError, ShadowWarning
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.estimator import Estimator
from fermion_shadow_chem.estimation.propagation import Estimate, PropagatedEstimate
from fermion_shadow_chem.estimation.sector import SectorDensity, needed_classes, sector_density
from fermion_shadow_chem.estimation.sums.groups import FEW_GROUPS
from fermion_shadow_chem.estimation.sums.sector_sums import require_few_orbitals
from fermion_shadow_chem.estimation.wavefunction.estimator import FitEstimator
from fermion_shadow_chem.estimation.wavefunction.fit import WavefunctionFit
from fermion_shadow_chem.experiment.options import whole
from fermion_shadow_chem.experiment.preparation import majorana_hamiltonian
from fermion_shadow_chem.protocols.streams import UNIFORM
from fermion_shadow_chem.results.correlated import CorrelatedEnergy, Spectrum
from fermion_shadow_chem.results.measured import MeasuredRDMs
from fermion_shadow_chem.results.properties import joint_estimate
from fermion_shadow_chem.support.estimate import correlated_like

_MOST_EXCITATIONS = 1000
_SIGNIFICANCE = 4.5
_Energy = TypeVar("_Energy", bound=CorrelatedEnergy)


def require_spin_free(molecule: Molecule, what: str) -> None:
    if molecule.spin_free_integrals is None or molecule.unrestricted:
        raise InputError(
            f"{what} needs real orbitals that both spins share, but the integrals of "
            f"{molecule.name!r} are complex or differ between the spins. Use restricted orbitals."
        )


def excitation_count(count: Any) -> int:
    return whole(count, "The number of excitations", 1, _MOST_EXCITATIONS)


def spin_free_vector(result: "FurtherChemistry") -> PropagatedEstimate:
    """y of ``correlation.rdms``."""
    return result._spin_free("This", Diagnostics())


class FurtherChemistry(MeasuredRDMs):
    """Each error bar includes the calibration, and the noise of orbitals optimised on shots."""

    reliable: bool
    wavefunction: Any

    def mcpdft(self, functional: str = "tPBE") -> CorrelatedEnergy:
        """The total energy of multiconfiguration pair-density functional theory, from the 2-RDM.

        Args:
            functional: One of PySCF's on-top functionals, such as "tPBE", "ftPBE" or "tPBE0".

        Returns:
            The energy, with ``.value`` and ``.stderr`` in hartree.

        Example:
            >>> import fermion_shadow_chem as fsc
            >>> result = fsc.estimate_energy("h2", seed=1)
            >>> print(f"{result.mcpdft('tPBE').value:.2f}")
            -1.16
        """
        diagnostics = Diagnostics()
        self.molecule.require_orbitals("MC-PDFT")
        y = self._spin_free("MC-PDFT", diagnostics)
        tailored = self._estimator.protocol.ensemble.has_design
        measure = partial(self._estimator.spin_free, diagnostics) if tailored else None
        energies = pdft.mcpdft(self.molecule, y, functional, self.seed, measure)
        note = "The functional is not linear, so noise biases it. The error bar includes that."
        return self._correlated(functional.strip(), energies, 0, note, diagnostics)

    def nevpt2(self) -> CorrelatedEnergy:
        """The total energy of strongly contracted NEVPT2. It needs pure-state or ``rdm_order=4``.

        Returns:
            The energy, with ``.value`` and ``.stderr`` in hartree.

        Example:
            >>> import fermion_shadow_chem as fsc
            >>> h2 = fsc.load_molecule("h2", basis="cc-pvdz", active=(2, 2))
            >>> result = fsc.estimate_energy(h2, rdm_order=4, shots=10**6, seed=1)
            >>> print(f"{result.nevpt2().value:.1f}")
            -1.2
        """
        diagnostics = Diagnostics()
        self.molecule.require_orbitals("NEVPT2")
        if (fit := self._fit) is not None:
            require_spin_free(self.molecule, "NEVPT2")
            total = propagated.second_order(self.molecule, fit, self._propagated_energy)
            note = "The error bar is that of the shots, and leaves out the method's own error."
            return self._beside_own("NEVPT2", total, note, diagnostics)
        found = nevpt2.nevpt2(self.molecule, self._sector_density("NEVPT2", diagnostics))
        if found.intruders:
            diagnostics.warn(
                f"{found.intruders} perturbers lie below or close to this state, so NEVPT2 may "
                "diverge. Take more shots, and if they stay, enlarge the active space.",
                enough_shots=False,
            )
        note = (
            f"For {found.dropped} of {found.perturbers} perturbers the norm is within the noise, "
            "so the mean denominator of their class replaces their own. The energy is biased, to "
            "second order in the noise."
        )
        return self._correlated("NEVPT2", found.energies, found.dropped, note, diagnostics)

    def ionization_energies(
        self, *, with_core: bool = False, threshold: float | None = None
    ) -> Spectrum:
        """Vertical ionisation energies by the extended Koopmans theorem, from the 2-RDM.

        Args:
            with_core: Remove electrons from the doubly occupied core orbitals too.
            threshold: Drop the natural orbitals with a smaller occupation. By default, those whose
                occupation is within the noise.

        Returns:
            One energy for each orbital kept, with ``.value`` and ``.stderr`` in hartree.

        Example:
            >>> import fermion_shadow_chem as fsc
            >>> result = fsc.estimate_energy("h2", seed=1)
            >>> print(f"{result.ionization_energies().value[0]:.1f}")
            0.6
        """
        diagnostics, molecule = Diagnostics(), self.molecule
        y = self._spin_free("An ionisation energy", diagnostics)
        levels = spectra.ionizations(molecule, y, bool(with_core), _checked(threshold), self.seed)
        notes = []
        if molecule.n_core and not with_core:
            notes.append(
                "Only active electrons are removed. A core orbital may ionise more easily; "
                "with_core=True (--with-core) includes the core."
            )
        if molecule.n_alpha != molecule.n_beta:
            notes.append("Each level of an open shell averages over the ion's two spin states.")
        return self._spectrum("ionization", levels, threshold, notes, diagnostics)

    def excitation_energies(self, count: int = 1, *, threshold: float | None = None) -> Spectrum:
        """Excitation energies within the active space. It needs pure-state or ``rdm_order=4``.

        The Hamiltonian is diagonalised among the state and its single excitations E_pq|ψ⟩, which
        have the state's spin. Energies count from the lowest level found there.

        Args:
            count: How many of the lowest excitations to give.
            threshold: Drop the directions with a smaller squared norm. By default, those whose
                norm is within the noise.

        Returns:
            The energies, with ``.value`` and ``.stderr`` in hartree, and ``oscillator_strengths``.

        Example:
            >>> import fermion_shadow_chem as fsc
            >>> result = fsc.estimate_energy("h2", rdm_order=4, seed=1)
            >>> print(f"{result.excitation_energies(1).value[0]:.1f}")
            1.0
        """
        diagnostics, count = Diagnostics(), excitation_count(count)
        what, options = "An excitation energy", (count, _checked(threshold), self.seed)
        require_spin_free(self.molecule, what)
        if (fit := self._fit) is not None:
            levels = propagated.excitations(self.molecule, fit, *options)
        else:
            density = self._sector_density(what, diagnostics)
            levels = spectra.excitations(self.molecule, density, *options)
        notes = [] if levels.strengths else ["Oscillator strengths need a geometry."]
        return self._spectrum("excitation", levels, threshold, notes, diagnostics)

    def spin_free_rdm(self, order: int) -> Estimate[np.ndarray]:
        """Re⟨E_pq E_rs …⟩ with E_pq = Σ_σ a†_pσ a_qσ. It needs pure-state or ``rdm_order=4``.

        The products are not normal-ordered, like those of PySCF's ``fci.rdm.make_dm1234``.

        Args:
            order: The number of factors, from 1 to 4.

        Returns:
            ``.value`` and ``.stderr``, each with 2·``order`` axes over the active orbitals.

        Example:
            >>> import fermion_shadow_chem as fsc
            >>> fsc.estimate_energy("h2", rdm_order=4, seed=1).spin_free_rdm(3).value.shape
            (2, 2, 2, 2, 2, 2)
        """
        diagnostics, order, molecule = Diagnostics(), whole(order, "order", 1, 4), self.molecule
        if (fit := self._fit) is not None:
            require_spin_free(molecule, "spin_free_rdm")
            return propagated.excitation_products(molecule, fit, order)
        density = self._sector_density("spin_free_rdm", diagnostics)
        self._assessment(diagnostics)
        electrons = (molecule.n_alpha, molecule.n_beta)
        return rdms.excitation_products(density, molecule.n_orbitals, electrons, order)

    @property
    def _fit(self) -> WavefunctionFit | None:
        if self.wavefunction is None or not isinstance(self._estimator, FitEstimator):
            return None
        return self._estimator.fit

    @cached_property
    def _propagated_energy(self) -> PropagatedEstimate:
        return self._estimator.expectation(majorana_hamiltonian(self.molecule), Diagnostics())

    def _spin_free(self, what: str, diagnostics: Diagnostics) -> PropagatedEstimate:
        molecule, estimator = self.molecule, self._estimator
        require_spin_free(molecule, what)
        if estimator.protocol.rdm_order > 2:
            electrons = (molecule.n_alpha, molecule.n_beta)
            density = self._sector_density(what, diagnostics)
            return rdms.spin_free_vector(density, molecule.n_orbitals, electrons).pooled(FEW_GROUPS)
        y = estimator.spin_free(diagnostics)
        # A tailored fit's allowance holds for each element alone, and not for their combinations.
        return y.pooled(FEW_GROUPS).with_extra(-y.extra * estimator.protocol.ensemble.has_design)

    def _sector_density(self, what: str, diagnostics: Diagnostics) -> SectorDensity:
        require_spin_free(self.molecule, what)
        if self._estimator.protocol.rdm_order <= 2:
            require_few_orbitals(self.molecule.n_orbitals)
            raise InputError(
                f"{what} needs the 3- and 4-RDMs, which this run did not measure. Run with "
                "the mitigation pure-state, or with rdm_order=4 (--rdm-order 4) "
                "and the mitigation calibration or none."
            )
        density, found = self._sector
        diagnostics.include(found)
        return density

    @cached_property
    def _sector(self) -> tuple[SectorDensity, Diagnostics]:
        from openfermion import FermionOperator

        estimator, molecule, diagnostics = self._estimator, self.molecule, Diagnostics()
        assert isinstance(estimator, Estimator)
        leak = FermionOperator()
        for spin, count in enumerate((molecule.n_alpha, molecule.n_beta)):
            numbers = " + ".join(f"[{p}^ {p}]" for p in range(spin, self.n_qubits, 2))
            leak += (FermionOperator(numbers) - count) ** 2
        found = self.expectation(leak)
        if abs(found.value) > _SIGNIFICANCE * found.stderr + 1e-9:
            diagnostics.warn(
                "The 3- and 4-RDMs assume the molecule's N_α and N_β, but the measured numbers "
                f"differ by a mean square of {found.value:.3g} ± {found.stderr:.2g}, so what "
                "follows from them is biased. Check the state and the mitigation.",
                biased=True,
            )
        fidelities = None
        if estimator.corrects:
            classes = needed_classes(molecule.n_orbitals)
            fidelities = estimator.uniform.invertible(classes, FEW_GROUPS, diagnostics)
            fidelities = fidelities.pooled(FEW_GROUPS)
        assert estimator.tally.sector is not None
        return sector_density(estimator.tally.sector, UNIFORM, fidelities, diagnostics), diagnostics

    def _assessment(self, diagnostics: Diagnostics) -> dict[str, Any]:
        new = tuple(message for message in diagnostics.warnings if message not in self.warnings)
        for message in new:
            warnings.warn(message, ShadowWarning, stacklevel=4)
        reliable = self.reliable and diagnostics.reliable
        return {"biased": True, "reliable": reliable, "warnings": new}

    def _correlated(
        self,
        method: str,
        energies: PropagatedEstimate,
        dropped: int,
        note: str,
        diagnostics: Diagnostics,
    ) -> CorrelatedEnergy:
        reference, correction, total = energies.scalars(self._run)
        rest = {"dropped": dropped, "notes": (note,), **self._assessment(diagnostics)}
        return self._from_total(CorrelatedEnergy, method, total, reference, correction, **rest)

    def _beside_own(
        self, method: str, total: PropagatedEstimate, note: str, diagnostics: Diagnostics
    ) -> CorrelatedEnergy:
        """A total energy, with the result's own as its reference."""
        found = total.scalars(self._run)[0]
        rest = {"dropped": 0, "notes": (note,), **self._assessment(diagnostics)}
        parts = (found, self.energy, found - self.energy)
        return self._from_total(CorrelatedEnergy, method, *parts, **rest)

    @staticmethod
    def _from_total(
        kind: type[_Energy], method: str, total: Estimate, *parts: Any, **rest: Any
    ) -> _Energy:
        return correlated_like(kind(total.value, total.stderr, method, *parts, **rest), total)

    def _spectrum(
        self,
        kind: str,
        levels: spectra.Levels,
        threshold: float | None,
        notes: list[str],
        diagnostics: Diagnostics,
    ) -> Spectrum:
        if not levels.trusted:
            diagnostics.warn(
                f"The threshold {threshold:g} keeps directions whose norm is within the noise, so "
                "some levels may be noise. Raise it, or take more shots.",
                enough_shots=False,
            )
        if threshold is None and levels.truncated.any():
            numbers = ", ".join(str(k + 1) for k in np.flatnonzero(levels.truncated))
            diagnostics.warn(
                f"Directions that were dropped as noise couple to these {kind} levels, and bias "
                f"them by more than their error bars: {numbers}. Take more shots.",
                enough_shots=False,
            )
        reason = "is within the noise" if threshold is None else f"is below {threshold:g}"
        if levels.dropped:
            notes.append(
                f"Dropped {levels.dropped} of {levels.kept + levels.dropped} directions, "
                f"whose norm {reason}. The levels are those of the smaller subspace, and "
                "can lie above those of the whole one by more than their error bars."
            )
        notes.append("Noise biases eigenvalues by pushing them apart. The error bars include that.")
        joint = joint_estimate([levels.energies], self._run)
        spectrum = Spectrum(
            joint.value,
            joint.stderr,
            joint.covariance,
            kind,
            levels.totals.estimate(self._run),
            oscillator_strengths=levels.strengths if kind == "excitation" else None,
            pole_strengths=levels.strengths if kind == "ionization" else None,
            unresolved=levels.unresolved,
            kept=levels.kept,
            dropped=levels.dropped,
            notes=tuple(notes),
            **self._assessment(diagnostics),
        )
        return correlated_like(spectrum, joint)


def _checked(threshold: Any) -> float | None:
    if threshold is not None and not (isinstance(threshold, Real) and 0 <= float(threshold) < 2):
        raise InputError(f"threshold must be a number from 0 to below 2, got {threshold!r}.")
    return None if threshold is None else float(threshold)
