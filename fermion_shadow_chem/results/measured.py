"""The methods of an ``EnergyResult`` that give RDMs and properties."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fermion_shadow_chem import chemistry
from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.chemistry.conventions import require_shared_orbitals
from fermion_shadow_chem.correlation.fluctuations import with_orbital_noise
from fermion_shadow_chem.errors import InputError, warn_user
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.estimator import Estimates, coefficient_vector
from fermion_shadow_chem.estimation.observables import to_observable
from fermion_shadow_chem.estimation.physical import nearest_physical_rdms
from fermion_shadow_chem.estimation.propagation import Estimate, PropagatedEstimate
from fermion_shadow_chem.estimation.rdms import RDM, rdm_from_moments
from fermion_shadow_chem.experiment.preparation import (
    majorana_hamiltonian,
)
from fermion_shadow_chem.majorana.pairs import pair_indices, pair_table
from fermion_shadow_chem.results import natural, rdm_export
from fermion_shadow_chem.results.natural import NaturalOccupations
from fermion_shadow_chem.results.properties import (
    Gradient,
    JointEstimate,
    Properties,
    gather_properties,
    joint_estimate,
    stack,
)
from fermion_shadow_chem.support.estimate import correlated_like, with_unit

if TYPE_CHECKING:
    from openfermion import InteractionRDM

Convention = Literal["openfermion", "pyscf", "pyscf-spin"]


def announce(diagnostics: Diagnostics) -> None:
    for message in diagnostics.warnings:
        warn_user(message)


def run_name(seed: int, shots: int, unmitigated_energy: float) -> str:
    """What marks the estimates of one run as correlated, also when its file is read again."""
    return f"{seed} {shots} {unmitigated_energy:.10f}"


@dataclass(frozen=True, eq=False)
class PhysicalRDM:
    """The nearest RDMs with the right traces and positive D, Q and G matrices.

    The projection is biased, so neither they nor their energy have an error bar.
    """

    rdm: "InteractionRDM"
    biased_energy: float


class MeasuredRDMs:
    """Everything here is worked out on first use, from the sums that the run kept."""

    molecule: Molecule
    energy: Estimate[float]
    unmitigated_energy: Estimate[float]
    n_qubits: int
    shots: int
    seed: int
    state: str
    ensemble: str
    estimator: str
    mitigation: str
    warnings: tuple[str, ...]
    _estimator: Estimates

    @cached_property
    def one_rdm(self) -> RDM:
        """⟨a†_p a_q⟩, with ``.value`` and ``.stderr``."""
        return rdm_from_moments(self._moments, self.n_qubits, 1)

    @cached_property
    def two_rdm(self) -> RDM:
        """⟨a†_p a†_q a_r a_s⟩, with ``.value`` and ``.stderr``."""
        return rdm_from_moments(self._moments, self.n_qubits, 2)

    @cached_property
    def rdm(self) -> "InteractionRDM":
        """Both RDMs as an OpenFermion object, which contracts to ``energy.value``."""
        from openfermion import InteractionRDM

        return InteractionRDM(self.one_rdm.value, self.two_rdm.value)

    def expectation(self, operator: Any) -> Estimate[float]:
        """The mitigated value of an operator.

        Args:
            operator: Any even one- and two-body OpenFermion operator.

        Returns:
            Its mean, with ``.value`` and ``.stderr``.

        Example:
            >>> import fermion_shadow_chem as fsc
            >>> from openfermion import FermionOperator
            >>> result = fsc.estimate_energy("h2", seed=1)
            >>> print(f"{result.expectation(FermionOperator('[0^ 0] + [1^ 1]')).value:.1f}")
            2.0
        """
        return self._linear(operator).scalars(self._run)[0]

    def expectations(self, operators: Iterable[Any]) -> JointEstimate:
        """The mitigated values of several operators, with the covariance between them.

        Args:
            operators: A list of operators such as `expectation` takes.

        Returns:
            ``.value`` and ``.stderr`` with one entry for each, and ``.covariance``.

        Example:
            >>> import fermion_shadow_chem as fsc
            >>> from openfermion import FermionOperator
            >>> result = fsc.estimate_energy("h2", seed=1)
            >>> numbers = [FermionOperator("0^ 0"), FermionOperator("2^ 2")]
            >>> result.expectations(numbers).covariance.shape
            (2, 2)
        """
        # An OpenFermion operator is itself iterable, over its terms.
        single = hasattr(operators, "terms") or hasattr(operators, "n_body_tensors")
        if single or not (parts := [self._linear(operator) for operator in operators]):
            raise InputError("expectations takes a list of operators. For one, use expectation.")
        return joint_estimate(parts, self._run)

    @cached_property
    def particle_number(self) -> Estimate[float]:
        """⟨N⟩ of the active electrons. Tailored settings and symmetry mitigation assume it."""
        return self.expectation(chemistry.number_operator(self.molecule))

    @cached_property
    def spin_z(self) -> Estimate[float]:
        """⟨Sz⟩ = ⟨N_α − N_β⟩ / 2."""
        return self.expectation(chemistry.spin_z_operator(self.molecule))

    @cached_property
    def spin_squared(self) -> Estimate[float]:
        """⟨S²⟩, which is S(S + 1) for a pure spin state."""
        return self.expectation(chemistry.spin_squared_operator(self.molecule))

    @cached_property
    def dipole(self) -> JointEstimate:
        """x, y and z in e·bohr, about the origin of the coordinates, with nuclei and core."""
        return with_unit(self._orbital_property(chemistry.dipole_operators), "e·bohr")

    @cached_property
    def gradient(self) -> Gradient:
        """The nuclear gradient from the RDMs. Its ``caveat`` says if it is not the true slope."""
        flat = self._orbital_property(
            lambda molecule: chain.from_iterable(chemistry.gradient_operators(molecule, x2c=True))
        )
        gradient = Gradient(
            flat.value.reshape(-1, 3),
            flat.stderr.reshape(-1, 3),
            flat.covariance,
            tuple(self.molecule.pyscf_mole().elements),
            chemistry.gradient_caveat(self.molecule, self.state),
        )
        return correlated_like(gradient, flat)

    @cached_property
    def natural_occupations(self) -> NaturalOccupations:
        """Natural occupation numbers, in descending order. The error bars include their bias."""
        return natural.natural_occupations(self._density, self.seed)

    def properties(self) -> Properties:
        """⟨N⟩, ⟨Sz⟩, ⟨S²⟩, the dipole and the natural occupations, as one table.

        Returns:
            Those that the run can give. The others are None, and a note says why.

        Example:
            >>> import fermion_shadow_chem as fsc
            >>> print(f"{fsc.estimate_energy('h2', seed=1).properties().particle_number.value:.1f}")
            2.0
        """
        return gather_properties(self)

    def export_rdms(
        self, convention: Convention = "openfermion", *, with_core: bool = False
    ) -> tuple[Estimate[np.ndarray], Estimate[np.ndarray]]:
        """The 1-RDM and the 2-RDM in a named convention, each with ``.value`` and ``.stderr``.

        Args:
            convention: "openfermion" is the order of ``rdm``. "pyscf" gives, like ``make_rdm12``,
                the spin sums dm1[p,q] = ⟨q† p⟩ and dm2[p,q,r,s] = ⟨p† r† s q⟩. "pyscf-spin" gives,
                like ``make_rdm12s``, the blocks (α, β) and (αα, αβ, ββ) along a first axis. The
                last two are the real part, unless the Hamiltonian is complex.
            with_core: Put the doubly occupied core orbitals before the active ones.

        Returns:
            The 1-RDM and the 2-RDM.

        Example:
            >>> import fermion_shadow_chem as fsc
            >>> dm1, dm2 = fsc.estimate_energy("h2", seed=1).export_rdms("pyscf")
            >>> dm2.value.shape
            (2, 2, 2, 2)
        """
        return rdm_export.export_rdms(self.molecule, self._moments, convention, with_core)

    def save_rdms(
        self,
        path: str | os.PathLike[str],
        convention: Convention = "openfermion",
        *,
        with_core: bool = False,
    ) -> None:
        """Write ``export_rdms`` to a NumPy ``.npz`` file, with the orbitals if there are any.

        Args:
            path: The file, which is replaced if it exists.
            convention: As for `export_rdms`.
            with_core: As for `export_rdms`.
        """
        one, two = self.export_rdms(convention, with_core=with_core)
        molecule = self.molecule
        arrays = {
            "one_rdm": one.value,
            "one_rdm_stderr": one.stderr,
            "two_rdm": two.value,
            "two_rdm_stderr": two.stderr,
            "convention": convention,
            "with_core": bool(with_core),
            "n_core": molecule.n_core,
        }
        if molecule.orbitals is not None:
            used = slice(0 if with_core else molecule.n_core, molecule.n_core + molecule.n_orbitals)
            arrays["mo_coeff"] = molecule.mo_coeff[:, used]
        rdm_export.save_arrays(path, arrays)

    def write_molden(self, path: str | os.PathLike[str]) -> None:
        """Write the core, the natural orbitals with their (biased) occupations, and the rest.

        Args:
            path: The Molden file, which is replaced if it exists.
        """
        density = self._density.value.reshape(self.molecule.n_orbitals, -1)
        chemistry.write_molden(self.molecule, np.kron(density, np.eye(2) / 2), path)

    def physical_rdm(self) -> PhysicalRDM:
        """The nearest physical RDMs, which are biased. ``rdm`` stays as it is.

        Returns:
            Those RDMs and their energy, without error bars.

        Example:
            >>> import fermion_shadow_chem as fsc
            >>> print(f"{fsc.estimate_energy('h2', seed=1).physical_rdm().biased_energy:.1f}")
            -1.1
        """
        from openfermion import InteractionRDM

        molecule = self.molecule
        if not molecule.conserves_spin_z:
            raise InputError(
                "Physical RDMs need fixed N_α and N_β, and this Hamiltonian flips spins."
            )
        raw = (self.one_rdm.value, self.two_rdm.value)
        rdm = InteractionRDM(*nearest_physical_rdms(*raw, molecule.n_alpha, molecule.n_beta))
        return PhysicalRDM(rdm, float(rdm.expectation(molecule.hamiltonian).real))

    @property
    def _run(self) -> str:
        return run_name(self.seed, self.shots, self.unmitigated_energy.value)

    def _linear(self, operator: Any) -> PropagatedEstimate:
        observable, diagnostics = to_observable(operator, self.n_qubits), Diagnostics()
        if observable.order > 2:
            raise InputError(
                "An energy run keeps sums for one- and two-body operators only. Use collect() "
                f"for this {observable.order}-body operator."
            )
        estimate = self._estimator.expectation(observable, diagnostics)
        self._announce_new(diagnostics)
        # Where the method fixes a value, rounding can leave its variance just below zero.
        return replace(estimate, extra=np.maximum(estimate.extra, 0))

    def _orbital_property(self, operators: Callable[[Molecule], Iterable[Any]]) -> JointEstimate:
        """The means of operators that depend on the orbitals, and so on any noise in those."""
        parts = [self._linear(operator) for operator in operators(self.molecule)]
        values = np.concatenate([part.value for part in parts])

        def in_orbitals(molecule: Molecule) -> np.ndarray:
            if molecule is self.molecule:
                return values
            return np.concatenate([self._linear(op).value for op in operators(molecule)])

        noise = with_orbital_noise(PropagatedEstimate.exact(0 * values), self.molecule, in_orbitals)
        return joint_estimate([part + noise[[k]] for k, part in enumerate(parts)], self._run)

    @cached_property
    def _density(self) -> PropagatedEstimate:
        """The spin-summed 1-RDM, flattened."""
        from openfermion import FermionOperator

        require_shared_orbitals(self.molecule, "A spin-summed RDM")
        if not self._estimator.by_operator:
            return rdm_export.spin_summed_density(self.molecule, self._moments)
        # This needs neither the uniform shots of a tailored run nor a whole 2-RDM.
        m = self.molecule.n_orbitals
        hops = [
            FermionOperator(f".5 [{p}^ {q}] + .5 [{q}^ {p}]")
            + FermionOperator(f".5 [{p + 1}^ {q + 1}] + .5 [{q + 1}^ {p + 1}]")
            for p, q in 2 * np.transpose(pair_indices(m))
        ]
        return stack([self._linear(hop) for hop in hops])[pair_table(m).ravel()]

    @cached_property
    def _moments(self) -> PropagatedEstimate:
        diagnostics = Diagnostics()
        moments = self._estimator.moments(2, diagnostics)
        self._announce_new(diagnostics)
        if self._estimator.is_linear:
            return moments
        # The least change makes them contract to the energy.
        hamiltonian = majorana_hamiltonian(self.molecule)
        h = coefficient_vector(hamiltonian, self.n_qubits, len(moments.value))
        gap = self.energy.value - hamiltonian.constant - h @ moments.value
        return moments.with_value(moments.value + gap * h / max(h @ h, 1e-300))

    def _announce_new(self, diagnostics: Diagnostics) -> None:
        announce(Diagnostics([text for text in diagnostics.warnings if text not in self.warnings]))
