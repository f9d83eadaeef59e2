"""The result of an energy run."""

import os
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fermion_shadow_chem import chemistry
from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.chemistry.conventions import require_shared_orbitals
from fermion_shadow_chem.errors import InputError, NoiseNotInvertibleError, ShadowWarning
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.estimator import Estimator, coefficient_vector
from fermion_shadow_chem.estimation.linear import Estimate, Linear
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.estimation.observables import to_observable
from fermion_shadow_chem.estimation.physical import nearest_physical_rdms
from fermion_shadow_chem.estimation.rdms import RDM, rdm_from_moments
from fermion_shadow_chem.estimation.tally import Tally
from fermion_shadow_chem.experiment.preparation import (
    Description,
    majorana_hamiltonian,
)
from fermion_shadow_chem.experiment.rounds import MOST_BIAS
from fermion_shadow_chem.experiment.summary import CircuitSummary
from fermion_shadow_chem.results import natural, rdm_export, report
from fermion_shadow_chem.results.extrapolation import Extrapolation, extrapolation_of
from fermion_shadow_chem.results.natural import NaturalOccupations
from fermion_shadow_chem.results.properties import (
    Gradient,
    JointEstimate,
    Properties,
    gather_properties,
    joint_estimate,
    stack,
)
from fermion_shadow_chem.results.verdicts import check_preparation

if TYPE_CHECKING:
    from openfermion import InteractionRDM


_DESCRIBED = (
    "state",
    "noise",
    "backend",
    "ensemble_reason",
    "hf_energy",
    "fci_energy",
    "state_energy",
    "notes",
    "circuit",
)


def announce(diagnostics: Diagnostics) -> None:
    for message in diagnostics.warnings:
        warnings.warn(message, ShadowWarning, stacklevel=3)


@dataclass(frozen=True, eq=False)
class PhysicalRDM:
    """The nearest RDMs with the right traces and positive D, Q and G matrices.

    The projection is biased, so neither they nor their energy have an error bar.
    """

    rdm: "InteractionRDM"
    biased_energy: float


@dataclass(frozen=True, eq=False, repr=False)
class EnergyResult:
    """Energies in hartree, and the RDMs and properties behind them, worked out on first use.

    Attributes:
        molecule: The molecule.
        energy: The mitigated estimate. Its error bar includes the calibration's uncertainty.
        unmitigated_energy: From the same shots, with the noise left in.
        fci_energy: None if FCI is too large.
        hf_energy: The energy of the Hartree–Fock determinant.
        state_energy: The exact energy of the ideal prepared state, if that can be simulated.
        fidelities: Entry k is B_k, as far as the mitigation measures them.
        n_qubits: The molecule's spin orbitals.
        shots: Shots on the state.
        calibration_shots: Shots on calibration circuits.
        settings: The number of circuits that ``shots`` were taken with.
        ensemble_reason: Why this ensemble ran.
        reliable: False if the shots are too few for a trustworthy error bar, or show a bias that
            it leaves out. A warning then gives the cause.
        warnings: What needs attention; each is also raised as a ``ShadowWarning``.
        notes: What was decided on the user's behalf.
        circuit: With zne or the compact state, the circuits' CZs and their distance from FCI.
        extrapolation: With zne, the energy at each noise scale.
    """

    molecule: Molecule
    energy: Estimate
    unmitigated_energy: Estimate
    fci_energy: float | None
    hf_energy: float
    state_energy: float | None
    fidelities: tuple[Estimate, ...]
    n_qubits: int
    shots: int
    calibration_shots: int
    settings: int
    seed: int
    state: str
    noise: tuple[str, ...]
    backend: str
    ensemble: str
    ensemble_reason: str
    estimator: str
    mitigation: str
    reliable: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    circuit: CircuitSummary | None = None
    extrapolation: Extrapolation | None = None
    _estimator: Estimator = field(kw_only=True)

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

    def expectation(self, operator: Any) -> Estimate:
        """The mitigated value of any even one- and two-body OpenFermion operator."""
        return self._linear(operator).scalars()[0]

    def expectations(self, operators: Iterable[Any]) -> JointEstimate:
        """The values of a list of such operators, with the covariance between them."""
        # An OpenFermion operator is itself iterable, over its terms.
        single = hasattr(operators, "terms") or hasattr(operators, "n_body_tensors")
        if single or not (parts := [self._linear(operator) for operator in operators]):
            raise InputError("expectations takes a list of operators. For one, use expectation.")
        return joint_estimate(parts)

    @cached_property
    def particle_number(self) -> Estimate:
        """⟨N⟩ of the active electrons. Tailored settings and symmetry mitigation assume it."""
        return self.expectation(chemistry.number_operator(self.molecule))

    @cached_property
    def spin_z(self) -> Estimate:
        """⟨Sz⟩ = ⟨N_α − N_β⟩ / 2."""
        return self.expectation(chemistry.spin_z_operator(self.molecule))

    @cached_property
    def spin_squared(self) -> Estimate:
        """⟨S²⟩, which is S(S + 1) for a pure spin state."""
        return self.expectation(chemistry.spin_squared_operator(self.molecule))

    @cached_property
    def dipole(self) -> JointEstimate:
        """x, y and z in e·bohr, about the origin of the coordinates, with nuclei and core."""
        return self.expectations(chemistry.dipole_operators(self.molecule))

    @cached_property
    def gradient(self) -> Gradient:
        """The nuclear gradient from the RDMs. Its ``caveat`` says if it is not the true slope."""
        atoms = chemistry.gradient_operators(self.molecule)
        flat = self.expectations(operator for atom in atoms for operator in atom)
        assert self.molecule._orbitals is not None
        return Gradient(
            flat.value.reshape(-1, 3),
            flat.stderr.reshape(-1, 3),
            flat.covariance,
            tuple(self.molecule._orbitals.mole().elements),
            chemistry.gradient_caveat(self.molecule, self.state),
        )

    @cached_property
    def natural_occupations(self) -> NaturalOccupations:
        """Falling eigenvalues of the spin-summed 1-RDM. Biased; the error bars include that."""
        return natural.natural_occupations(self._density, self.seed)

    def properties(self) -> Properties:
        """⟨N⟩, ⟨Sz⟩, ⟨S²⟩, the dipole and the natural occupations, as far as the run has them."""
        return gather_properties(self)

    def export_rdms(
        self, convention: str = "openfermion", *, with_core: bool = False
    ) -> tuple[Estimate, Estimate]:
        """The 1-RDM and the 2-RDM in a named convention, each with ``.value`` and ``.stderr``.

        Args:
            convention: "openfermion" is the order of ``rdm``. "pyscf" gives, like ``make_rdm12``,
                the spin sums dm1[p,q] = ⟨q† p⟩ and dm2[p,q,r,s] = ⟨p† r† s q⟩. "pyscf-spin" gives,
                like ``make_rdm12s``, the blocks (α, β) and (αα, αβ, ββ) along a first axis. The
                last two are the real part, unless the Hamiltonian is complex.
            with_core: Put the doubly occupied core orbitals before the active ones.
        """
        return rdm_export.export_rdms(self.molecule, self._moments, convention, with_core)

    def save_rdms(
        self,
        path: str | os.PathLike[str],
        convention: str = "openfermion",
        *,
        with_core: bool = False,
    ) -> None:
        """Write ``export_rdms`` to a NumPy ``.npz`` file, with the orbitals if there are any."""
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
        if molecule._orbitals is not None:
            used = slice(0 if with_core else molecule.n_core, molecule.n_core + molecule.n_orbitals)
            arrays["mo_coeff"] = molecule._orbitals.coefficients[:, used]
        rdm_export.save_arrays(path, arrays)

    def write_molden(self, path: str | os.PathLike[str]) -> None:
        """Write the core, the natural orbitals with their (biased) occupations, and the rest."""
        density = self._density.value.reshape(self.molecule.n_orbitals, -1)
        chemistry.write_molden(self.molecule, np.kron(density, np.eye(2) / 2), path)

    def physical_rdm(self) -> PhysicalRDM:
        """The nearest physical RDMs, which are biased. ``rdm`` stays as it is."""
        from openfermion import InteractionRDM

        molecule = self.molecule
        if not molecule.conserves_spin_z:
            raise InputError(
                "Physical RDMs need fixed N_α and N_β, and this Hamiltonian flips spins."
            )
        raw = (self.one_rdm.value, self.two_rdm.value)
        rdm = InteractionRDM(*nearest_physical_rdms(*raw, molecule.n_alpha, molecule.n_beta))
        return PhysicalRDM(rdm, float(rdm.expectation(molecule.hamiltonian).real))

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints: plain numbers, strings and lists."""
        data = {
            name: getattr(self, name) for name in self.__dataclass_fields__ if name != "_estimator"
        }
        return data | {
            "molecule": self.molecule.name,
            "energy": asdict(self.energy),
            "unmitigated_energy": asdict(self.unmitigated_energy),
            "circuit": None if self.circuit is None else asdict(self.circuit),
            "extrapolation": _plain(self.extrapolation),
            "fidelities": [asdict(fidelity) for fidelity in self.fidelities],
            **{name: list(data[name]) for name in ("noise", "warnings", "notes")},
        }

    def __repr__(self) -> str:
        return report.as_text(report.energy_report(self))

    def _repr_html_(self) -> str:
        return report.as_html(report.energy_report(self))

    def _linear(self, operator: Any) -> Linear:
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

    @cached_property
    def _density(self) -> Linear:
        """The spin-summed 1-RDM, flattened."""
        from openfermion import FermionOperator

        require_shared_orbitals(self.molecule, "A spin-summed RDM")
        if not self._estimator.tailored:
            return rdm_export.spin_summed_density(self.molecule, self._moments)
        # Tailored rotations see all of this matrix, so it needs no uniform shots.
        m = self.molecule.n_orbitals
        upper, place = np.triu_indices(m), np.zeros((m, m), np.int64)
        place[upper] = place.T[upper] = np.arange(len(upper[0]))
        hops = [
            FermionOperator(f".5 [{p}^ {q}] + .5 [{q}^ {p}]")
            + FermionOperator(f".5 [{p + 1}^ {q + 1}] + .5 [{q + 1}^ {p + 1}]")
            for p, q in 2 * np.transpose(upper)
        ]
        return stack([self._linear(hop) for hop in hops])[place.ravel()]

    @cached_property
    def _moments(self) -> Linear:
        diagnostics = Diagnostics()
        moments = self._estimator.moments(2, diagnostics)
        self._announce_new(diagnostics)
        if self.estimator != "median-of-means":
            return moments
        # Medians are not linear. The least change makes them contract to the energy's own median.
        hamiltonian = majorana_hamiltonian(self.molecule)
        h = coefficient_vector(hamiltonian, self.n_qubits, len(moments.value))
        gap = self.energy.value - hamiltonian.constant - h @ moments.value
        return moments.with_value(moments.value + gap * h / max(h @ h, 1e-300))

    def _announce_new(self, diagnostics: Diagnostics) -> None:
        announce(Diagnostics([text for text in diagnostics.warnings if text not in self.warnings]))


def _plain(extrapolation: Extrapolation | None) -> dict[str, Any] | None:
    if extrapolation is None:
        return None
    items = asdict(extrapolation).items()
    return {name: list(value) if isinstance(value, tuple) else value for name, value in items}


def make_result(
    molecule: Molecule,
    tally: Tally,
    method: Method,
    description: Description,
    target: float | None = None,
    diagnostics: Diagnostics | None = None,
) -> EnergyResult:
    """Estimate from the tally, which this finishes. ``diagnostics`` may hold earlier warnings."""
    hamiltonian, diagnostics = majorana_hamiltonian(molecule), diagnostics or Diagnostics()
    estimator = Estimator(tally, method)
    try:
        energy = estimator.expectation(hamiltonian, diagnostics).scalars()[0]
    except NoiseNotInvertibleError as error:
        if estimator.corrects and tally.protocol.mitigation.covers_preparation:
            with suppress(InputError), warnings.catch_warnings(action="ignore"):
                raw_method = replace(method, mitigate=False)
                error.unmitigated = make_result(molecule, tally, raw_method, description)
        raise
    check_preparation(estimator, description, diagnostics)
    unmitigated = energy
    if estimator.corrects:
        raw = Estimator(tally, replace(method, mitigate=False))
        unmitigated = raw.expectation(hamiltonian, Diagnostics()).scalars()[0]
    extrapolation = extrapolation_of(estimator, hamiltonian)
    if target is not None and energy.stderr > target:
        cause = "The cap on shots"
        if extrapolation is not None and extrapolation.bias_allowance > MOST_BIAS * target:
            cause = "The allowance for the extrapolation's bias, which more shots do not reduce,"
        diagnostics.warn(f"{cause} ended the run before its target of {target:g} Ha.")
    fidelities = estimator.fidelities()
    announce(diagnostics)
    tally.shrink()
    return EnergyResult(
        molecule=molecule,
        energy=energy,
        unmitigated_energy=unmitigated,
        fidelities=() if fidelities is None else tuple(fidelities.scalars()),
        n_qubits=molecule.n_qubits,
        shots=tally.estimation_shots,
        calibration_shots=tally.calibration_shots,
        settings=tally.estimation_circuits,
        seed=tally.protocol.seed,
        ensemble=tally.protocol.ensemble.name,
        estimator=method.estimator,
        mitigation=estimator.mitigation,
        extrapolation=extrapolation,
        reliable=diagnostics.reliable,
        warnings=tuple(diagnostics.warnings),
        _estimator=Estimator(tally, method),
        **{name: getattr(description, name) for name in _DESCRIBED},
    )
